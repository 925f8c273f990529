use esrp_interop::{Invite, Lab, Peer, free_port, wait_until};

use super::{ALICE, ASSERTED, BOB, CAUSE, Edge};
use crate::network::{TRUSTED, values};

const ANONYMOUS: &str = "\"Anonymous\" <sip:anonymous@anonymous.invalid>";

#[test]
fn the_registered_identity_is_asserted_whatever_the_phone_claims() {
    let edge = Edge::start("");
    let phone = &edge.caller;
    edge.register(phone, "alice", 200, &[]);
    assert_eq!(edge.known_as(phone, BOB), ALICE);
    assert_eq!(edge.known_as(&Peer::default(), ALICE), "no-credentials");

    let both = "<sip:robert@example.com>, <tel:+12025550142>";
    edge.register(phone, "bob", 200, &[("P-Associated-URI", both)]);
    assert_eq!(edge.known_as(phone, ALICE), ALICE);
    assert_eq!(edge.known_as(phone, BOB), both.replace(',', ""));
    let hidden = (Invite::sos().from(ANONYMOUS).header("Privacy: id"))
        .header("P-Preferred-Identity: <tel:+1-202-555-0142>")
        .header("P-Asserted-Identity: <sip:mayor@example.com>")
        .header("Unauthenticated-Caller: barred");
    let got = edge.place(&hidden);
    assert_eq!(values(&got, ASSERTED), ["<tel:+12025550142>", "<sip:robert@example.com>"]);
    assert_eq!((got.header("P-Preferred-Identity"), got.header(CAUSE)), (None, None));
    assert_eq!(got.header("Privacy"), Some("id"));

    let proxied = Invite::sos().header("Via: SIP/2.0/UDP 10.0.0.9;branch=z9hG4bKx");
    assert_eq!(edge.place(&proxied).header(CAUSE), Some("no-credentials"));
}

#[test]
fn a_subscriber_is_called_back_by_either_of_its_identities() {
    let edge = Edge::start("sip.trusted_peers = '127.0.0.2'\ncallback.psaps = 'tel:+12025550100'");
    let both = "<sip:bob@example.com>, <tel:+12025550142>";
    edge.register(&edge.caller, "bob", 200, &[("P-Associated-URI", both)]);
    assert_eq!(edge.known_as(&edge.caller, BOB), both.replace(',', ""));
    for uri in ["sip:bob@example.com", "tel:+12025550142"] {
        let back = Invite::to(uri).header("P-Asserted-Identity: <tel:+12025550100>");
        let back = back.header("Priority: psap-callback");
        let got = edge.pass(&Peer::on("127.0.0.2"), &back, &edge.caller);
        assert_eq!(got.header("Priority"), Some("psap-callback"), "{uri}");
    }
}

#[test]
fn a_trusted_peer_may_assert_two_identities_without_brackets() {
    let edge = Edge::start(TRUSTED);
    let call = Invite::sos().header("P-Asserted-Identity: tel:+12025550142, sip:bob@example.com");
    assert_eq!(edge.place(&call).header(CAUSE), None);
}

#[test]
fn an_identity_ends_with_its_registration() {
    let mut edge = Edge::start("");
    let moved = Peer::default();
    for ending in ["<sip:alice@10.0.0.2>;expires=0", "*"] {
        edge.register(&edge.caller, "alice", 200, &[]);
        edge.register_as(&edge.caller, "alice", ending, 200, &[]);
        assert_eq!(edge.known_as(&edge.caller, ALICE), "no-credentials");
    }
    edge.register(&edge.caller, "alice", 200, &[]);
    edge.register(&moved, "alice", 200, &[]);
    edge.restart();
    assert_eq!(edge.known_as(&edge.caller, ALICE), "no-credentials");
    assert_eq!(edge.known_as(&moved, ALICE), ALICE);

    let granted = "<sip:alice@10.0.0.7>;expires=900, <sip:alice@10.0.0.2>;expires=1";
    edge.register(&moved, "alice", 200, &[("Contact", granted)]);
    assert!(
        wait_until(|| (edge.known_as(&moved, ALICE) == "no-credentials").then_some(())).is_some()
    );
}

#[test]
fn an_identity_outlasts_the_binding_of_the_phones_last_start() {
    let edge = Edge::start("");
    let old = "<sip:alice@10.0.0.2;rinstance=1>;expires=0";
    let new = "<sip:alice@10.0.0.2;rinstance=2>";
    let listed = format!("{old}, {new};expires=900");
    edge.register_as(&edge.caller, "alice", new, 200, &[("Contact", listed.as_str())]);
    assert_eq!(edge.known_as(&edge.caller, ALICE), ALICE);
    edge.register_as(&edge.caller, "alice", old, 200, &[]);
    assert_eq!(edge.known_as(&edge.caller, ALICE), ALICE);
}

#[test]
fn an_unauthenticated_call_goes_through_with_its_cause() {
    let edge = Edge::start("");
    for (statuses, known_as) in [
        (&[401][..], "no-credentials"),
        (&[401, 401], "authentication-failed"),
        (&[401, 401, 200], ALICE),
        (&[200, 401, 403, 401], "barred"),
        (&[403, 200], ALICE),
        (&[408], "registrar-unreachable"),
        (&[503], "registrar-unreachable"),
        (&[200, 408], ALICE),
    ] {
        let phone = Peer::default();
        for status in statuses {
            edge.register(&phone, "alice", *status, &[]);
        }
        assert_eq!(edge.known_as(&phone, ALICE), known_as, "{statuses:?}");
        assert_eq!(edge.known_as(&phone, ANONYMOUS), known_as, "{statuses:?}");
    }
}

#[test]
fn a_dead_registrar_is_the_cause_in_the_log() {
    let mut edge =
        Edge::start(&format!("routing.next_hop = 'sip:127.0.0.1:{};transport=tcp'", free_port()));
    edge.refused(&edge.caller, &Invite::to("sip:alice@example.com").method("REGISTER"), 500);
    let call = Invite::sos().from(ALICE);
    assert_eq!(edge.place(&call).header(CAUSE), Some("registrar-unreachable"));
    assert!(edge.logged(&call).contains("unauthenticated: registrar-unreachable"));
}

#[test]
fn only_the_listed_causes_are_refused() {
    let mut edge = Edge::start("outbound.refuse_unauthenticated = ['no-credentials']");
    let call = Invite::sos().from(ALICE);
    assert!(edge.refused(&edge.caller, &call, 403).text().contains("no-credentials"));
    assert!(edge.logged(&call).contains("refused an unauthenticated emergency call"));
    edge.register(&edge.caller, "alice", 403, &[]);
    assert_eq!(edge.known_as(&edge.caller, ALICE), "barred");
    assert_eq!(edge.known_as(&edge.core, ALICE), "no-credentials");
}

#[test]
fn an_undetected_call_gets_380_once_and_any_redial_goes_through() {
    let edge = Edge::start("outbound.alternative_service = true");
    let registered = edge.register(&edge.caller, "alice", 200, &[]);
    edge.place(&Invite::sos());
    edge.place(&Invite::to("tel:112").method("MESSAGE"));
    let response = edge.refused(&edge.caller, &Invite::to("tel:112"), 380);
    assert_eq!(response.header("Content-Type"), Some("application/3gpp-ims+xml"));
    assert_eq!(response.header("Contact"), Some("<urn:service:sos>"));
    assert_eq!(response.header(ASSERTED), registered.header("Path"));
    assert!(response.text().contains("<alternative-service><type>emergency</type><reason>"));
    assert_eq!(edge.known_as(&edge.caller, ALICE), ALICE);
    assert_eq!(edge.known_as(&Peer::default(), ANONYMOUS), "no-credentials");
    edge.refused(&Peer::on("127.0.0.2"), &Invite::to("tel:112"), 380);
}

#[test]
fn a_disaster_roamer_is_routed_with_its_imsi_and_imei() {
    let (lab, port) = (Lab::default(), free_port());
    let settings = format!(
        "sip.listen = ['udp:$SIP', 'udp:[::1]:{port}']\noutbound.barring = {{ '440-10' = 100 }}"
    );
    let (edge, phone) = (Edge::start_with(lab, Peer::default(), &settings), Peer::on("::1"));
    let (own, proxy) = (phone.address, format!("[::1]:{port}").parse().unwrap());
    let contact =
        format!("<sip:440101234567890@{own}>;+sip.instance=\"<urn:gsma:imei:35209900-176148-0>\"");
    let invite = |uri: &str, id: &str| {
        format!(
            "INVITE {uri} SIP/2.0\r\nv: SIP/2.0/UDP {own};branch=z9hG4bK{id}\r\n\
             f: {ANONYMOUS};tag=1\r\nt: <{uri}>\r\ni: {id}\r\nCSeq: 1 INVITE\r\nm: {contact}\r\nl: 0\r\n\r\n"
        )
    };
    phone.send(proxy, invite("urn:service:sos.police", "roamer"));
    let got = edge.offered("roamer");
    assert_eq!(
        (got.header("Contact"), got.header(CAUSE)),
        (Some(&*contact), Some("no-credentials"))
    );
    edge.psap.answer(&got, 200);
    phone.expect_status(200);
    phone.send(proxy, invite("tel:+819012345678", "ordinary"));
    phone.expect_status(480);

    edge.lab.write("call.sip", invite("urn:service:sos.police", "roamer"));
    let config = edge.esrp.config.to_str().unwrap();
    let decision = edge.lab.esrp(&["explain", "--config", config, "call.sip", "--json"]).json();
    assert_eq!(decision["imsi"], "440101234567890");
    assert_eq!(decision["imei"], "352099001761480");
    assert_eq!(decision["subscriber"]["because"], "no-credentials");
}
