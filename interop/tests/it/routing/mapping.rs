//! Local boundaries, LoST and its cache.

use std::sync::atomic::{AtomicBool, Ordering};

use esrp_interop::{Invite, Peer, WebReply, WebServer, wait_until};

use crate::network::*;

const FUTURE: &str = "2999-01-01T00:00:00Z";

/// A mapping for the degree around [`ELSEWHERE`].
fn mapping(uris: &[&str], expires: &str) -> WebReply {
    let uris: String = uris.iter().map(|uri| format!("<uri>{uri}</uri>")).collect();
    WebReply::Body(format!(
        "<findServiceResponse xmlns='urn:ietf:params:xml:ns:lost1' xmlns:g='http://www.opengis.net/gml'>
<mapping expires='{expires}' lastUpdated='2020-01-01T00:00:00Z' source='lost.example' sourceId='1'>
<service>urn:service:sos</service><serviceBoundary profile='geodetic-2d'><g:Polygon><g:exterior>
<g:LinearRing><g:posList>10 20 10 21 11 21 11 20 10 20</g:posList></g:LinearRing></g:exterior>
</g:Polygon></serviceBoundary>{uris}</mapping></findServiceResponse>"
    ))
}

fn error(kind: &str) -> WebReply {
    WebReply::Body(format!(
        "<errors xmlns='urn:ietf:params:xml:ns:lost1' source='lost.example'><{kind}/></errors>"
    ))
}

fn asking(urls: &[String], settings: &str) -> Network {
    Network::start(&format!("lost.servers = {urls:?}\n{settings}"))
}

#[track_caller]
fn reaches(net: &Network, psap: &Peer, invite: &Invite) {
    net.dial(invite);
    let got = psap.expect("INVITE");
    assert_eq!(got.call_id().unwrap(), invite.call_id);
    psap.answer(&got, 200);
    net.caller.expect_status(200);
}

#[test]
fn lost_is_asked_only_where_boundaries_and_cache_have_no_answer() {
    let far = Peer::default();
    let server = answering(mapping(&["xmpp:far@example.com", &far.uri("far")], FUTURE));
    let net = asking(&[server.url("/lost")], "");
    assert_eq!(net.route(&Invite::sos().at(WEST)), "west");
    assert_eq!(net.route(&Invite::sos()), "default");
    for (position, requests) in [(ELSEWHERE, 1), ("10.9 20.1", 1), ("12.5 20.5", 2)] {
        reaches(&net, &far, &Invite::sos().at(position));
        assert_eq!(server.requests().len(), requests, "{position}");
    }
    assert!(server.requests()[0].body.contains(ELSEWHERE));
    reaches(&net, &far, &Invite::sos().located(ADDRESS));
    assert!(server.requests()[2].body.contains(">Elm<"));
}

#[test]
fn an_expired_mapping_serves_only_when_the_server_fails() {
    let stopgap = WebReply::Body(format!(
        "<findServiceResponse><mapping expires='{FUTURE}'><uri>sip:guess@127.0.0.1:9</uri></mapping>\
         <warnings><defaultMappingReturned/><serverTimeout/></warnings></findServiceResponse>"
    ));
    for failure in [WebReply::Raw(Vec::new()), WebReply::Hang, error("internalError"), stopgap] {
        let (far, dead) = (Peer::default(), AtomicBool::new(false));
        let stale = mapping(&[&far.uri("far")], "2001-01-01T00:00:00Z");
        let server = WebServer::start(move |_| match dead.swap(true, Ordering::SeqCst) {
            true => failure.clone(),
            false => stale.clone(),
        });
        let mut net = asking(&[server.url("/")], "deadlines.lost = '1s'");
        reaches(&net, &far, &Invite::sos().at(ELSEWHERE));
        // The cache outlives a reload.
        net.esrp.signal("HUP");
        net.esrp.line_with("INFO reloaded");
        let later = Invite::sos().at("10.9 20.1");
        reaches(&net, &far, &later);
        assert!(net.logged(&later).contains("an expired LoST mapping"));
        assert!(server.requests().len() >= 2);
    }
}

#[test]
fn a_later_server_answers_for_broken_ones() {
    let far = Peer::default();
    let good = answering(mapping(&[&far.uri("far")], FUTURE)).url("/");
    let mut urls = vec![answering(WebReply::Hang).url("/")];
    urls.extend(broken_servers().into_iter().chain([good]));
    reaches(&asking(&urls, ""), &far, &Invite::sos().at(ELSEWHERE));
}

#[test]
fn a_missing_sub_service_falls_back_to_its_parent() {
    let far = Peer::default();
    let found = mapping(&[&far.uri("far")], FUTURE);
    let server =
        WebServer::start(move |request| match request.body.contains(">urn:service:sos<") {
            true => found.clone(),
            false => error("serviceNotImplemented"),
        });
    reaches(
        &asking(&[server.url("/")], ""),
        &far,
        &Invite::to("urn:service:sos.fire").at(ELSEWHERE),
    );

    let layer = |service: &str| {
        format!(
            "{{ path = 'squares.geojson', service = 'urn:service:{service}', uri = 'sip:{service}@$PSAP' }}"
        )
    };
    let net = Network::start(&format!("boundaries = [{}, {}]", layer("sos"), layer("sos.fire")));
    for (asked, psap) in
        [("sos.fire", "sos.fire"), ("sos.fire.forest", "sos.fire"), ("sos.gas", "sos")]
    {
        assert_eq!(net.route(&Invite::to(&format!("urn:service:{asked}")).at(WEST)), psap);
    }
}

#[test]
fn a_broken_lost_server_leaves_the_default_route() {
    let useless = [WebReply::Hang, error("notFound"), mapping(&["mailto:a@example.com"], FUTURE)];
    for url in broken_servers().into_iter().chain(useless.map(|reply| answering(reply).url("/"))) {
        let (mut net, invite) =
            (asking(&[url], "deadlines.lost = '200ms'"), Invite::sos().at(ELSEWHERE));
        assert_eq!(net.route(&invite), "default");
        assert!(net.logged(&invite).contains("trouble=\"map: "));
    }
}

#[test]
fn a_hanging_lost_server_holds_up_no_other_call() {
    let server = answering(WebReply::Hang);
    let net = asking(&[server.url("/")], "");
    net.dial(&Invite::sos().at(ELSEWHERE));
    wait_until(|| server.requests().pop()).unwrap();
    assert_eq!(net.route(&Invite::sos().at(WEST)), "west");
}
