use esrp_held_lis::Source::{Aml, Cell, Radio, Wiremap};
use esrp_held_lis::{DeviceIdentity, Report, Reports};

use crate::world::{DESK, LIFETIME, MOBILE, World, at, circle, desk, id, lis, report};

const HERE: &str = "40.81,-74.43";

#[test]
fn reports_match_any_spelling_until_they_expire() {
    for (reported, asked) in [
        (MOBILE, "sip:2025550123@carrier.example"),
        ("imei:490154203237518", "imei:4901542032375142"),
        ("imsi:310260123456789", "imsi:310260123456789"),
        ("sip:ann@Example.com", "sips:ann@example.com;transport=tcp"),
        ("192.0.2.9", "192.0.2.9"),
    ] {
        let reports = Reports::new();
        assert!(reports.add(report(reported, Aml, desk(), 0), LIFETIME, at(0)));
        assert_eq!(reports.about(&[id(asked)], at(599)).len(), 1, "{asked}");
        assert_eq!(reports.about(&[id(asked)], at(600)), []);
        assert_eq!(reports.about(&[id("+13035550123")], at(1)), []);
    }
}

#[test]
fn names_that_many_devices_share_match_nobody() {
    let masked = DeviceIdentity::Imsi("310260XXXXXXXXX".into());
    let shared = [
        "imsi:310260000000000",
        "imsi:310260",
        "imei:000000000000000",
        "sip:anonymous@anonymous.invalid",
        "112",
    ];
    for device in shared.map(id).into_iter().chain([masked]) {
        let report = Report::new(vec![device], Some(desk()), Aml, at(0));
        assert!(!Reports::new().add(report, LIFETIME, at(0)));
    }
}

#[test]
fn another_phone_behind_the_same_address_does_not_match() {
    let reports = Reports::new();
    let devices = vec![id(MOBILE), id("192.0.2.9")];
    reports.add(Report::new(devices, Some(desk()), Aml, at(0)), LIFETIME, at(0));
    assert_eq!(reports.about(&[id("+12025550199"), id("192.0.2.9")], at(1)), []);
}

#[test]
fn only_a_newer_fix_replaces_a_fix() {
    let reports = Reports::new();
    let fix = |seconds| report(MOBILE, Aml, desk(), seconds);
    let none = |seconds| Report::new(vec![id(MOBILE)], None, Aml, at(seconds));
    let kept =
        [none(9), fix(5), none(10), fix(4), fix(6)].map(|r| reports.add(r, LIFETIME, at(10)));
    assert_eq!(kept, [true, true, false, false, true]);
    assert_eq!(reports.about(&[id(MOBILE)], at(11)), [fix(6)]);
    assert_eq!(fix(6).key(), "aml tel:+12025550123");
}

#[test]
fn the_first_report_goes_when_the_table_is_full() {
    let reports = Reports::new();
    let device = |n: u32| vec![DeviceIdentity::Ip(n.to_be_bytes().into())];
    for n in 1..=100_001 {
        let report = Report::new(device(n), None, Aml, at(0));
        reports.add(report, LIFETIME, at(0));
    }
    assert_eq!([1, 2].map(|n| reports.about(&device(n), at(0)).len()), [0, 1]);
}

#[test]
fn the_stored_form_of_a_report_is_stable() {
    let fix = report(MOBILE, Radio, desk(), 0);
    assert_eq!(serde_json::from_str::<Report>(&serde_json::to_string(&fix).unwrap()).unwrap(), fix);
    let stored = r#"{"devices":[{"uri":"tel:+12025550123"}],"location":null,"source":"radio","measured":"2027-01-15T08:00:00Z"}"#;
    let no_fix = Report::new(vec![id(MOBILE)], None, Radio, at(0));
    assert_eq!(serde_json::from_str::<Report>(stored).unwrap(), no_fix);
}

#[test]
fn sources_are_chosen_by_freshness_and_accuracy() {
    let (lis, reports) = lis(false);
    let source = |names: &[&str], seconds| {
        let devices: Vec<_> = names.iter().map(|name| id(name)).collect();
        lis.locate(&World, &devices, at(seconds)).unwrap().source
    };
    let (near, far) = ("cell:40.81,-74.43", "cell:41.5,-74.43");
    assert_eq!(lis.locate(&World, &[id("192.0.2.7"), id(DESK)], at(0)).unwrap().location, desk());
    assert_eq!(source(&["192.0.2.7", near], 0), Cell);
    assert_eq!(source(&[DESK, near], 0), Wiremap);
    assert_eq!(source(&[DESK, far], 0), Cell);

    reports.add(report(MOBILE, Aml, circle(HERE, 10.0), 0), LIFETIME, at(0));
    reports.add(report(MOBILE, Radio, circle(HERE, 300.0), 20), LIFETIME, at(20));
    assert_eq!(source(&[MOBILE, DESK, near], 20), Aml);
    assert_eq!(source(&[MOBILE, far], 200), Cell);
    reports.add(report(MOBILE, Radio, circle(HERE, 300.0), 400), LIFETIME, at(400));
    assert_eq!(source(&[MOBILE, near], 400), Radio);
}

#[test]
fn the_cell_in_a_reference_does_not_overrule_a_later_fix() {
    let (lis, reports) = lis(false);
    let token = lis.reference(&[id(MOBILE), id("cell:41.5,-74.43")], at(0)).token;
    reports.add(report(MOBILE, Aml, circle(HERE, 10.0), 300), LIFETIME, at(300));
    let (devices, expires) = lis.open(&token, at(500)).unwrap();
    assert_eq!(lis.locate_referenced(&World, &devices, expires, at(500)).unwrap().source, Aml);
}
