//! LoST Sync between replicas, with messages passed by hand.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use esrp_lost::{BoundaryIndex, Change, Layer, Peering, Replica, ServiceUrn, SyncError};
use esrp_pidf_lo::{Location, Shape};
use serde_json::json;

use crate::maps;

const A: &str = "a.example";
const B: &str = "b.example";
const C: &str = "c.example";

fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000)
}

/// One layer for each square, all of one name. A square is a degree east of its longitude.
fn squares(squares: &[(u8, &str)]) -> Arc<BoundaryIndex> {
    let layer = |(w, user): &(u8, &str)| {
        let e = w + 1;
        let map = format!(
            r#"{{"type": "Feature", "properties": {{}}, "geometry": {{"type": "Polygon",
            "coordinates": [[[{w},0],[{e},0],[{e},1],[{w},1],[{w},0]]]}}}}"#
        );
        Layer::from_geojson("squares", map.into_bytes()).uri(format!("sip:{user}@psap.example"))
    };
    Arc::new(BoundaryIndex::load(&squares.iter().map(layer).collect::<Vec<_>>()).unwrap())
}

fn replica(name: &str, own: &[(u8, &str)]) -> Replica {
    Replica::new(name, squares(own), now())
}

fn peer(name: &str) -> Peering {
    Peering::new(name, &[name])
}

fn user_at(replica: &Replica, longitude: f64) -> Option<String> {
    let place = Shape::circle(format!("0.5,{longitude}").parse().unwrap(), 1.0);
    let found = replica.index().find(&ServiceUrn::sos(), &Location::from_shape(place))?;
    Some(found.mapping.uris[0].split([':', '@']).nth(1)?.to_owned())
}

/// Returns the changes, and how many mappings the reply had.
fn pull(to: &mut Replica, link: &mut Peering, from: &mut Replica) -> (Vec<Change>, usize) {
    let reply = from.answer(&peer("z.example"), to.pull(link).as_bytes(), now()).body;
    (to.pull_answered(link, reply.as_bytes(), now()).unwrap(), reply.matches("<mapping ").count())
}

fn push(from: &Replica, link: &mut Peering, to: &mut Replica) {
    for _ in 0..10 {
        let Some(push) = from.next_push(link) else { return };
        let reply = to.answer(&peer(&A.to_uppercase()), push.body.as_bytes(), now()).body;
        link.push_answered(push, reply.as_bytes()).unwrap();
    }
    panic!("the pushing does not end");
}

fn mapping(source: &str, id: &str, year: u32, content: &str) -> String {
    format!(
        "<mapping source='{source}' sourceId='{id}' lastUpdated='{year}-01-01T00:00:00Z' \
         expires='NO-EXPIRATION'>{content}</mapping>"
    )
}

fn strip(service: &str, west: f64, east: f64, user: &str) -> String {
    format!(
        "<service>urn:service:{service}</service><serviceBoundary><Polygon><exterior><LinearRing>\
         <posList>0 {west} 0 {east} 1 {east} 1 {west} 0 {west}</posList></LinearRing></exterior>\
         </Polygon></serviceBoundary><uri>sip:{user}@psap.example</uri>"
    )
}

fn send(to: &mut Replica, mappings: &[String]) -> (Result<Vec<Change>, SyncError>, String) {
    let message = format!("<pushMappings>{}</pushMappings>", mappings.concat());
    let answer = to.answer(&peer(A), message.as_bytes(), now());
    (answer.outcome, answer.body)
}

fn alarms(changes: &[Change]) -> Vec<String> {
    changes.iter().filter(|change| change.changes_contact()).map(Change::to_string).collect()
}

#[test]
fn pull_brings_only_what_is_missing_though_layers_repeat_their_ids() {
    let (mut a, mut b) = (replica(A, &[(0, "x"), (1, "y")]), replica(B, &[(2, "z")]));
    let (changes, sent) = pull(&mut b, &mut peer(A), &mut a);
    assert_eq!((changes.len(), sent, alarms(&changes).len()), (2, 2, 0));
    assert_eq!([0.5, 1.5, 2.5].map(|x| user_at(&b, x).unwrap()), ["x", "y", "z"]);
    assert_eq!(pull(&mut b, &mut peer(A), &mut a).1, 0);
}

#[test]
fn own_change_is_newer_even_if_the_clock_went_back_and_the_rest_keeps_its_date() {
    let (mut a, mut b) = (replica(A, &[(0, "x"), (1, "y")]), replica(B, &[]));
    pull(&mut b, &mut peer(A), &mut a);
    let (own, earlier) = (squares(&[(0, "x"), (1, "new")]), now() - Duration::from_secs(60));
    let mut a = Replica::restore(A, own, a.snapshot().as_bytes(), &[B], earlier).unwrap();
    let (changes, sent) = pull(&mut b, &mut peer(A), &mut a);
    assert_eq!((sent, user_at(&b, 1.5).unwrap().as_str()), (1, "new"));
    let [alarm] = &alarms(&changes)[..] else { panic!("{changes:?}") };
    assert!(alarm.contains("sip:y@") && alarm.contains("sip:new@"), "{alarm}");
}

#[test]
fn deletion_reaches_pullers_through_a_relay_even_if_the_source_forgot_it() {
    let (mut b, mut c) = (replica(B, &[]), replica(C, &[]));
    let mut relay = Peering::new(B, &[A, B]);
    for (own, expected) in [(&[(0, "x"), (1, "y")][..], Some("y")), (&[(0, "x")], None)] {
        pull(&mut b, &mut peer(A), &mut replica(A, own));
        pull(&mut c, &mut relay, &mut b);
        assert_eq!(user_at(&c, 1.5).as_deref(), expected);
        assert_eq!(user_at(&c, 0.5).as_deref(), Some("x"));
    }
}

#[test]
fn push_deletes_and_ends_also_where_the_peer_never_had_the_mapping() {
    let mut a = replica(A, &[(0, "x"), (1, "y")]);
    let (mut b, mut c, mut link) = (replica(B, &[]), replica(C, &[]), peer(B));
    push(&a, &mut link, &mut b);
    assert_eq!(b.index().len(), 2);
    a.rebase(squares(&[(0, "x")]), now());
    push(&a, &mut link, &mut b);
    push(&a, &mut peer(C), &mut c);
    assert_eq!((b.index().len(), c.index().len()), (1, 1));
}

#[test]
fn only_a_newer_version_replaces_or_revives_a_mapping() {
    let mut b = replica(B, &[]);
    for (year, user, expected) in [
        (2010, "x", Some("x")),
        (2010, "same", Some("x")),
        (2009, "older", Some("x")),
        (2009, "", Some("x")),
        (2010, "", None),
        (2010, "x", None),
        (2011, "newer", Some("newer")),
    ] {
        let content = if user.is_empty() { String::new() } else { strip("sos", 0.0, 1.0, user) };
        send(&mut b, &[mapping(A, "1", year, &content)]).0.unwrap();
        assert_eq!(user_at(&b, 0.5).as_deref(), expected, "{year} {user}");
    }
}

#[test]
fn one_bad_mapping_refuses_the_whole_message() {
    let good = strip("sos", 0.0, 1.0, "x");
    let half = good.replace("</serviceBoundary>", "<Polygon/></serviceBoundary>");
    for (bad, error) in [
        (mapping(C, "2", 2020, &good), "<forbidden"),
        (mapping(B, "2", 2020, &good), "<forbidden"),
        (mapping(A, "2", 2020, ""), "notDeleted"),
        (mapping(A, "2", 2999, &good), "<badRequest"),
        (mapping(A, "", 2020, &good), "<badRequest"),
        (mapping(A, "2", 2020, &good.replace("sip:", "")), "<badRequest"),
        (mapping(A, "2", 2020, &half), "<badRequest"),
        (mapping(A, "2", 2020, "<service>urn:service:sos</service>"), "<badRequest"),
        ("<mapping".into(), "<badRequest"),
    ] {
        let mut b = replica(B, &[]);
        let (outcome, body) = send(&mut b, &[mapping(A, "1", 2020, &good), bad]);
        assert!(outcome.is_err() && body.contains(error), "{body}");
        assert!(b.index().is_empty());
    }
}

#[test]
fn pull_leaves_foreign_sources_and_is_not_sent_them_again() {
    let (mut b, mut c, mut link) = (replica(B, &[(1, "y")]), replica(C, &[]), peer(B));
    pull(&mut b, &mut peer(A), &mut replica(A, &[(0, "x")]));
    assert_eq!(pull(&mut c, &mut link, &mut b).1, 2);
    assert_eq!((user_at(&c, 0.5), link.declined_sources()), (None, vec![A]));
    assert_eq!(pull(&mut c, &mut link, &mut b).1, 0);
}

#[test]
fn any_claim_on_a_served_area_is_reported_and_a_neighbour_is_not() {
    for (content, expected) in [
        (strip("sos", 1.2, 1.3, "inside"), 1),
        (strip("sos", 0.0, 9.0, "around"), 1),
        (strip("sos.police", 1.9, 3.0, "police"), 1),
        (strip("sos", 2.0, 3.0, "beside"), 0),
        (strip("sos", 1.2, 1.3, "ours"), 0),
        (strip("counseling", 1.0, 2.0, "unrelated"), 0),
    ] {
        // Whether it is there at once, or moves in later.
        for moves in [false, true] {
            let mut b = replica(B, &[(1, "ours")]);
            if moves {
                let far = content.replace(" 1 ", " -1 ");
                send(&mut b, &[mapping(A, "1", 2019, &far)]).0.unwrap();
            }
            let changes = send(&mut b, &[mapping(A, "1", 2020, &content)]).0.unwrap();
            assert_eq!(alarms(&changes).len(), expected, "{content} {moves}");
            assert!(alarms(&changes).iter().all(|alarm| alarm.contains("sip:ours@")));
        }
    }
}

#[test]
fn civic_coverage_region_is_kept_and_a_claim_on_it_is_reported() {
    let civic = |fields: &str, uri: &str| {
        format!(
            "<service>urn:service:sos</service><serviceBoundary profile='civic'><civicAddress>\
             {fields}</civicAddress></serviceBoundary>{uri}"
        )
    };
    let mut b = replica(B, &[]);
    send(&mut b, &[mapping(A, "1", 2020, &civic("<country>FI</country>", "<uri/>"))]).0.unwrap();
    let mut b = Replica::restore(B, squares(&[]), b.snapshot().as_bytes(), &[A], now()).unwrap();
    assert_eq!(b.index().boundaries().next().unwrap().server(), Some(A));
    for (country, expected) in [("FI", 1), ("SE", 0)] {
        let town = civic(&format!("<country>{country}</country><A3>X</A3>"), "<uri>sip:x@y</uri>");
        let changes = send(&mut b, &[mapping(A, country, 2020, &town)]).0.unwrap();
        assert_eq!(alarms(&changes).len(), expected);
    }
}

#[test]
fn snapshot_keeps_only_configured_sources_and_refuses_other_formats() {
    let mut b = replica(B, &[]);
    pull(&mut b, &mut peer(A), &mut replica(A, &[(0, "x")]));
    let restored = |text: &str, source| {
        let replica = Replica::restore(B, squares(&[]), text.as_bytes(), &[source], now());
        replica.ok().map(|replica| replica.index().len())
    };
    let text = b.snapshot();
    assert_eq!((restored(&text, A), restored(&text, C)), (Some(1), Some(0)));
    assert_eq!(restored(&text.replace("version=\"1\"", "version=\"2\""), A), None);
    assert_eq!(restored(text.split_at(text.len() / 2).0, A), None);
}

#[test]
fn source_with_too_many_mappings_is_refused() {
    let content = "<service>urn:service:sos</service>\
        <serviceBoundary><civicAddress><A1>x</A1></civicAddress></serviceBoundary>";
    let many: Vec<_> = (0..=50_000).map(|id| mapping(A, &id.to_string(), 2020, content)).collect();
    let mut b = replica(B, &[]);
    assert!(send(&mut b, &many).1.contains("50001 mappings"));
    assert!(b.index().is_empty());
}

#[test]
fn a_peer_gets_a_boundary_only_while_it_is_in_force() {
    let dated = |name: &str, effective: &str, expire: &str| {
        let fields = json!({"name": name, "Effective": effective, "Expire": expire});
        maps::feature(fields, &[vec![maps::rectangle(0.0, 0.0, 1.0, 1.0)]])
    };
    let features = [dated("old", "", "2028-01-01"), dated("new", "2028-01-01", "")];
    let own = Arc::new(maps::index(&features));
    let (mut a, mut b, mut link) = (Replica::new(A, own.clone(), now()), replica(B, &[]), peer(A));
    pull(&mut b, &mut link, &mut a);
    assert_eq!((b.index().len(), user_at(&b, 0.5).as_deref()), (1, Some("old")));

    let hour = own.next_change(now()).unwrap();
    a.rebase(own, hour);
    let reply = a.answer(&peer(B), b.pull(&link).as_bytes(), hour).body;
    b.pull_answered(&mut link, reply.as_bytes(), hour).unwrap();
    assert_eq!((b.index().len(), user_at(&b, 0.5).as_deref()), (1, Some("new")));
}
