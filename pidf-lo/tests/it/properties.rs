use esrp_pidf_lo::{
    CivicAddress, Confidence, Distribution, Location, Polygon, Position, Presence, Shape,
};
use geo::CoordsIter;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::at;

fn position() -> impl Strategy<Value = Position> + Clone {
    (-90.0..=90.0, -180.0..=180.0).prop_map(|(latitude, longitude)| at(latitude, longitude))
}

fn shape() -> impl Strategy<Value = Shape> {
    let numbers = (0.01..2e6, 0.01..2e6, 0.0..360.0, 0.0..360.0);
    (0..8, vec(position(), 3..9), numbers).prop_map(|(kind, ring, (a, b, angle, opening))| {
        let (centre, raised) = (ring[0], ring[0].with_altitude(b));
        let floor = ring.iter().map(|vertex| vertex.with_altitude(a)).collect();
        match kind {
            0 => Shape::Point(raised),
            1 => Shape::circle(centre, a),
            2 => Shape::Sphere { centre: raised, radius: a },
            3 => Shape::Ellipse { centre, semi_major: a + b, semi_minor: b, orientation: angle },
            4 => Shape::Ellipsoid {
                centre: raised,
                semi_major: a + b,
                semi_minor: b,
                vertical: a,
                orientation: angle,
            },
            5 => Shape::ArcBand {
                centre,
                inner_radius: a,
                outer_radius: a + b,
                start_angle: angle,
                opening_angle: opening,
            },
            6 => Shape::Prism { base: Polygon::new(floor, Vec::new()).unwrap(), height: b },
            _ => Shape::Polygon(Polygon::new(ring, Vec::new()).unwrap()),
        }
    })
}

fn presence() -> impl Strategy<Value = Presence> {
    let location = (shape(), any::<String>(), 0.0..110.0).prop_map(|(shape, street, percent)| {
        let mut civic = CivicAddress::new();
        civic.set("country", "SE").unwrap();
        civic.set("RD", &street).unwrap();
        civic.set_extension("urn:x", "gate", &street).unwrap();
        let has_extent = !matches!(shape, Shape::Point(_));
        let mut location = Location::from_shape(shape).with_civic(civic).with_method("A&B");
        location.confidence =
            has_extent.then(|| Confidence::new(percent, Distribution::Rectangular));
        location
    });
    vec(location, 1..3).prop_map(|locations| Presence::new("sip:a&b@example.com", locations))
}

fn assert_on_the_map(shape: &Shape) {
    for coord in shape.area().iter().flat_map(CoordsIter::coords_iter) {
        assert!(coord.x.abs() <= 180.0 && coord.y.abs() <= 90.0, "{shape:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(5491),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_written_reads_back_the_same(presence in presence()) {
        prop_assert_eq!(Presence::parse(presence.to_xml().as_bytes()), Ok(presence));
    }

    #[test]
    fn every_area_lies_on_the_map(shape in shape()) {
        assert_on_the_map(&shape);
    }

    #[test]
    fn damaged_document_is_an_error_or_a_usable_location(
        presence in presence(),
        edits in vec((any::<Index>(), 0..12usize, select(vec![
            &b""[..], b"<", b">", b"</", b"/>", b"&", b"&#", b"\"", b"=", b",", b":", b"-", b" ",
            b"e99", b"N", b"\0", b"\xFF", b"\xC3\xA9", b"<!--", b"<![CDATA[", b"<!DOCTYPE [", b"<?",
        ])), 1..6),
    ) {
        let mut bytes = presence.to_xml().into_bytes();
        for (at, length, junk) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + length), junk.iter().copied());
        }
        if let Ok(read) = Presence::parse(&bytes) {
            read.locations().iter().flat_map(|location| &location.shape).for_each(assert_on_the_map);
            prop_assert!(Presence::parse(read.to_xml().as_bytes()).is_ok());
        }
    }

    #[test]
    fn random_bytes_are_no_location(bytes: Vec<u8>) {
        prop_assert!(Presence::parse(&bytes).is_err());
    }
}
