//! The table of callers, and the list of PSAPs, on a clock of the test's own.

#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use std::time::{Duration, SystemTime};

use esrp_callback::{Basis, Callers, Media, Psap, Record};

const NUMBER: &str = "sip:+12025550123@example.com";
const WINDOW: Duration = Duration::from_secs(1800);

fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

/// A call at second `n` from device `n`, which only claims its name.
fn claiming(n: u16, name: &str) -> Record {
    let mut record = Record::new(n.to_string(), at(n.into()), 10 * WINDOW);
    record.claimed.push(name.into());
    record.contact = Some(format!("sip:phone-{n}@10.0.0.1"));
    record.source = Some([192, 0, n.to_be_bytes()[0], n.to_be_bytes()[1]].into());
    record.sip_call_id = format!("call-{n}");
    record
}

fn proving(n: u16, name: &str) -> Record {
    let mut record = claiming(n, name);
    record.proven = std::mem::take(&mut record.claimed);
    record
}

fn table(capacity: usize, records: impl IntoIterator<Item = Record>) -> Callers {
    let mut callers = Callers::with_capacity(capacity);
    records.into_iter().for_each(|record| drop(callers.insert(record, at(0))));
    callers
}

fn ids(callers: &Callers, uri: &str) -> Vec<String> {
    callers.find(uri, at(1000)).into_iter().flat_map(|it| it.calls).map(|call| call.id).collect()
}

#[test]
fn a_name_is_found_in_any_spelling_and_no_other_is() {
    for (gave, dialled, same) in [
        (NUMBER, "tel:+1-202-555-0123", true),
        (NUMBER, "sip:2025550123;npdi@gateway.example.net;user=phone", true),
        (NUMBER, "SIP:%2B12025550123@[2001:db8::1]:5070", true),
        ("sip:2025550123@pbx", "tel:12025550123", true),
        ("sip:02079460000@pbx", "tel:+442079460000", true),
        ("tel:+81112345678", "tel:0112345678", true),
        ("tel:+390612345678", "tel:0612345678", true),
        ("sip:alice@Example.com", "sips:alice@example.com:5061", true),
        (NUMBER, "tel:+442025550123", false),
        (NUMBER, "tel:5550123", false),
        ("sip:100@a.example", "sip:100@b.example", false),
    ] {
        let found = !ids(&table(9, [claiming(1, gave)]), dialled).is_empty();
        assert_eq!(found, same, "{gave} and {dialled}");
    }
}

#[test]
fn the_window_runs_from_the_end_whichever_version_comes_first() {
    let started = claiming(1, NUMBER);
    let answered = started.clone().answered_by("sip:psap@example.net");
    let versions = [started, answered.clone(), answered.ended(at(600), WINDOW)];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let callers = table(9, order.map(|position| versions[position].clone()));
        assert_eq!(callers.find(NUMBER, at(2399)).unwrap().calls, versions[2..]);
        assert!(callers.find(NUMBER, at(2400)).is_none());
        assert!(callers.in_progress("call-1").is_empty());
    }
}

#[test]
fn a_flood_neither_evicts_nor_captures_a_proven_caller() {
    let flood = (1..500).map(|n| {
        let mut record = if n == 250 { proving(n, NUMBER) } else { claiming(n, NUMBER) };
        record.contact = record.contact.filter(|_| n == 250).or(Some(NUMBER.into()));
        record
    });
    let callers = table(100, flood);
    assert_eq!(ids(&callers, NUMBER), ["250"]);
    assert_eq!(ids(&callers, "sip:phone-250@10.0.0.1:5060;ob"), ["250"]);
}

#[test]
fn of_unproven_rivals_the_first_stays_first() {
    let callers = table(100, (1..500).map(|n| claiming(n, NUMBER)));
    assert_eq!(ids(&callers, NUMBER), ["1", "2", "3"]);
    assert!(callers.find(NUMBER, at(1000)).unwrap().contested);
    let exact = callers.find("sip:phone-50@10.0.0.1", at(1000)).unwrap();
    assert_eq!((exact.basis, exact.contested, &*exact.calls[0].id), (Basis::Exact, false, "50"));
}

#[test]
fn one_address_that_fills_the_table_gives_way_to_others() {
    let flood = (1..200).map(|n| {
        let mut record = claiming(n, "sip:flood@example.com");
        record.source = Some([198, 51, 100, 1].into());
        record
    });
    let mut callers = table(100, flood);
    assert_eq!(callers.insert(claiming(300, NUMBER), at(300)).as_deref(), Some("100"));
    assert_eq!(ids(&callers, NUMBER), ["300"]);
    assert_eq!(callers.insert(claiming(301, NUMBER), at(99_999)), None, "expired ones make room");
}

#[test]
fn a_gruu_picks_one_of_a_subscribers_devices_and_otherwise_the_latest_is_first() {
    let callers = table(
        9,
        [1, 2].map(|n| {
            let mut record = proving(n, NUMBER);
            record.contact = Some(format!("{NUMBER};gr=urn:uuid:{n}"));
            record
        }),
    );
    assert_eq!(ids(&callers, NUMBER), ["2", "1"]);
    assert_eq!(ids(&callers, &format!("{NUMBER};gr=urn:uuid:1")), ["1", "2"]);
}

#[test]
fn the_stored_form_stays_readable() {
    let json = r#"{"id":"a","revision":2,"started_ms":1000,"expires_ms":9000,"ended":true,
        "call_id":"urn:x","sip_call_id":"c","proven":["tel:+12025550123"],"claimed":[],
        "contact":"sip:a@10.0.0.1","source":"192.0.2.1","flow":"f","proxied":false,
        "psap":"sip:p@example.net","media":["audio","text"]}"#;
    let record: Record = serde_json::from_str(json).unwrap();
    assert_eq!((record.expires(), record.media.to_string()), (at(9), "audio,text".into()));
    assert_eq!(serde_json::json!(record), serde_json::from_str::<serde_json::Value>(json).unwrap());
}

#[test]
fn a_listed_psap_covers_only_itself() {
    for (listed, uri, covered) in [
        ("sip:*@psap.example.net", "sips:desk@PSAP.example.net:5061", true),
        ("sip:*@psap.example.net", "sip:desk@psap.example.net.example.com", false),
        ("sip:*@psap.example.net", "sip:psap.example.net@example.com", false),
        ("sip:desk@psap.example.net", "sip:other@psap.example.net", false),
        ("+1 202 555 0100", "sip:2025550100@carrier.example;user=phone", true),
        ("tel:+12025550100", "tel:+442025550100", false),
    ] {
        assert_eq!(listed.parse::<Psap>().unwrap().matches(uri), covered, "{listed} and {uri}");
    }
    for bad in ["", "*", "sip:*@*", "sip:psap.example.net", "tel:+1202*", "sip:a*@example.net"] {
        assert!(bad.parse::<Psap>().is_err(), "{bad}");
    }
}

#[test]
fn a_psaps_number_needs_its_country_code() {
    for national in ["tel:2025550100", "12025550100", "02079460000", "sip:2025550100@example.net"] {
        let error = national.parse::<Psap>().unwrap_err().to_string();
        assert!(error.contains("plus and country code"), "{national}: {error}");
    }
    for good in ["sip:+12025550100@example.net", "sip:100@example.net"] {
        assert!(good.parse::<Psap>().is_ok(), "{good}");
    }
}

#[test]
fn media_differ_only_when_both_are_known() {
    let voice = Media::of_sdp(b"v=0\nm=audio 9 RTP/AVP 0\nm=video 0 RTP/AVP 31\n");
    assert!(!voice.differs_from(&Media::of_sdp(b"m=audio 4000 RTP/SAVP 8\r\n")));
    assert!(!voice.differs_from(&Media::of_sdp(b"")));
    assert!(voice.differs_from(&Media::message()));
}
