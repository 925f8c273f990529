//! Test calls, answered by the front door and placed by `esrp call`.

use esrp_interop::{Dialog, Invite, Lab};

use crate::network::{EAST, Network};

const FRONT_DOOR: &str = "role = 'front-door'\ntest_calls.name = 'East County 911'";

fn test() -> Invite {
    Invite::to("urn:service:test.sos.fire")
}

#[test]
fn the_front_door_answers_with_its_name_the_service_and_the_location() {
    let mut network = Network::start(FRONT_DOOR);
    let invite = test().at(EAST);
    network.dial(&invite);
    let answer = network.caller.expect_status(200);
    for wanted in ["PSAP: East County 911", "urn:service:test.sos.fire", "40.5", "m=audio"] {
        assert!(answer.text().contains(wanted), "no {wanted} in {}", answer.text());
    }
    let mut dialog = Dialog::of_caller(&answer);
    network.caller.request(&mut dialog, "ACK", "");
    for status in [200, 481] {
        network.caller.request(&mut dialog, "BYE", "");
        network.caller.expect_status(status);
    }
    assert!(network.logged(&invite).contains("answered"));
    network.psap.expect_nothing();
}

#[test]
fn a_monitor_sees_the_route_the_time_and_looped_media_through_two_proxies() {
    let door = Network::start(FRONT_DOOR);
    let layer = format!(
        "boundaries = [{{ path = 'squares.geojson', uri = 'sip:{{id}}@{}' }}]",
        door.esrp.sip
    );
    let esinet = Network::start(&layer);
    let target = esinet.esrp.sip.to_string();
    let ran =
        esinet.lab.esrp(&["call", &target, "--at", "40.5,-99.5", "--require-media", "--json"]);
    assert_eq!(ran.code, 0, "{ran:?}");
    let result = ran.json();
    assert!(result["answered_by"].as_str().unwrap().contains("East County 911"), "{result}");
    assert!(result["route"].to_string().contains("sip:east@"), "{result}");
    assert!(result["text"].as_str().unwrap().contains("40.5"), "{result}");
    assert!(result["media"]["returned"].as_u64() >= Some(1), "{result}");
    door.psap.expect_nothing();
}

#[test]
fn a_monitor_can_tell_missing_media_and_no_answer_from_success() {
    let network = Network::start("");
    let target = network.esrp.sip.to_string();
    let call = |more: &[&str]| {
        let args = [&["call", &target, "--at", "40.5,-99.5"], more].concat();
        network.lab.spawn(std::process::Command::new(Lab::program()).args(args))
    };
    let mut mute = call(&["--require-media"]);
    network.psap.answer(&network.psap.expect("INVITE"), 200);
    network.psap.answer(&network.psap.expect("BYE"), 200);
    assert_eq!(mute.wait().code(), Some(3));

    let mut unanswered = call(&["--timeout", "1s"]);
    let invite = network.psap.expect("INVITE");
    network.psap.answer(&invite, 180);
    network.psap.answer(&network.psap.expect("CANCEL"), 200);
    network.psap.answer(&invite, 487);
    assert_eq!(unanswered.wait().code(), Some(1));
    assert!(unanswered.output().contains("no answer within 1s"));
}

#[test]
fn a_monitor_whose_bye_crosses_the_psaps_reports_success() {
    let network = Network::start("");
    let target = network.esrp.sip.to_string();
    let args = ["call", &target, "--at", "40.5,-99.5"];
    let mut monitor = network.lab.spawn(std::process::Command::new(Lab::program()).args(args));
    let invite = network.psap.expect("INVITE");
    network.psap.answer(&invite, 200);
    let bye = network.psap.expect("BYE");
    network.psap.request(&mut Dialog::of_callee(&invite), "BYE", "");
    network.psap.expect_status(200);
    network.psap.answer(&bye, 481);
    assert_eq!(monitor.wait().code(), Some(0));
}

#[test]
fn too_many_tests_are_busy_and_real_calls_are_not() {
    let network = Network::start(&format!("{FRONT_DOOR}\ntest_calls.per_source_per_minute = 2"));
    for status in [200, 200, 486] {
        network.dial(&test().at(EAST));
        network.caller.expect_status(status);
    }
    network.dial(&Invite::sos().at(EAST));
    assert_eq!(network.psap.expect("INVITE").routed_to(), "east");
}

#[test]
fn a_test_call_tells_nobody_where_somebody_else_is() {
    let network = |role: &str| {
        let lab = Lab::default();
        lab.write("devices.csv", "id,latitude,longitude\n+12025550142,40.5123,-99.5\n");
        Network::start_in(
            lab,
            &format!("{role}\nhttp.listen = '$HTTP'\nlis.wiremap = 'devices.csv'"),
        )
    };
    let posing = || test().from("<tel:+12025550142>");
    let door = network(FRONT_DOOR);
    door.dial(&posing());
    assert!(door.caller.expect_status(200).text().contains("Location: withheld"));

    let passed_on = network("").place(&posing());
    assert_eq!(passed_on.routed_to(), "east");
    assert!(!passed_on.text().contains("40.5123") && passed_on.header("Geolocation").is_none());

    let trusting = network(&format!("{FRONT_DOOR}\nsip.trusted_peers = '127.0.0.1'"));
    trusting.dial(&posing());
    assert!(trusting.caller.expect_status(200).text().contains("40.5123"));
}
