use std::collections::HashSet;

use esrp_held_lis::{Dereference, LocationRequest, Surroundings};

use crate::client::run;
use crate::server::ask;
use crate::world::{DESK, World, at, circle, desk, id, lis, stranger, trusted};

#[test]
fn only_a_psap_gets_the_exact_location() {
    let (lis, _) = lis(true);
    let located =
        ask(&lis, trusted(), &LocationRequest::emergency_routing().with_device([id(DESK)]))
            .unwrap();
    let token = located.uris[0].rsplit('/').next().unwrap();
    let get = |client| {
        run(lis.dereference(&World, client, token, Dereference::Get { accept: None }, at(1))).body
    };
    for rough in [located.presence.as_ref().unwrap().to_xml(), get(trusted())] {
        assert!(rough.contains("Polygon") && rough.contains("Dover"), "{rough}");
        assert!(!rough.contains("Elm") && !rough.contains("40.8123 "), "{rough}");
    }
    let mut psap = stranger();
    psap.psap = true;
    let exact = get(psap);
    assert!(exact.contains("Elm") && exact.contains("40.8123 "), "{exact}");
    assert_eq!(lis.visible(&World, desk(), true), Some(desk()));
}

#[test]
fn places_far_from_a_boundary_share_a_few_answers() {
    let ((lis, _), mut random) = (lis(true), fastrand::Rng::with_seed(2));
    let answers = (0..300).map(|_| {
        let place = format!("{},{}", 40.5 + random.f64() / 20.0, -75.0 + random.f64() / 20.0);
        format!("{:?}", lis.visible(&World, circle(&place, random.f64() * 99.0), false).unwrap())
    });
    assert!(answers.collect::<HashSet<_>>().len() <= 4);
}

#[test]
fn places_beside_a_boundary_keep_their_psap() {
    let (lis, _) = lis(true);
    for step in -200..200 {
        let exact = circle(&format!("40.5,{}", -74.0 + (f64::from(step) + 0.5) * 5e-5), 1.0);
        let rough = lis.visible(&World, exact.clone(), false).unwrap();
        assert!(World.same_psap(&exact, &rough));
    }
}
