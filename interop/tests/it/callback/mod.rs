//! See `docs/callback.md`.

use std::time::Duration;

use esrp_interop::{Connection, Dialog, Esrp, Invite, Lab, Peer, Received};

const NUMBER: &str = "tel:+12025550123";
const PSAP: &str = "<sip:desk@psap.example.net>";
const ROLES: [&str; 3] = ["outbound", "esinet", "front-door"];

/// The PSAP and the next hop are trusted peers, and phones are not.
struct Network {
    esrp: Esrp,
    lab: Lab,
    phone: Peer,
    psap: Peer,
    core: Peer,
}

impl Network {
    fn start(role: &str, callback: &str) -> Self {
        Self::with_core(Peer::on("127.0.0.3"), role, callback)
    }

    fn with_core(core: Peer, role: &str, callback: &str) -> Self {
        let (lab, psap) = (Lab::default(), Peer::on("127.0.0.2"));
        let esrp = lab.serve(&format!(
            "role = '{role}'\n[sip]\nlisten = ['udp:$SIP', 'tcp:$SIP']\n\
             trusted_peers = ['127.0.0.2', '127.0.0.3']\n\
             [routing]\ndefault_route = '{}'\nnext_hop = '{}'\n\
             [callback]\npsaps = ['tel:+12025550100', 'sip:*@psap.example.net', \
             'sip:Desk@example.com']\n{callback}",
            psap.uri("psap"),
            core.uri("core"),
        ));
        Self { esrp, lab, phone: Peer::default(), psap, core }
    }

    /// An emergency call, answered.
    fn call(&self, from: &Peer, invite: &Invite) -> Dialog {
        from.call(self.esrp.sip, invite);
        self.psap.answer(&self.psap.expect("INVITE"), 200);
        Dialog::of_caller(&from.expect_status(200))
    }

    fn hang_up(&self, dialog: &mut Dialog) {
        self.phone.request(dialog, "BYE", "");
        self.psap.answer(&self.psap.expect("BYE"), 200);
        self.phone.expect_status(200);
    }

    fn call_back(&self, invite: Invite) {
        self.psap.call(self.esrp.sip, &invite.header(&format!("P-Asserted-Identity: {PSAP}")));
    }
}

fn marked(uri: &str) -> Invite {
    Invite::to(uri)
        .from(PSAP)
        .header("Priority: psap-callback")
        .header("Resource-Priority: esnet.0")
}

#[track_caller]
fn is_marked(request: &Received) -> bool {
    let marked = request.header("Priority") == Some("psap-callback");
    assert_eq!(
        request.text().matches("esnet.0").count(),
        usize::from(marked),
        "{}",
        request.text()
    );
    marked
}

#[test]
fn a_callback_reaches_the_device_marked_in_every_role() {
    for role in ROLES {
        let mut net = Network::start(role, "");
        net.hang_up(&mut net.call(
            &net.phone,
            &Invite::to(if role == "front-door" {
                "urn:service:sos"
            } else {
                "urn:service:test.sos"
            }),
        ));
        net.call_back(Invite::to(NUMBER).from(PSAP));
        let callback = net.phone.expect("INVITE");
        assert!(is_marked(&callback) && callback.header("Callback-Media").is_none());
        assert_eq!(callback.request_uri(), Some(&*net.phone.uri("caller")));
        net.phone.answer(&callback, 200);
        net.psap.request(&mut Dialog::of_caller(&net.psap.expect_status(200)), "BYE", "");
        net.phone.expect("BYE");
        let line = net.esrp.line_with("way=\"flow\"");
        assert!(line.contains("status=200") && !line.contains("5550123"), "{line}");
        net.core.expect_nothing();
    }
}

#[test]
fn no_more_than_max_calls_are_remembered() {
    let (net, other) = (Network::start("outbound", "max_calls = 1"), Peer::default());
    net.call(&net.phone, &Invite::sos());
    net.call(&other, &Invite::sos().from("<sip:bob@example.com>"));
    net.call_back(marked(NUMBER));
    assert!(is_marked(&net.phone.expect("INVITE")));
    net.call_back(marked("sip:bob@example.com"));
    assert!(!is_marked(&net.core.expect("INVITE")));
}

#[test]
fn an_abandoned_call_and_one_in_progress_survive_a_crash() {
    let (mut net, other) = (Network::start("outbound", ""), Peer::default());
    net.call(&other, &Invite::sos().from("<sip:bob@example.com>"));
    let invite = Invite::sos();
    net.phone.call(net.esrp.sip, &invite);
    let ringing = net.psap.expect("INVITE");
    net.psap.answer(&ringing, 180);
    net.phone.call(net.esrp.sip, &invite.method("CANCEL"));
    net.psap.expect("CANCEL");
    net.psap.answer(&ringing, 487);
    net.esrp.line_with("emergency call abandoned");

    let text = marked(NUMBER).header(&format!("P-Asserted-Identity: {PSAP}"));
    net.lab.write("callback.sip", text.bytes("UDP", net.psap.address));
    let config = net.esrp.config.display().to_string();
    let explain = ["explain", "--config", &config, "--source", "127.0.0.2", "callback.sip"];
    let is_stored = || net.lab.esrp(&explain).out.contains("recent-caller").then_some(());
    esrp_interop::wait_until(is_stored).unwrap();
    net.lab.restart(&mut net.esrp);
    for (uri, phone) in [(NUMBER, &net.phone), ("sip:bob@example.com", &other)] {
        net.call_back(marked(uri));
        assert!(is_marked(&phone.expect("INVITE")));
    }
}

#[test]
fn a_spoofed_callback_is_an_ordinary_call() {
    for role in ROLES {
        let net = Network::start(role, "");
        net.call(&net.phone, &Invite::sos());
        let ordinary = if role == "outbound" { &net.core } else { &net.psap };
        let asserting = marked(NUMBER).header(&format!("P-Asserted-Identity: {PSAP}"));
        // A trusted peer that asserts nobody proves no more than a stranger who asserts a PSAP.
        for (sender, invite) in
            [(Peer::default(), asserting), (Peer::on("127.0.0.2"), marked(NUMBER))]
        {
            sender.call(net.esrp.sip, &invite);
            assert!(!is_marked(&ordinary.expect("INVITE")));
        }
        net.phone.expect_nothing();
    }
}

#[test]
fn a_late_callback_goes_outward_unmarked() {
    let net = Network::start("esinet", "window = '1ms'");
    let mut dialog = net.call(&net.phone, &Invite::sos());
    net.call_back(marked(NUMBER));
    assert!(is_marked(&net.phone.expect("INVITE")), "the window starts when the call ends");
    net.hang_up(&mut dialog);
    std::thread::sleep(Duration::from_millis(5));
    let late = marked(NUMBER);
    net.call_back(late.clone());
    assert!(!is_marked(&net.core.find("call", |it| it.call_id() == Some(&late.call_id))));
}

#[test]
fn a_call_whose_end_is_never_seen_is_forgotten() {
    let net = Network::start("esinet", "window = '1ms'\nlongest_call = '1ms'");
    net.call(&net.phone, &Invite::sos());
    std::thread::sleep(Duration::from_millis(5));
    net.call_back(marked(NUMBER));
    assert!(!is_marked(&net.core.expect("INVITE")));
}

#[test]
fn a_closed_connection_falls_back_with_the_dialled_uri() {
    let net = Network::start("outbound", "");
    let mut phone = Connection::to(net.esrp.sip);
    phone.call(&Invite::sos());
    net.psap.answer(&net.psap.expect("INVITE"), 200);
    phone.receive();
    net.call_back(marked(NUMBER));
    assert!(phone.receive().is("INVITE"));
    drop(phone);
    let callback = net.core.expect("INVITE");
    assert!(is_marked(&callback) && callback.request_uri() == Some(NUMBER));
}

#[test]
fn a_callback_that_comes_back_from_the_next_hop_does_not_loop() {
    for role in ["outbound", "esinet"] {
        let net = Network::start(role, "");
        net.call(&net.phone, &Invite::sos());
        net.call_back(marked(NUMBER));
        net.phone.answer(&net.phone.expect("INVITE"), 404);
        let callback = net.core.expect("INVITE");
        let mut back = callback.edit();
        back.replace(callback.request_uri().unwrap(), "sip:2025550123@example.com");
        back.prepend("Via", format!("SIP/2.0/UDP {};branch=z9hG4bKback", net.core.address));
        net.core.send(net.esrp.sip, back.into_bytes());
        net.core.expect_status(482);
    }
}

#[test]
fn a_call_through_a_proxy_is_returned_to_it_with_the_uri_unchanged() {
    let net = Network::start("esinet", "");
    let route = format!("Record-Route: <{};lr>", net.phone.uri("edge"));
    net.call(&net.phone, &Invite::sos().header(&route));
    net.call_back(marked(NUMBER));
    assert_eq!(net.phone.expect("INVITE").request_uri(), Some(NUMBER));
}

#[test]
fn a_claim_to_a_proven_number_does_not_take_its_callback() {
    let (net, carrier) = (Network::start("esinet", ""), Peer::on("127.0.0.3"));
    let asserted = || Invite::sos().header(&format!("P-Asserted-Identity: <{NUMBER}>"));
    net.call(&net.phone, &asserted());
    net.call(&carrier, &asserted());
    net.call(&net.phone, &asserted());
    net.call_back(marked(NUMBER));
    assert!(is_marked(&carrier.expect("INVITE")));
    net.phone.expect_nothing();
}

#[test]
fn between_unproven_rivals_the_next_hop_decides_and_then_the_first_caller() {
    let (net, rival) = (Network::start("esinet", ""), Peer::default());
    net.call(&net.phone, &Invite::sos());
    net.call(&rival, &Invite::sos());
    net.call_back(marked(NUMBER));
    net.core.answer(&net.core.expect("INVITE"), 404);
    assert!(is_marked(&net.phone.expect("INVITE")));
    rival.expect_nothing();
}

#[test]
fn a_voice_callback_to_a_text_is_flagged() {
    let mut net = Network::start("esinet", "");
    net.phone.call(net.esrp.sip, &Invite::sos().method("MESSAGE").part("text/plain", "", "help"));
    net.psap.answer(&net.psap.expect("MESSAGE"), 200);
    net.call_back(marked(NUMBER));
    let callback = net.phone.expect("INVITE");
    let flag = r#"differs;original="message";offered="audio""#;
    assert_eq!(callback.header("Callback-Media"), Some(flag));
    net.phone.answer(&callback, 486);
    net.psap.expect_status(486);
    net.esrp.line_with("audio, but the call had message");
}

#[test]
fn a_psap_that_asks_for_privacy_is_not_named_to_the_phone() {
    let net = Network::start("esinet", "");
    net.call(&net.phone, &Invite::sos());
    net.call_back(marked(NUMBER).from("<sip:anonymous@anonymous.invalid>").header("Privacy: id"));
    let callback = net.phone.expect("INVITE");
    assert!(is_marked(&callback) && !callback.text().contains("psap.example.net"));
}

#[test]
fn a_private_psap_is_named_only_to_a_trusted_next_hop() {
    for (core, is_named) in [(Peer::default(), false), (Peer::on("127.0.0.3"), true)] {
        let (net, carrier) = (Network::with_core(core, "esinet", ""), Peer::on("127.0.0.3"));
        net.call(&carrier, &Invite::sos());
        for callee in [NUMBER, "tel:+12025550199"] {
            let private = marked(callee).header("Privacy: id");
            net.call_back(private.clone());
            if callee == NUMBER {
                carrier.answer(&carrier.expect("INVITE"), 404);
            }
            let sent = net.core.find("call", |it| it.call_id() == Some(&private.call_id));
            assert_eq!(sent.header("P-Asserted-Identity").is_some(), is_named, "{callee}");
        }
    }
}

#[test]
fn our_tokens_name_a_private_psap_only_if_its_from_does() {
    let (files, carrier) = (Lab::default(), crate::stir::Carrier::new());
    let key = files.write("signer.key", &carrier.issued.key);
    let stir = format!("[stir]\nkey = '{}'\nx5u = '{}'", key.display(), carrier.x5u());
    for (from, is_signed) in [("<sip:anonymous@anonymous.invalid>", false), (PSAP, true)] {
        let net = Network::start("esinet", &stir);
        net.call(&net.phone, &Invite::sos());
        net.call_back(marked(NUMBER).from(from).header("Privacy: id"));
        assert_eq!(net.phone.expect("INVITE").header("Identity").is_some(), is_signed, "{from}");
    }
}

#[test]
fn a_token_proves_a_psap_that_is_listed_with_capitals() {
    let (files, carrier) = (Lab::default(), crate::stir::Carrier::new());
    let anchor = files.write("sti-ca.pem", carrier.authority.anchor());
    let settings = format!(
        "[stir]\ntrust_anchors = ['{}']\n[fetch]\nallow = ['127.0.0.1/32']\nplain_http = true",
        anchor.display()
    );
    let (net, desk) = (Network::start("outbound", &settings), Peer::default());
    net.call(&net.phone, &Invite::sos());
    let token = carrier.shaken("sip:Desk@example.com", NUMBER);
    desk.call(net.esrp.sip, &marked(NUMBER).from("<sip:Desk@example.com>").header(&token));
    assert!(is_marked(&net.phone.expect("INVITE")));
}

#[test]
fn check_warns_of_psaps_with_no_way_out() {
    let lab = Lab::default();
    for (next_hop, warns) in [("", true), ("next_hop = 'sip:127.0.0.1:5070'", false)] {
        let config = format!(
            "[sip]\nlisten = 'udp:127.0.0.1:5060'\n[callback]\npsaps = 'tel:+12025550100'\n\
             [routing]\ndefault_route = 'sip:127.0.0.1:5090'\n{next_hop}"
        );
        lab.configure("esrp.toml", &config);
        let ran = lab.esrp(&["check", "--config", "esrp.toml"]);
        assert!(ran.code == 0 && ran.err.contains("next_hop") == warns, "{ran:?}");
    }
}

#[test]
fn a_listed_psap_can_pass_an_emergency_call_on_by_addressing_the_proxy() {
    let net = Network::start("esinet", "");
    net.call_back(Invite::to(&format!("sip:sos@{}", net.esrp.sip)).from(PSAP));
    assert_eq!(net.psap.expect("INVITE").routed_to(), "psap");
    net.core.expect_nothing();
}

#[test]
fn a_caller_who_claims_the_proxys_address_does_not_get_a_call_that_is_passed_on() {
    let net = Network::start("esinet", "");
    let own = format!("sip:sos@{}", net.esrp.sip);
    net.call(&net.phone, &Invite::sos().from(&format!("<{own}>")));
    let passed = Invite::to(&own).from(PSAP).at("40.5 -100.5");
    net.call_back(passed.clone());
    net.psap.find("call", |it| it.is("INVITE") && it.call_id() == Some(&passed.call_id));
}
