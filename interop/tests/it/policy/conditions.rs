//! Each condition, as `esrp explain` judges it.

use esrp_interop::{Invite, Lab};
use serde_json::{Value, json};

use super::{HOP, condition, explain, policy, rule};

const TRUSTED: &str = "127.0.0.1";
const STRANGER: &str = "127.0.0.2";
const YES: Option<bool> = Some(true);
const NO: Option<bool> = Some(false);
/// Cannot be evaluated, so it fails negated too.
const UNKNOWN: Option<bool> = None;

/// Tries each condition as it is and negated, and returns the decision.
#[track_caller]
fn judge(invite: &Invite, source: &str, cases: &[(&str, Value, Option<bool>)]) -> Value {
    let (mut rules, mut expected) = (Vec::new(), Vec::new());
    for (kind, members, outcome) in cases {
        for negation in [false, true] {
            let mut condition = condition(kind, members.clone());
            condition["negation"] = negation.into();
            let log = json!({ "actionType": "LogAction", "message": "matched" });
            let id = condition.to_string();
            rules.push(rule(&id, 1000 - rules.len(), &[condition], &[log]));
            expected.push((id, *outcome == Some(!negation)));
        }
    }
    let lab = Lab::default();
    lab.write("policy.json", policy("Origination", "", &rules).to_string());
    let decision = explain(&lab, "default_location = 'geo:40.5,-100.5'", invite, source);
    let tried = decision["policy"]["rules"].as_array().unwrap();
    assert_eq!(tried.len(), expected.len());
    for (tried, (id, matched)) in tried.iter().zip(expected) {
        assert_eq!((&tried["rule"], &tried["matched"]), (&json!(id), &json!(matched)), "{tried}");
    }
    decision
}

fn west() -> Invite {
    Invite::sos().at("40.5 -100.5")
}

fn is(operator: &str, content: &str) -> Value {
    json!({ "operator": operator, "content": content })
}

fn header(field: &str, operator: &str, content: &str) -> Value {
    json!({ "field": field, "operator": operator, "content": content })
}

#[test]
fn rules_see_how_a_call_arrived_and_where_it_is_mapped() {
    let invite = Invite::to("sip:911@example.com").at("40.5 -100.5");
    let invite = invite.header("Route: <sip:Wireless@esrp.example.net;lr>");
    let invite = invite.header("Accept-Language: fr, ES").header("s: Fire");
    let period = |end: &str| json!({ "dateStart": "2000-01-01T00:00:00Z", "dateEnd": end });
    judge(
        &invite,
        TRUSTED,
        &[
            ("TimePeriod", period("2999-01-01T00:00:00-05:00"), YES),
            ("TimePeriod", period("2001-01-01T00:00:00-05:00"), NO),
            ("SipHeader", header("accept-language", "EQ", "es"), YES),
            ("SipHeader", header("Accept-Language", "EQ", "e"), NO),
            ("SipHeader", header("Subject", "SS", "IR"), YES),
            ("SipHeader", header("Subject", "IS", "missing"), NO),
            ("SipHeader", header("Organization", "IS", "missing"), YES),
            ("RequestUri", is("EQ", "sip:911@example.com"), YES),
            ("RequestUri", is("EQ", "urn:service:sos"), YES),
            ("RequestUri", is("NE", "urn:service:sos"), NO),
            ("IncomingQueue", is("EQ", "sip:wireless@esrp.example.net"), YES),
            ("IncomingQueue", is("SS", "wireline"), NO),
            ("CallSource", is("EQ", "127.0.0.1"), YES),
            ("CallSource", is("SS", "carrier"), NO),
            ("NormalNextHop", is("EQ", &format!("sip:west@{HOP};lr")), YES),
            ("NormalNextHop", is("SS", "east"), NO),
            ("LostServiceUrn", json!({ "urn": "urn:emergency:service:sos.psap" }), YES),
            ("LostServiceUrn", json!({ "urn": "urn:service:counseling" }), NO),
        ],
    );
}

#[test]
fn a_queue_is_the_same_with_either_scheme_and_with_sips_own_ports() {
    judge(
        &west().header("Route: <sips:wireless@esrp.example.net:5061;lr>"),
        TRUSTED,
        &[
            ("IncomingQueue", is("EQ", "sip:wireless@esrp.example.net"), YES),
            ("IncomingQueue", is("NE", "sip:wireless@esrp.example.net:5060"), NO),
            ("IncomingQueue", is("EQ", "sips:wireless@esrp.example.net:5070"), NO),
            ("IncomingQueue", is("SS", "sips:"), YES),
            ("NormalNextHop", is("EQ", &format!("sips:west@{HOP}")), YES),
            ("NormalNextHop", is("NE", "sip:west@127.0.0.1"), YES),
        ],
    );
}

#[test]
fn only_a_trusted_peers_claims_count() {
    let invite = west()
        .header("P-Asserted-Identity: <tel:+12025550123;verstat=TN-Validation-Passed>")
        .header("Call-Info: <urn:emergency:suspicion:80>;purpose=emergency-CallSuspicion");
    for (source, believed) in [(TRUSTED, true), (STRANGER, false)] {
        judge(
            &invite,
            source,
            &[
                ("CallSuspicion", json!({ "scoreFrom": 70, "scoreTo": 80 }), Some(believed)),
                ("CallSuspicion", json!({ "scoreFrom": 0, "scoreTo": 79 }), Some(!believed)),
                (
                    "CallingNumberVerificationStatus",
                    is("EQ", "TN-Validation-Passed"),
                    Some(believed),
                ),
                ("CallingNumberVerificationStatus", is("NE", "No-TN-Validation"), Some(believed)),
                ("SipHeader", header("P-Asserted-Identity", "SS", "555"), Some(believed)),
                ("CallSource", is("EQ", "127.0.0.1"), Some(believed)),
            ],
        );
    }
}

#[test]
fn rules_see_media_and_languages() {
    let sdp = "v=0\r\nm=audio 9 RTP/AVP 0\r\na=hlang-send:de es-MX en\r\nm=video 0 RTP/AVP 31\r\n\
               m=text 9 RTP/AVP 98\r\na=hlang-recv:fr\r\n";
    let prefers =
        |test: &str| json!({ "langAudioPref": { "langList": "en,es", "langTest": test } });
    judge(
        &Invite::sos().method("INVITE").part("application/sdp", "", sdp),
        TRUSTED,
        &[
            ("SdpOffer", json!({ "audio": true, "rtt": true, "text": true, "im": false }), YES),
            ("SdpOffer", json!({ "audio": true, "video": true }), NO),
            ("SdpOffer", json!({ "langAudio": ["ja", "es"], "langText": ["fr"] }), YES),
            ("SdpOffer", json!({ "langAudio": ["fr", "e"] }), NO),
            ("SdpOffer", prefers("es"), YES),
            ("SdpOffer", prefers("en"), NO),
            ("MimeBody", json!({ "mimeList": ["text/plain", "Application/SDP"] }), YES),
            ("MimeBody", json!({ "mimeList": ["application/*"] }), YES),
            ("MimeBody", json!({ "mimeList": ["text/*"] }), NO),
        ],
    );
}

fn circle(position: &str) -> Value {
    let lo = format!(
        "<Circle srsName='urn:ogc:def:crs:EPSG::4326'><pos>{position}</pos>\
         <radius uom='urn:ogc:def:uom:EPSG::9001'>1000</radius></Circle>"
    );
    json!({ "location": { "profile": "geodetic", "lo": lo } })
}

fn town(name: &str) -> Value {
    let lo = format!("<civicAddress><A3>{name}</A3></civicAddress>");
    json!({ "location": { "profile": "civic", "lo": lo } })
}

#[test]
fn rules_see_the_callers_place() {
    judge(
        &west(),
        TRUSTED,
        &[
            ("Location", circle("40.508 -100.5"), YES),
            // Inside the circle's box, but not the circle.
            ("Location", circle("40.508 -100.51"), NO),
            ("Location", town("Curtis"), UNKNOWN),
        ],
    );
    let address = "<ca:civicAddress><ca:country>US</ca:country><ca:A1>NE</ca:A1>\
                   <ca:A3>CURTIS</ca:A3></ca:civicAddress>";
    let cases = [("Location", town("Curtis"), YES), ("Location", town("Maywood"), NO)];
    judge(&Invite::sos().located(address), TRUSTED, &cases);
}

#[test]
fn rules_see_elements_of_a_body_part() {
    let xml = "<r xmlns:v='urn:x'><v:speed>80</v:speed><car><make>Volvo</make></car>\
               <at>2030-01-01T12:00:00Z</at></r>";
    let invite = west().part("application/x+xml", "", xml).part("text/xml", "", "<cut");
    let part = |element: &str, operator: &str, content: &str| {
        json!({ "contentType": "application/x+xml", "element": element,
                "operator": operator, "content": content })
    };
    judge(
        &invite,
        TRUSTED,
        &[
            ("BodyPart", part("speed", "GT", "9"), YES),
            ("BodyPart", part("speed", "GT", "80"), NO),
            ("BodyPart", part("speed", "GE", "80"), YES),
            ("BodyPart", part("speed", "LT", "80"), NO),
            ("BodyPart", part("v:speed", "LE", "80"), YES),
            ("BodyPart", part("at", "LT", "2030-01-01T08:00:00-05:00"), YES),
            ("BodyPart", part("car/make", "EQ", "volvo"), YES),
            ("BodyPart", part("r/make", "exists", ""), NO),
            ("BodyPart", part("colour", "missing", ""), YES),
            ("BodyPart", part("colour", "NE", "red"), NO),
            (
                "BodyPart",
                json!({ "contentType": "text/xml", "element": "a", "operator": "missing" }),
                UNKNOWN,
            ),
        ],
    );
}

#[test]
fn what_cannot_be_evaluated_is_false_and_noted() {
    let state = |key: &str| json!({ key: format!("sip:q@{HOP}"), "condition": "NE", "value": "x" });
    let decision = judge(
        &Invite::sos().method("INVITE"),
        TRUSTED,
        &[
            ("QueueState", state("queue"), UNKNOWN),
            ("ServiceState", state("service"), UNKNOWN),
            ("SecurityPosture", state("service"), UNKNOWN),
            ("SdpOffer", json!({ "audio": true }), UNKNOWN),
            // The default location is there, but the caller need not be.
            ("Location", circle("40.5 -100.5"), UNKNOWN),
        ],
    );
    let notes = decision["notes"].as_array().unwrap();
    assert_eq!(notes.iter().filter(|note| note["step"] == "policy").count(), 5, "{notes:?}");
    assert_eq!(super::targets(&decision), ["west", "default"]);
}

#[test]
fn rules_see_additional_data() {
    let xml = "<EmergencyCallData.ServiceInfo \
               xmlns='urn:ietf:params:xml:ns:EmergencyCallData:ServiceInfo'>\
               <DataProviderReference>a@example.com</DataProviderReference>\
               <ServiceType>VOIP</ServiceType><ServiceMobility>Nomadic</ServiceMobility>\
               </EmergencyCallData.ServiceInfo>";
    let invite = west()
        .header("Call-Info: <cid:s@example.com>;purpose=EmergencyCallData.ServiceInfo")
        .header("Call-Info: <cid:gone@example.com>;purpose=EmergencyCallData.DeviceInfo")
        .part("application/EmergencyCallData.ServiceInfo+xml", "s@example.com", xml);
    let data = |kind: &str, element: &str, operator: &str, content: &str| json!({ "type": kind, "element": element, "operator": operator, "content": content });
    judge(
        &invite,
        TRUSTED,
        &[
            (
                "AdditionalData",
                data("EmergencyCallData.ServiceInfo", "ServiceType", "EQ", "voip"),
                YES,
            ),
            ("AdditionalData", data("ServiceInfo", "ServiceMobility", "EQ", "Fixed"), NO),
            ("AdditionalData", data("ServiceInfo", "", "exists", ""), YES),
            ("AdditionalData", data("SubscriberInfo", "", "exists", ""), NO),
            ("AdditionalData", data("DeviceInfo", "DeviceMfgr", "missing", ""), UNKNOWN),
        ],
    );
}

#[test]
fn rules_see_an_alert() {
    let xml = "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>S-1</identifier>\
               <sender>sip:sensor@example.com</sender><sent>2030-01-01T00:00:00-00:00</sent>\
               <status>Actual</status><msgType>Alert</msgType><scope>Private</scope>\
               <addresses>fire-desk</addresses><info><category>Fire</category><event>Smoke</event>\
               <urgency>Immediate</urgency><severity>Severe</severity><certainty>Likely</certainty>\
               <eventCode><valueName>SAME</valueName><value>FRW</value></eventCode></info></alert>";
    let message = Invite::sos().method("MESSAGE").at("40.5 -100.5");
    let message = message
        .header("Call-Info: <cid:c@example.com>;purpose=EmergencyCallData.cap")
        .part("application/EmergencyCallData.cap+xml", "c@example.com", xml);
    let cap =
        |tag: &str, content: &str| json!({ "tag": tag, "operator": "SS", "content": content });
    judge(
        &message,
        TRUSTED,
        &[
            ("Cap", cap("Identifier", "s-1"), YES),
            ("Cap", cap("Sender", "sensor@"), YES),
            ("Cap", cap("Address", "fire"), YES),
            ("Cap", cap("InfoEventCode", "FRW"), YES),
            ("Cap", cap("InfoEventCode", "SAME"), NO),
            ("Cap", cap("InfoValueName", "SAME"), YES),
            ("Cap", json!({ "tag": "Sender", "nonInteractive": true }), YES),
            ("Cap", json!({ "tag": "Sender", "nonInteractive": false }), NO),
        ],
    );
}
