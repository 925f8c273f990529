//! What matching rules do, and in which order.

use esrp_interop::{Invite, Lab, Peer};
use serde_json::{Value, json};

use super::{HOP, busy, condition, config, explain, invoke, policy, route, rule, run, targets};

/// The targets of a call from the west.
#[track_caller]
fn order(policies: &[Value]) -> String {
    let lab = Lab::default();
    lab.write("policy.json", json!(policies).to_string());
    let fire = format!(
        "[[boundaries]]\npath = 'squares.geojson'\nservice = 'urn:service:sos.fire'\n\
         uri = 'sip:fire-{{id}}@{HOP}'"
    );
    let invite = Invite::sos().at("40.5 -100.5").header("Route: <sip:wireless@example.net;lr>");
    targets(&explain(&lab, &fire, &invite, "127.0.0.1")).join(" ")
}

fn always(kind: &str, name: &str, action: Value) -> Value {
    policy(kind, name, &[rule("always", 1, &[], &[action])])
}

fn of_psap(user: &str, action: Value) -> Value {
    always("NormalNextHop", &format!("sip:{user}@{HOP}"), action)
}

#[test]
fn matching_routes_come_by_priority_before_the_mapped_psap() {
    let never = [condition("SdpOffer", json!({ "video": true }))];
    let rules = [
        rule("low", 1, &[], &[route("low")]),
        rule("video", 9, &never, &[busy()]),
        rule("high", 5, &[], &[route("high")]),
        rule("too-late", 0, &[], &[busy()]),
    ];
    assert_eq!(order(&[policy("Origination", "", &rules)]), "high low west default");
}

#[test]
fn psap_that_diverts_its_calls_is_tried_last() {
    assert_eq!(order(&[of_psap("west", route("backup"))]), "backup default west");
    assert_eq!(order(&[of_psap("east", route("backup"))]), "west default");
    let both = [always("Origination", "", route("desk")), of_psap("west", route("backup"))];
    assert_eq!(order(&both), "desk backup default west");
    let west = [condition("NormalNextHop", json!({ "operator": "SS", "content": "west@" }))];
    let rules = [rule("west", 1, &west, &[route("default")])];
    assert_eq!(order(&[policy("Origination", "", &rules)]), "default west");
}

#[test]
fn invoking_another_psaps_policy_leaves_the_mapped_one_next_in_line() {
    let mut east = invoke("NormalNextHop", "");
    east["policyQueueName"] = format!("sip:east@{HOP}").into();
    let policies = [always("Origination", "", east), of_psap("east", route("east"))];
    assert_eq!(order(&policies), "east west default");
}

#[test]
fn a_psap_is_the_same_with_or_without_sips_own_port() {
    let lab = Lab::default();
    let config = config("127.0.0.1:5060", "").replace("$SIP", "127.0.0.1:5070");
    lab.configure("esrp.toml", &config);
    let home = json!({ "actionType": "RouteAction", "recipientUri": "sip:west@127.0.0.1" });
    for (action, expected) in
        [(route("backup"), "backup default west"), (home, "west west default")]
    {
        lab.write("policy.json", always("NormalNextHop", "sip:west@127.0.0.1", action).to_string());
        let ran = lab.esrp(&["explain", "--at", "40.5,-100.5", "--json", "--config", "esrp.toml"]);
        assert_eq!(targets(&ran.json()).join(" "), expected);
    }
}

#[test]
fn incoming_queue_chooses_the_origination_policy() {
    let own = always("Origination", "sip:Wireless@example.net", route("own"));
    let other = always("Origination", "sip:wireline@example.net", route("other"));
    let any = always("Origination", "", route("any"));
    assert_eq!(order(&[other.clone(), any.clone(), own]), "own west default");
    assert_eq!(order(&[other, any]), "any west default");
}

#[test]
fn invoked_policy_runs_in_its_rules_place() {
    let rules = [rule("a", 2, &[], &[invoke("Other", "x")]), rule("b", 1, &[], &[route("after")])];
    let mut other = always("Other", "x", route("inner"));
    let outer = policy("Origination", "", &rules);
    assert_eq!(order(&[outer.clone(), other.clone()]), "inner after west default");
    other["policyExpirationTime"] = "2001-01-01T00:00:00Z".into();
    assert_eq!(order(&[outer, other]), "after west default");
}

#[test]
fn lost_condition_sets_the_next_hop_that_is_invoked() {
    let fire = [
        condition("NormalNextHop", json!({ "operator": "SS", "content": "fire-" })),
        condition("LostServiceUrn", json!({ "urn": "urn:service:sos.fire" })),
    ];
    let outer = policy("Origination", "", &[rule("a", 1, &fire, &[invoke("NormalNextHop", "")])]);
    assert_eq!(order(std::slice::from_ref(&outer)), "fire-west west default");
    assert_eq!(order(&[outer, of_psap("fire-west", route("station"))]), "station west default");
}

#[test]
fn any_one_of_a_rules_periods_is_enough() {
    let until = |end: &str| {
        condition("TimePeriod", json!({ "dateStart": "2000-01-01T00:00:00Z", "dateEnd": end }))
    };
    let periods = [until("2001-01-01T00:00:00Z"), until("2999-01-01T00:00:00Z")];
    let rules = [rule("a", 1, &periods, &[route("desk")])];
    assert_eq!(order(&[policy("Origination", "", &rules)]), "desk west default");
}

#[test]
fn explain_shows_each_rule_and_why_it_failed() {
    let video = [condition("SdpOffer", json!({ "video": true }))];
    let rules = [rule("video", 2, &video, &[route("a")]), rule("rest", 1, &[], &[route("b")])];
    let lab = Lab::default();
    lab.write("policy.json", policy("Origination", "", &rules).to_string());
    let out = run(&lab, "", &["explain", "--at", "40.5,-100.5"]).out;
    assert!(out.contains("video: failed: SdpOfferCondition video=true"), "{out}");
    assert!(out.contains(&format!("rest: matched: route to sip:b@{HOP}")), "{out}");
}

#[test]
fn busy_refuses_the_call() {
    let (lab, caller, psap) = (Lab::default(), Peer::default(), Peer::default());
    lab.write("policy.json", always("Origination", "", busy()).to_string());
    let mut esrp = lab.serve(&config(&psap.address.to_string(), ""));
    caller.call(esrp.sip, &Invite::sos().at("40.5 -100.5"));
    caller.expect_status(600);
    assert!(esrp.line_with("emergency call failed").contains("always: busy"));
}

#[test]
fn unanswered_call_moves_on_with_its_cause_however_often_it_rings() {
    let (lab, caller, desk, psap) =
        (Lab::default(), Peer::default(), Peer::default(), Peer::default());
    let action = json!({
        "actionType": "RouteAction", "recipientUri": desk.uri("desk"), "rnaTimer": 1, "cause": "402",
    });
    lab.write("policy.json", always("Origination", "", action).to_string());
    let esrp = lab.serve(&config(&psap.address.to_string(), ""));
    caller.call(esrp.sip, &Invite::sos().at("40.5 -100.5"));
    let first = desk.expect("INVITE");
    let entry = format!("<{}?Reason=emergency%3Bcause%3D402", desk.uri("desk"));
    assert!(first.text().contains(&format!("{entry}>")), "{}", first.text());
    let second = (0..100).find_map(|_| {
        desk.answer(&first, 182);
        psap.receive(std::time::Duration::from_millis(200)).filter(|message| message.is("INVITE"))
    });
    let second = second.expect("the call stayed in the queue");
    let left = format!("{entry}&Reason=SIP%3Bcause%3D4");
    assert!(second.text().contains(&left), "{}", second.text());
    psap.answer(&second, 200);
    caller.expect_status(200);
    desk.expect("CANCEL");
}
