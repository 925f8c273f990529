//! `esrp calls`

use esrp_interop::{Dialog, Invite, Ran, wait_until};
use serde_json::Value;

use super::{hang_up, restart_cleanly, stop, talk};
use crate::network::*;

fn calls(net: &Network, args: &[&str]) -> Ran {
    net.lab.esrp(&[&["calls"], args, &["--config", net.esrp.config.to_str().unwrap()]].concat())
}

fn exported(net: &Network, filter: &[&str]) -> Vec<Value> {
    let ran = calls(net, &[&["export"], filter].concat());
    assert_eq!(ran.code, 0, "{ran:?}");
    ran.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn await_records(net: &Network, count: usize) -> Vec<Value> {
    wait_until(|| Some(exported(net, &[])).filter(|records| records.len() == count)).unwrap()
}

#[test]
fn a_call_is_recorded_and_ended_by_a_bye_after_a_restart() {
    let (mut net, mut invite) = (Network::start(""), Invite::sos().at(WEST));
    invite.call_id += &"x".repeat(400);
    let mut dialog = talk(&net, &invite);
    let record = &await_records(&net, 1)[0];
    assert_eq!(record["outcome"], "answered");
    assert_eq!(record["decision"]["delivery"]["answered_by"], net.psap.uri("west"));
    assert!(record["ended"].is_null());

    restart_cleanly(&mut net);
    hang_up(&net, &mut dialog);
    stop(&mut net);
    let id = record["decision"]["call_id"].as_str().unwrap();
    let shown = calls(&net, &["show", id, "--json"]).json();
    let times = ["started", "answered", "ended"].map(|name| shown[name].as_str().unwrap());
    assert!(times.is_sorted(), "{times:?}");
    assert!(calls(&net, &["show", "1"]).out.contains("+12025550123"));
    assert_eq!(calls(&net, &["show", "2"]).code, 1);
}

#[test]
fn a_test_call_that_the_front_door_ends_has_an_end() {
    let net = Network::start("role = 'front-door'");
    net.dial(&Invite::to("urn:service:test.sos").at(WEST));
    let mut dialog = Dialog::of_caller(&net.caller.expect_status(200));
    net.caller.request(&mut dialog, "ACK", "");
    net.caller.answer(&net.caller.expect("BYE"), 200);
    assert!(wait_until(|| await_records(&net, 1)[0]["ended"].is_string().then_some(())).is_some());
}

#[test]
fn calls_are_filtered_listed_and_exported_safely() {
    let net = Network::start("");
    let mut hostile = Invite::sos().at(WEST);
    hostile.call_id = "=1+1".into();
    net.place(&hostile);
    let refused = Invite::sos().method("MESSAGE").from("<sip:Ann@example.com>").at(EAST);
    net.dial(&refused);
    net.psap.answer(&net.offered(&refused.call_id), 603);
    let second = &await_records(&net, 2)[1];
    assert!(second["outcome"] == "failed" && second["ended"].is_string(), "{second}");

    for (filter, count) in [
        (["--search", "ann@"], 1),
        (["--search", "sip_call_id"], 0),
        (["--search", "%"], 0),
        (["--since", "1h"], 2),
        (["--until", "1h"], 0),
        (["--until", "2020-01-01"], 0),
        (["--since", "2020-01-01T00:00:00-05:00"], 2),
    ] {
        assert_eq!(exported(&net, &filter).len(), count, "{filter:?}");
    }
    let list = calls(&net, &["list", "-n", "1"]).out;
    assert!(list.lines().count() == 2 && list.contains("sip:Ann@"), "{list}");
    let sheet = calls(&net, &["export", "--format", "csv"]).out;
    for cell in [",\"'=1+1\"\n", ",\"'+12025550123\",", ",40.5,-100.5,"] {
        assert!(sheet.contains(cell), "{cell} in {sheet}");
    }
}

#[test]
fn shortened_limits_delete_what_was_kept() {
    let mut net = Network::start("records.retention = '30days'\nrecords.max_calls = 9");
    (0..3).for_each(|_| drop(net.place(&Invite::sos().at(WEST))));
    await_records(&net, 3);
    let original = std::fs::read_to_string(&net.esrp.config).unwrap();
    for (from, to, key, left) in
        [("calls = 9", "calls = 2", "max_calls", 2), ("30days", "1ms", "retention", 0)]
    {
        std::fs::write(&net.esrp.config, original.replace(from, to)).unwrap();
        restart_cleanly(&mut net);
        std::fs::write(&net.esrp.config, &original).unwrap();
        await_records(&net, left);
        net.esrp.line_with(&format!("past records.{key} were deleted"));
    }
}

#[test]
fn nothing_is_recorded_or_spooled_unless_wanted() {
    let mut net = Network::start("records.enabled = false");
    net.place(&Invite::sos().at(WEST));
    stop(&mut net);
    assert!(exported(&net, &[]).is_empty());
    assert!(!net.lab.path("data/spool.sqlite").exists());

    std::fs::remove_dir_all(net.lab.path("data")).unwrap();
    assert_eq!(calls(&net, &["list"]).code, 0);
    assert!(!net.lab.path("data").exists());
}
