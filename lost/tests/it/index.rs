use std::f64::consts::TAU;

use esrp_lost::{BoundaryIndex, ServiceUrn};
use esrp_pidf_lo::Location;
use geo::{Area, BooleanOps, Contains};
use serde_json::json;

use crate::maps::*;

fn neighbours() -> BoundaryIndex {
    index(&[
        area("west", &[rectangle(10.0, 50.0, 11.0, 51.0)]),
        area("east", &[rectangle(11.0, 50.0, 12.0, 51.0)]),
    ])
}

fn overlap(index: &BoundaryIndex, location: &Location) -> f64 {
    index.find(&ServiceUrn::sos(), location).and_then(|found| found.overlap).unwrap_or(0.0)
}

/// A ring around 20°E on the equator whose distance from there varies at random.
fn star(random: &mut fastrand::Rng, vertices: u32) -> Ring {
    let vertex = |step| {
        let (sin, cos) = (TAU * f64::from(step) / f64::from(vertices)).sin_cos();
        let radius = 0.2 + random.f64() * 0.8;
        [20.0 + radius * cos, radius * sin]
    };
    let mut ring: Ring = (0..vertices).map(vertex).collect();
    ring.push(ring[0]);
    ring
}

#[test]
fn holes_and_parts_count_whichever_way_they_wind() {
    for turns in 0..8 {
        let turn = |bit: u8, mut ring: Ring| {
            if turns & bit != 0 {
                ring.reverse();
            }
            ring
        };
        let mainland =
            vec![turn(1, rectangle(1.0, 1.0, 9.0, 9.0)), turn(2, rectangle(3.0, 3.0, 7.0, 7.0))];
        let island_in_lake = vec![turn(4, rectangle(4.0, 4.0, 5.0, 5.0))];
        let index = index(&[feature(json!({"name": "a"}), &[mainland, island_in_lake])]);
        let names = [2.0, 3.5, 4.5, 9.5].map(|x| name_at(&index, &point([x, x])));
        assert_eq!(names, ["a", "", "a", ""]);
        assert_eq!(name_at(&index, &circle([6.0, 6.0], 1000.0)), "");
        assert_eq!(index.warnings(), []);
    }
}

#[test]
fn overlapping_parts_leave_no_gap() {
    let parts = [vec![rectangle(1.0, 1.0, 3.0, 3.0)], vec![rectangle(2.0, 2.0, 4.0, 4.0)]];
    let index = index(&[feature(json!({"name": "a"}), &parts)]);
    assert_eq!(name_at(&index, &point([2.5, 2.5])), "a");
}

#[test]
fn a_point_on_any_border_has_a_boundary() {
    // The second has a vertex on the shared edge that the first lacks, so rounding leaves a crack.
    let index = index(&[
        area("a", &[vec![[1.1, 1.3], [4.7, 8.9], [1.1, 8.9], [1.1, 1.3]]]),
        area("b", &[vec![[1.1, 1.3], [4.7, 1.3], [4.7, 8.9], [2.3, 3.833_333_33], [1.1, 1.3]]]),
    ]);
    for step in 0..=1000 {
        let t = f64::from(step) / 1000.0;
        let (x, y) = (1.1 + 3.6 * t, 1.3 + 7.6 * t);
        for at in [[x, y], [x, 8.9], [x, 1.3], [4.7, y], [1.1, y]] {
            assert_ne!(name_at(&index, &point(at)), "", "{at:?}");
        }
    }
    assert_eq!(name_at(&index, &point([4.700_01, 2.0])), "");
}

#[test]
fn the_smallest_of_overlapping_boundaries_wins_in_any_order() {
    let county = area("county", &[rectangle(1.0, 1.0, 5.0, 5.0)]);
    let city = area("city", &[vec![[2.0, 2.0], [4.0, 2.0], [2.0, 4.0], [2.0, 2.0]]]);
    for index in [index(&[county.clone(), city.clone()]), index(&[city, county])] {
        for inside in [point([2.5, 2.5]), circle([2.5, 2.5], 10.0), circle([2.9, 2.9], 14_000.0)] {
            assert_eq!(name_at(&index, &inside), "city");
        }
        let mostly_inside = circle([2.9, 2.9], 30_000.0);
        assert_eq!(name_at(&index, &mostly_inside), "city");
        assert!((0.7..0.9).contains(&overlap(&index, &mostly_inside)));
        assert_eq!(name_at(&index, &circle([3.05, 3.05], 30_000.0)), "county");
    }
}

#[test]
fn of_identical_boundaries_the_first_wins() {
    let index =
        index(&["first", "second"].map(|name| area(name, &[rectangle(1.0, 1.0, 2.0, 2.0)])));
    for location in [point([1.5, 1.5]), circle([1.5, 1.5], 10.0), circle([1.0, 1.5], 10.0)] {
        assert_eq!(name_at(&index, &location), "first");
    }
}

#[test]
fn boundaries_at_the_180th_meridian_work_however_they_are_drawn() {
    let split =
        [vec![rectangle(179.0, 50.0, 180.0, 52.0)], vec![rectangle(-180.0, 50.0, -179.0, 52.0)]];
    for drawn in [
        feature(json!({"name": "a"}), &split),
        area("a", &[rectangle(179.0, 50.0, -179.0, 52.0)]),
        area("a", &[rectangle(179.0, 50.0, 181.0, 52.0)]),
        area("a", &[rectangle(-181.0, 50.0, -179.0, 52.0)]),
    ] {
        let index = index(&[drawn]);
        let names =
            [179.5, 180.0, -180.0, -179.5, 178.0, 1.0].map(|x| name_at(&index, &point([x, 51.0])));
        assert_eq!(names, ["a", "a", "a", "a", "", ""]);
        assert!(overlap(&index, &circle([179.999, 51.0], 5000.0)) > 0.999);
        let across = polygon(rectangle(179.5, 50.5, -178.5, 51.5));
        assert!((overlap(&index, &across) - 0.75).abs() < 1e-6);
    }
}

#[test]
fn a_box_around_the_world_holds_everything() {
    let index = index(&[area("world", &[rectangle(-180.0, -90.0, 180.0, 90.0)])]);
    for at in [[1.0, 1.0], [180.0, 5.0], [-170.0, 90.0]] {
        assert_eq!(name_at(&index, &point(at)), "world");
        assert_eq!(name_at(&index, &circle(at, 300_000.0)), "world");
    }
}

#[test]
fn a_shape_goes_where_most_of_it_lies() {
    let index = index(&[
        area("west", &[rectangle(10.0, 50.0, 11.0, 51.0)]),
        area("strip", &[rectangle(11.0, 50.0, 11.01, 51.0)]),
        area("east", &[rectangle(11.01, 50.0, 12.0, 51.0)]),
    ]);
    assert_eq!(name_at(&index, &point([11.002, 50.5])), "strip");
    assert_eq!(name_at(&index, &circle([11.002, 50.5], 5000.0)), "west");
    assert_eq!(name_at(&index, &circle([12.01, 50.5], 5000.0)), "east");
    assert_eq!(name_at(&index, &circle([12.1, 50.5], 5000.0)), "");
    assert!((overlap(&index, &polygon(rectangle(10.7, 50.2, 11.1, 50.4))) - 0.75).abs() < 1e-6);
}

#[test]
fn tangled_and_detailed_shapes_still_go_where_most_of_them_lies() {
    let bow_tie = vec![[10.7, 50.2], [11.1, 50.4], [11.1, 50.2], [10.7, 50.4]];
    assert!((overlap(&neighbours(), &polygon(bow_tie)) - 0.625).abs() < 1e-3);
    let mut random = fastrand::Rng::with_seed(1);
    let scribble =
        (0..300).map(|_| [10.9 + random.f64() * 0.4, 50.2 + random.f64() * 0.2]).collect();
    let round = (0..20_000).map(|step| (TAU * f64::from(step) / 20_000.0).sin_cos());
    let round = round.map(|(sin, cos)| [11.05 + 0.2 * cos, 50.5 + 0.2 * sin]).collect();
    let spike = |step: u32| {
        let (sin, cos) = (TAU * f64::from(step) / 256.0).sin_cos();
        let radius = if step.is_multiple_of(2) { 0.2 } else { 0.01 };
        [11.05 + radius * cos, 50.5 + radius * sin]
    };
    for ring in [scribble, round, (0..256).map(spike).collect()] {
        assert_eq!(name_at(&neighbours(), &polygon(ring)), "east");
    }
}

#[test]
fn a_shape_over_thousands_of_boundaries_goes_to_the_largest() {
    let cell = |n: u32| {
        let (x, y) = (10.0 + f64::from(n % 50) / 50.0, 40.0 + f64::from(n / 50) / 50.0);
        area("cell", &[rectangle(x, y, x + 0.02, y + 0.02)])
    };
    let large = area("large", &[rectangle(11.0, 40.0, 11.1, 40.1)]);
    let index = index(&(0..2500).map(cell).chain([large]).collect::<Vec<_>>());
    assert_eq!(name_at(&index, &circle([10.5, 40.5], 4_000_000.0)), "large");
}

#[test]
fn points_and_overlaps_agree_with_plain_geometry() {
    let mut random = fastrand::Rng::with_seed(5222);
    for vertices in [3, 7, 8, 9, 16, 17, 100, 777] {
        let ring = star(&mut random, vertices);
        let plain = geo::Polygon::new(ring.clone().into(), Vec::new());
        let index = index(&[area("star", &[ring])]);
        for round in 0..400 {
            let [x, y] = [19.0 + 2.0 * random.f64(), 2.0 * random.f64() - 1.0];
            let inside = plain.contains(&geo::Point::new(x, y));
            assert_eq!(name_at(&index, &point([x, y])) == "star", inside, "{vertices}: {x} {y}");
            if round % 10 == 0 {
                let location = circle([x, y], 100.0 + 30_000.0 * random.f64());
                let disc = location.shape.as_ref().unwrap().area().unwrap();
                let share = disc.intersection(&plain).unsigned_area() / disc.unsigned_area();
                assert!((overlap(&index, &location) - share).abs() < 1e-3, "{vertices}: {x} {y}");
            }
        }
    }
}
