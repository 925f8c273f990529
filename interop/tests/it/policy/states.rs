//! Rules that hear of a PSAP's state, and rules that tell others of a call.

use esrp_interop::{Dialog, Esrp, Invite, Lab, Peer};
use serde_json::{Value, json};

use super::{condition, config, examples, policy, rule};

/// Accepts the proxy's subscription to a package at the west PSAP, and reports `body`.
fn report(esrp: &mut Esrp, psap: &Peer, package: &str, body: &Value) {
    let event = format!("emergency-{package}");
    let subscribe = psap.find("SUBSCRIBE", |message| {
        message.header("Event") == Some(&event)
            && message.request_uri().is_some_and(|uri| uri.starts_with("sip:west@"))
    });
    psap.answer(&subscribe, 200);
    let rest = format!("Event: {event}\r\nSubscription-State: active\r\n\r\n{body}");
    psap.request(&mut Dialog::of_callee(&subscribe), "NOTIFY", &rest);
    esrp.line_with("state changed");
}

#[test]
fn overflow_example_diverts_while_the_queue_is_full() {
    let (lab, [caller, psap, neighbour]) = (Lab::default(), <[Peer; 3]>::default());
    lab.write("policy.json", examples::text("overflow", psap.address, neighbour.address));
    let mut esrp = lab.serve(&config(&psap.address.to_string(), ""));
    report(&mut esrp, &psap, "QueueState", &json!({ "queueState": { "state": "Full" } }));
    caller.call(esrp.sip, &Invite::sos().at("40.5 -100.5"));
    let invite = neighbour.expect("INVITE");
    let entry =
        format!("<{}?Reason=emergency%3Btext%3D%22Congestion%22>", neighbour.uri("neighbour"));
    assert!(invite.text().contains(&format!("{entry};index=1.1;")), "{}", invite.text());
}

#[test]
fn service_state_and_security_posture_choose_the_route() {
    let (lab, [caller, psap, desk]) = (Lab::default(), <[Peer; 3]>::default());
    let is = |kind, operator, value| {
        condition(
            kind,
            json!({ "service": psap.uri("west"), "condition": operator, "value": value }),
        )
    };
    let to = |user| [json!({ "actionType": "RouteAction", "recipientUri": desk.uri(user) })];
    let both = [is("ServiceState", "EQ", "Overloaded"), is("SecurityPosture", "NE", "Green")];
    let rules = [
        rule("normal", 3, &[is("ServiceState", "EQ", "Normal")], &to("wrong")),
        rule("green", 2, &[is("SecurityPosture", "EQ", "Green")], &to("wrong")),
        rule("both", 1, &both, &to("right")),
    ];
    lab.write("policy.json", policy("Origination", "", &rules).to_string());
    let mut esrp = lab.serve(&config(&psap.address.to_string(), ""));
    let body = json!({ "serviceState": { "state": "Overloaded" }, "securityPosture": { "posture": "Red" } });
    report(&mut esrp, &psap, "ServiceState", &body);
    caller.call(esrp.sip, &Invite::sos().at("40.5 -100.5"));
    assert_eq!(desk.expect("INVITE").routed_to(), "right");
}

#[test]
fn log_and_notify_tell_of_a_call_and_leave_its_route() {
    let (lab, [caller, psap, watcher]) = (Lab::default(), <[Peer; 3]>::default());
    let actions = [
        json!({ "actionType": "LogAction", "message": "seen by the rule" }),
        json!({ "actionType": "NotifyAction", "eventCode": "Disaster", "urgency": 50 }),
    ];
    lab.write(
        "policy.json",
        policy("Origination", "", &[rule("tell", 1, &[], &actions)]).to_string(),
    );
    let mut esrp = lab.serve(&config(&psap.address.to_string(), ""));
    let subscribe = Invite::to("sip:all@esrp.example.net").method("SUBSCRIBE");
    watcher.call(esrp.sip, &subscribe.header("Event: emergency-ESRPnotify"));
    watcher.answer(&watcher.expect("NOTIFY"), 200);

    caller.call(esrp.sip, &Invite::sos().at("40.5 -100.5"));
    assert_eq!(psap.expect("INVITE").routed_to(), "west");
    let news = watcher.expect("NOTIFY").text();
    assert!(news.contains("\"Disaster\"") && news.contains("\"tell\""), "{news}");
    assert!(esrp.line_with("rule matched").contains("seen by the rule"));
}

#[test]
fn a_queue_or_service_may_be_named_without_a_scheme() {
    for (kind, member) in [("QueueState", "queue"), ("ServiceState", "service")] {
        let (lab, [caller, psap, desk]) = (Lab::default(), <[Peer; 3]>::default());
        let mut members = json!({ "condition": "EQ", "value": "Down" });
        members[member] = format!("west@{}", psap.address).into();
        let to_desk = json!({ "actionType": "RouteAction", "recipientUri": desk.uri("desk") });
        let rules = [rule("down", 1, &[condition(kind, members)], &[to_desk])];
        lab.write("policy.json", policy("Origination", "", &rules).to_string());
        let mut esrp = lab.serve(&config(&psap.address.to_string(), ""));
        report(&mut esrp, &psap, kind, &json!({ "state": "Down" }));
        caller.call(esrp.sip, &Invite::sos().at("40.5 -100.5"));
        assert_eq!(desk.expect("INVITE").routed_to(), "desk");
    }
}
