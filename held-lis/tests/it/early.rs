//! AML messages and a radio network's estimates.

use std::f64::consts::TAU;
use std::time::{Duration, SystemTime};

use esrp_held_lis::{DeviceIdentity, Reports, aml, radio};
use esrp_pidf_lo::{Degrees, Position, Shape};
use serde_json::{Value, json};

const SMS: &str = "A\"ML=1;lt=+48.20820;lg=+016.37380;rd=14;top=20270115075950;lc=68;pm=W;\
                   si=001010000000000;ei=490154203237518;mcc=001;mnc=01;ml=128";

/// 2027-01-15T08:00:00Z.
fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000)
}

fn imei() -> DeviceIdentity {
    DeviceIdentity::Imei("490154203237518".into())
}

#[test]
fn every_aml_form_gives_the_same_report() {
    let https = "v=1&device_number=%2B12125550100&device_imei=490154203237518&device_imsi=00101XXXXXXXXXX\
        &location_latitude=48.2082&location_longitude=16.3738&location_accuracy=14\
        &location_time=1799999990000&location_confidence=0.68&location_source=wifi";
    let second = "A\"ML=2;en=112;et=1799999985;lo=48.20820,16.37380,14.0;lt=5;lc=68;ls=W;ei=490154203237518;lg=de-AT";
    let gateway = |text| {
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.extend_pairs([("From", "+12125550100"), ("Body", text)]).finish()
    };
    let expected = aml::read(https.as_bytes(), now()).unwrap();
    assert_eq!(expected.devices, [DeviceIdentity::Msisdn("+12125550100".into()), imei()]);
    assert_eq!(expected.measured, now() - Duration::from_secs(10));
    let location = expected.location.as_ref().unwrap();
    assert_eq!(location.to_string(), "circle 48.2082,16.3738 radius 14 m (802.11)");
    for body in [https.replace("%2B", "+"), gateway(SMS), gateway(second)] {
        assert_eq!(aml::read(body.as_bytes(), now()).unwrap(), expected, "{body}");
    }
    let bare = aml::read(SMS.as_bytes(), now()).unwrap();
    assert_eq!((bare.devices, bare.location), (vec![imei()], expected.location));
}

#[test]
fn a_reported_number_keeps_its_country_code() {
    for (reported, caller, expected) in [
        ("%2B6585550123", "tel:+6585550123", 1),
        ("%2B6585550123", "tel:+16585550123", 0),
        ("%2B3725550123", "tel:5550123", 1),
        ("%2B07700900123", "tel:+447700900123", 1),
    ] {
        let report = aml::read(format!("device_number={reported}").as_bytes(), now()).unwrap();
        let reports = Reports::new();
        assert!(reports.add(report, Duration::from_secs(60), now()));
        assert_eq!(reports.about(&[caller.parse().unwrap()], now()).len(), expected, "{caller}");
    }
}

#[test]
fn no_fix_is_a_report_without_a_location() {
    for body in [
        "A\"ML=1;lt=+00.00000;lg=+000.00000;rd=N;lc=0;pm=N;ei=490154203237518",
        "A\"ML=2;et=1799999985;ei=490154203237518;lg=en-US",
        "device_imei=490154203237518&location_latitude=0&location_longitude=0&location_time=0",
        "device_imei=490154203237518&location_latitude=NaN&location_longitude=16",
    ] {
        assert_eq!(aml::read(body.as_bytes(), now()).unwrap().location, None, "{body}");
    }
}

#[test]
fn a_masked_imsi_names_nobody() {
    let read = |imsi| aml::read(format!("A\"ML=1;si={imsi};ei=000000000000000").as_bytes(), now());
    assert!(read("001019000000000").unwrap_err().contains("names no device"));
    assert_eq!(read("001010000000001").unwrap().devices.len(), 1);
}

#[test]
fn a_clock_in_the_future_is_clamped() {
    let report = aml::read(SMS.replace("top=2027", "top=2099").as_bytes(), now()).unwrap();
    assert_eq!(report.measured, now());
    assert_eq!(report.location.unwrap().timestamp.unwrap().as_second(), 1_800_000_000);
}

fn estimate(measurements: &[Value]) -> Result<Shape, String> {
    let json = json!({"imei": "490154203237518", "measurements": measurements}).to_string();
    Ok(radio::read(json.as_bytes(), now())?.location.unwrap().shape.unwrap())
}

#[test]
fn a_peak_sample_is_a_range() {
    for (sample, metres) in [(4, 7.6), (12, 22.9)] {
        let seen = json!({"latitude": 48, "longitude": 16, "peak_sample": sample, "bandwidth_hz": 78.48e6});
        let Ok(Shape::ArcBand { inner_radius, outer_radius, opening_angle: 360.0, .. }) =
            estimate(&[seen])
        else {
            panic!()
        };
        assert!(((inner_radius + outer_radius) / 2.0 - metres).abs() < 0.05);
    }
}

#[test]
fn a_finished_position_is_taken_as_it_is() {
    let json = br#"{"number":"+12125550100","time":"2027-01-15T07:59:58Z",
        "position":{"latitude":48,"longitude":16,"radius":80,"confidence":67}}"#;
    let report = radio::read(json, now()).unwrap();
    assert_eq!(report.measured, now() - Duration::from_secs(2));
    let location = report.location.unwrap();
    assert_eq!(location.to_string(), "circle 48,16 radius 80 m");
    assert_eq!(location.confidence.unwrap().percent(), Some(67.0));
}

#[test]
fn bad_estimates_are_refused_with_the_cause() {
    let at = |latitude: Value, range: f64| json!({"latitude": latitude, "longitude": 16, "range": range});
    for (measurements, cause) in [
        (vec![], "either position or measurements"),
        (vec![at(48.into(), -1.0)], "measurement 1: the range"),
        (vec![at(48.into(), 1.0); 17], "at most 16"),
        (vec![at(48.into(), 1.0), at(8.into(), 1.0)], "too far apart"),
        (vec![at("48.123".into(), 1.0)], "valid: expected f64"),
    ] {
        assert!(estimate(&measurements).unwrap_err().contains(cause), "{cause}");
    }
}

/// Metres east and north of 48,16.
type Offset = (f64, f64);
const METRES_A_DEGREE: Offset = (74_625.4, 111_190.3);

fn place((east, north): Offset) -> Position {
    let (longitude, latitude) = (16.0 + east / METRES_A_DEGREE.0, 48.0 + north / METRES_A_DEGREE.1);
    Position::new(Degrees { latitude, longitude }).unwrap()
}

fn bearing(from: Position, to: Position) -> f64 {
    let east = (to.longitude() - from.longitude()) * METRES_A_DEGREE.0;
    east.atan2((to.latitude() - from.latitude()) * METRES_A_DEGREE.1).to_degrees()
}

fn holds(shape: &Shape, truth: Position) -> bool {
    match *shape {
        Shape::Ellipse { centre, semi_major, semi_minor, orientation } => {
            let (sin, cos) = (bearing(centre, truth) - orientation).to_radians().sin_cos();
            centre.distance_to(&truth) * (cos / semi_major).hypot(sin / semi_minor) <= 1.0
        }
        Shape::ArcBand { centre, inner_radius, outer_radius, start_angle, opening_angle } => {
            (inner_radius..=outer_radius).contains(&centre.distance_to(&truth))
                && (bearing(centre, truth) - start_angle).rem_euclid(360.0) <= opening_angle
        }
        _ => panic!("{shape}"),
    }
}

/// The percentage of 400 handsets that lie inside their estimate.
fn coverage(stations: &[Offset], with_bearings: bool, reflection: f64) -> f64 {
    let mut random = fastrand::Rng::with_seed(7);
    let inside = (0..400).filter(|_| {
        let truth = place((random.f64() * 1000.0 - 500.0, random.f64() * 1000.0 - 500.0));
        let mut noise = || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
        let mut detour = reflection;
        let measure = |station: &Offset| {
            let station = place(*station);
            let range = station.distance_to(&truth) + 20.0 * noise() + std::mem::take(&mut detour);
            json!({
                "latitude": station.latitude(), "longitude": station.longitude(),
                "range": range.max(0.0), "range_error": 20, "bearing_error": 5,
                "bearing": with_bearings.then(|| bearing(station, truth) + 5.0 * noise()),
            })
        };
        holds(&estimate(&stations.iter().map(measure).collect::<Vec<_>>()).unwrap(), truth)
    });
    let percent = inside.count() as f64 / 4.0;
    println!("{stations:?}, bearings {with_bearings}, reflection {reflection}: {percent}%");
    percent
}

const AROUND: [Offset; 4] = [(-900.0, -700.0), (1000.0, -600.0), (100.0, 1100.0), (-800.0, 800.0)];

#[test]
fn stated_confidence_holds_and_is_not_padded() {
    for (count, with_bearings) in [(1, false), (1, true), (2, true), (3, false), (4, false)] {
        let percent = coverage(&AROUND[..count], with_bearings, 0.0);
        assert!((92.5..=98.5).contains(&percent), "{count} stations: {percent}");
    }
}

#[test]
fn confidence_holds_with_a_mirror_solution_or_a_reflection() {
    assert!(coverage(&[(-900.0, 0.0), (900.0, 0.0)], false, 0.0) >= 94.0);
    assert!(coverage(&[(-900.0, 0.0), (0.0, 0.0), (900.0, 0.0)], false, 0.0) >= 94.0);
    assert!(coverage(&AROUND, false, 300.0) >= 94.0);
}
