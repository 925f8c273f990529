use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::Arc;

use esrp_held_lis::LocationType::{Civic, Geodetic, LocationUri};
use esrp_held_lis::{
    Client, Dereference, DeviceIdentity, Error, ErrorCode, Lis, LisSettings, Located,
    LocationRequest, LocationType, Source,
};

use crate::client::run;
use crate::shared;
use crate::world::{DESK, LIFETIME, MOBILE, World, at, circle, id, lis, report, stranger, trusted};

const GET: Dereference<'_> = Dereference::Get { accept: None };

fn answer(lis: &Lis, client: Client, body: &str) -> String {
    run(lis.answer(&World, client, body.as_bytes(), at(0)))
}

pub(crate) fn ask(lis: &Lis, client: Client, request: &LocationRequest) -> Result<Located, Error> {
    Located::parse(answer(lis, client, &request.to_xml()).as_bytes())
}

fn about(device: &str) -> LocationRequest {
    LocationRequest::default().with_device([id(device)])
}

fn own() -> Client {
    Client::new("[::ffff:192.0.2.7]:4000".parse().unwrap())
}

#[test]
fn types_come_as_asked_and_in_order() {
    let types = |device, types: &[LocationType], exact| {
        let mut request = about(device).with_types(types.iter().copied());
        request.exact = exact;
        let located = ask(&lis(false).0, trusted(), &request)?;
        let values = located.presence.iter().flat_map(|presence| presence.locations());
        let values = values.map(|value| if value.shape.is_some() { Geodetic } else { Civic });
        Ok(values.chain(located.uris.first().map(|_| LocationUri)).collect::<Vec<_>>())
    };
    assert_eq!(types(DESK, &[], true), Ok(vec![Geodetic, Civic, LocationUri]));
    for wanted in [&[Civic, Geodetic][..], &[Geodetic], &[LocationUri], &[Civic, LocationUri]] {
        assert_eq!(types(DESK, wanted, true).unwrap(), wanted);
    }
    assert_eq!(types("192.0.2.7", &[Civic], false), Ok(vec![Geodetic]));
    assert_eq!(
        types("192.0.2.7", &[Civic], true),
        Err(Error::Refused(ErrorCode::CannotProvideLiType))
    );
    assert_eq!(types("imei:490154203237518", &[LocationUri], true), Ok(vec![LocationUri]));
}

#[test]
fn each_fault_has_its_error() {
    let request = |inside| format!("<locationRequest>{inside}</locationRequest>");
    for (body, code) in [
        (String::new(), ErrorCode::RequestError),
        (" ".repeat(70_000), ErrorCode::RequestError),
        ("<locationRequest>".into(), ErrorCode::XmlError),
        ("<locationRequest responseTime='soon'/>".into(), ErrorCode::XmlError),
        (request("<locationType>postal</locationType>"), ErrorCode::XmlError),
        ("<findService/>".into(), ErrorCode::UnsupportedMessage),
        (request("<device/>"), ErrorCode::BadIdentifier),
        (request("<device><duid>00</duid></device>"), ErrorCode::BadIdentifier),
        (request("<device><ip v='4'>1.2</ip></device>"), ErrorCode::BadIdentifier),
        (about(MOBILE).to_xml(), ErrorCode::LocationUnknown),
        (request("<other/>"), ErrorCode::NotLocatable),
    ] {
        let reply = answer(&lis(false).0, trusted(), &body);
        assert_eq!(Located::parse(reply.as_bytes()), Err(Error::Refused(code)), "{body}");
    }
}

#[test]
fn a_device_gets_its_own_location_and_no_other() {
    let (lis, _) = lis(false);
    assert!(ask(&lis, own(), &LocationRequest::default()).unwrap().presence.is_some());
    assert!(ask(&lis, own(), &about("192.0.2.7")).unwrap().presence.is_some());
    let refusal = answer(&lis, stranger(), &about(MOBILE).to_xml());
    assert!(refusal.contains("badIdentifier"));
    assert_eq!(answer(&lis, stranger(), &about(DESK).to_xml()), refusal);
    assert_eq!(answer(&lis, stranger(), &about("192.0.2.7").to_xml()), refusal);
    let both = LocationRequest::default().with_device([id("192.0.2.7"), id(DESK)]);
    assert_eq!(answer(&lis, own(), &both.to_xml()), refusal);
}

#[test]
fn a_reference_survives_a_restart_and_gives_the_newest_location() {
    let devices =
        [id(MOBILE), id("2001:db8::1"), id("00:11:22:33:44:55"), DeviceIdentity::UdpPort(9)];
    let reference = lis(false).0.reference(&devices, at(0));
    assert_eq!(reference.url, format!("https://lis.example.com/location/{}", reference.token));
    let (lis, reports) = lis(false);
    assert_eq!(lis.open(&reference.token, at(1)), Some((devices.into(), at(7200))));
    let get = || run(lis.dereference(&World, stranger(), &reference.token, GET, at(9))).body;
    assert!(get().contains("locationUnknown"));
    reports.add(report(MOBILE, Source::Radio, circle("40.1,-74.1", 400.0), 1), LIFETIME, at(1));
    assert!(get().contains("40.1 -74.1"));
    reports.add(report(MOBILE, Source::Aml, circle("40.101,-74.1", 8.0), 8), LIFETIME, at(8));
    assert!(get().contains("40.101 -74.1") && !get().contains("locationURI"));
}

#[test]
fn the_longest_token_still_opens() {
    let (lis, _) = lis(false);
    let token = lis.reference(&vec![id(DESK); 100], at(0)).token;
    assert_eq!(lis.open(&token, at(0)).unwrap().0.len(), 23);
}

#[test]
fn guessed_altered_and_expired_tokens_look_alike() {
    let (lis, _) = lis(false);
    let token = lis.reference(&[id(DESK)], at(0)).token;
    let get =
        |token: &str, seconds| run(lis.dereference(&World, trusted(), token, GET, at(seconds)));
    let expired = get(&token, 7200);
    assert_eq!((get(&token, 7199).status, expired.status), (200, 404));
    let other = Lis::new(LisSettings::new("https://lis.example.com", [8; 32]), Arc::default());
    assert_eq!(get(&other.reference(&[id(DESK)], at(0)).token, 0), expired);
    for index in 0..token.len() {
        let mut altered = token.clone().into_bytes();
        altered[index] = if altered[index] == b'A' { b'B' } else { b'A' };
        assert_eq!(get(str::from_utf8(&altered).unwrap(), 0), expired);
        assert_eq!(get(token.get(..index).unwrap(), 0), expired);
    }
}

#[test]
fn a_dereference_negotiates_its_form_and_names_no_device() {
    let (lis, _) = lis(false);
    let token = lis.reference(&[id("192.0.2.7")], at(0)).token;
    let send = |request| run(lis.dereference(&World, trusted(), &token, request, at(0)));
    let kind = |accept| send(Dereference::Get { accept: Some(accept) }).content_type;
    assert_eq!(kind("application/pidf+xml,application/held+xml;q=0.5"), "application/pidf+xml");
    assert_eq!(kind("application/pidf+xml;q=0, */*"), "application/held+xml");
    let named = about(DESK).to_xml();
    assert!(send(Dereference::Post(named.as_bytes())).body.contains("badIdentifier"));
    let uri =
        b"<locationRequest><locationType exact='true'>locationURI</locationType></locationRequest>";
    assert!(send(Dereference::Post(uri)).body.contains("cannotProvideLiType"));
}

#[test]
fn routes_fall_back_to_the_parent_service_and_then_the_default() {
    let routed = |device| {
        ask(&lis(false).0, trusted(), &about(device).with_routing("urn:service:sos.fire")).unwrap()
    };
    let found = routed(DESK);
    assert_eq!(found.routes[0].service, "urn:service:sos");
    assert_eq!(found.routes[0].uris, ["sip:west@example.com", "sips:west@example.com"]);
    let lost = routed("192.0.2.7");
    assert_eq!(lost.routes, []);
    assert_eq!(lost.default_routes[0].uris, ["sip:default@example.com"]);
}

#[test]
fn answers_validate_against_the_schema() {
    let (Some(schema), Some(samples)) = (shared("schemas/held.xsd"), shared("samples/held")) else {
        return;
    };
    let all = [DESK, "imei:4901542032375142", "imsi:310260123456789", "00:11:22:33:44:55", "::1"];
    let mut requests =
        vec![about(DESK).with_device(all.map(id)).with_routing("urn:service:sos").to_xml()];
    for name in ["", "_for_locationURI", "_with_device_URI"] {
        let text = std::fs::read_to_string(samples.join(format!("Location_request{name}.xml")));
        requests.push(text.unwrap().replace("DEVICE_URI", DESK));
    }
    requests.push("<broken".into());
    let mut client = own();
    client.trusted = true;
    for (request, hide) in requests.iter().flat_map(|request| [(request, false), (request, true)]) {
        let reply = answer(&lis(hide).0, client, request);
        assert_eq!(Located::parse(reply.as_bytes()).is_ok(), request != "<broken", "{reply}");
        let mut xmllint = Command::new("xmllint");
        xmllint.args(["--noout", "--nonet", "--schema"]).arg(&schema).arg("-");
        let Ok(mut child) = xmllint.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn() else {
            return println!("skipped: xmllint is absent");
        };
        child.stdin.take().unwrap().write_all(reply.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
