use esrp_lost::{BoundaryIndex, ServiceUrn};
use serde_json::json;

use crate::maps::*;

#[test]
fn urns_are_normalised_and_classified() {
    for (text, normal, emergency, test, parent) in [
        ("URN:Service:SOS", "urn:service:sos", true, false, None),
        ("urn:service:sos.Fire", "urn:service:sos.fire", true, false, Some("urn:service:sos")),
        ("urn:service:test:sos", "urn:service:test.sos", true, true, None),
        (
            "urn:service:test:sos.gas",
            "urn:service:test.sos.gas",
            true,
            true,
            Some("urn:service:test.sos"),
        ),
        ("urn:emergency:service:a_b", "urn:emergency:service:a_b", true, false, None),
        ("urn:service:sosx", "urn:service:sosx", false, false, None),
        ("urn:service:test.counseling", "urn:service:test.counseling", false, true, None),
    ] {
        let service = urn(text);
        assert_eq!(json!(service), json!(normal));
        assert_eq!((service.is_emergency(), service.is_test()), (emergency, test), "{text}");
        assert_eq!(service.parent(), parent.map(urn), "{text}");
    }
}

#[test]
fn other_text_is_not_a_service_urn() {
    let long = format!("urn:service:{}", "s".repeat(200));
    for text in ["", "sip:911@a", "urn:service:", "urn:service:sos..x", "urn:service:sos<", &long] {
        assert!(text.parse::<ServiceUrn>().is_err(), "{text}");
    }
}

#[test]
fn the_nearest_service_on_offer_stands_in() {
    const SOS: &str = "urn:service:sos";
    const FIRE: &str = "urn:service:sos.fire";
    const TEST: &str = "urn:service:test.sos";
    const PSAP: &str = "urn:emergency:service:responder.psap";
    const NENA_FIRE: &str = "urn:emergency:service:sos.fire";
    let cases: [(&str, &[&str], Option<&str>); 14] = [
        (FIRE, &[SOS, FIRE], Some(FIRE)),
        ("urn:service:sos.fire.forest", &[SOS, FIRE], Some(FIRE)),
        ("urn:service:sos.police", &[SOS, FIRE], Some(SOS)),
        (SOS, &[FIRE, TEST], None),
        (TEST, &[SOS, TEST], Some(TEST)),
        ("urn:service:test.sos.fire", &[SOS, FIRE], Some(FIRE)),
        ("urn:service:test.sos.fire", &[FIRE, TEST], Some(TEST)),
        (SOS, &[PSAP], Some(PSAP)),
        (SOS, &["urn:emergency:service:sos.psap"], Some("urn:emergency:service:sos.psap")),
        (FIRE, &[PSAP, SOS], Some(SOS)),
        (PSAP, &[PSAP, SOS], Some(PSAP)),
        (FIRE, &[NENA_FIRE, SOS], Some(NENA_FIRE)),
        ("urn:emergency:service:responder.police", &[SOS], Some(SOS)),
        ("urn:service:counseling", &[SOS], None),
    ];
    for (asked, offered, expected) in cases {
        let square = [area("a", &[rectangle(1.0, 1.0, 2.0, 2.0)])];
        let layers: Vec<_> =
            offered.iter().map(|s| named(layer(&square)).service(urn(s))).collect();
        let found = BoundaryIndex::load(&layers).unwrap().find(&urn(asked), &point([1.5, 1.5]));
        let found = found.map(|found| (found.mapping.service.clone(), found.substituted));
        assert_eq!(found, expected.map(|s| (urn(s), s != asked)), "{asked} among {offered:?}");
    }
}

#[test]
fn a_sub_service_falls_back_outside_its_own_boundaries() {
    let fire = named(layer(&[area("fire", &[rectangle(1.0, 1.0, 2.0, 2.0)])]));
    let all = named(layer(&[area("all", &[rectangle(1.0, 1.0, 4.0, 2.0)])]));
    let service = urn("urn:service:sos.fire");
    let index = BoundaryIndex::load(&[fire.service(service.clone()), all]).unwrap();
    let uri = |at| index.find(&service, &point(at)).unwrap().mapping.uris[0].clone();
    assert_eq!(
        [uri([1.5, 1.5]), uri([3.0, 1.5])],
        ["sip:fire@psap.example", "sip:all@psap.example"]
    );
    for (at, name) in [([1.99, 1.5], "fire"), ([2.05, 1.5], "all"), ([0.95, 1.5], "fire")] {
        let found = index.find(&service, &circle(at, 10_000.0)).unwrap();
        assert_eq!(found.mapping.uris[0], format!("sip:{name}@psap.example"), "{at:?}");
    }
}
