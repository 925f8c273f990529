//! The choice among locations, and damaged documents.

use esrp_pidf_lo::{Error, Presence, Shape, xml};

use crate::{at, document, holder, point};

fn summary(presence: &Presence) -> Vec<String> {
    presence.locations().iter().map(ToString::to_string).collect()
}

#[test]
fn devices_come_before_tuples_before_persons() {
    let holders = [("person", "1 1"), ("tuple", "2 2"), ("device", "3 3"), ("device", "4 4")];
    let presence = document(&holders.map(|(kind, pos)| holder(kind, &point(pos))).concat());
    assert_eq!(summary(&presence.unwrap()), ["point 3,3", "point 4,4", "point 2,2", "point 1,1"]);
}

#[test]
fn unusable_locations_give_way_and_keep_their_reasons() {
    let floor = "<civicAddress><FLR>2</FLR></civicAddress>";
    let holders = [
        holder("device", &point("0 0")),
        holder("device", floor),
        holder("device", "<Polygon><posList>0 0 10 20 10 21</posList></Polygon>"),
        holder("tuple", &(point("91 0") + "<civicAddress><A1>NY</A1></civicAddress>")),
        holder("person", &(point("5 6") + floor)),
    ];
    let presence = document(&holders.concat()).unwrap();
    assert_eq!(summary(&presence), ["A1=NY", "point 5,6; FLR=2"]);
    assert_eq!(
        presence.skipped(),
        [Error::NoFix, Error::EmptyAddress, Error::NoFix, Error::Latitude]
    );
}

#[test]
fn other_peoples_shapes_are_not_the_callers() {
    let offset =
        format!("<relative-location><offset>{}</offset></relative-location>", point("3 4"));
    assert_eq!(document(&holder("tuple", &offset)), Err(Error::NoLocation));
    let mapping = format!("<mapping><serviceBoundary>{}</serviceBoundary></mapping>", point("3 4"));
    assert_eq!(Presence::parse(mapping.as_bytes()), Err(Error::NotPidfLo));
}

#[test]
fn missing_wrappers_are_tolerated() {
    for text in [point("3 4"), format!("<geopriv>{}</geopriv>", point("3 4"))] {
        assert_eq!(summary(&Presence::parse(text.as_bytes()).unwrap()), ["point 3,4"]);
    }
}

#[test]
fn cut_document_gives_the_right_place_or_an_error() {
    let square = "<Polygon><pos>1 1</pos><pos>1 3</pos><pos>3 3</pos><pos>3 1</pos></Polygon>";
    let circle = "<Circle><pos>42.5 -73.25</pos><radius>850</radius></Circle>";
    for (info, end, centre) in
        [(square, "</Polygon>", at(2.0, 2.0)), (circle, "</pos>", at(42.5, -73.25))]
    {
        let text = format!("<presence>{}</presence>", holder("tuple", info));
        let intact_from = text.find(end).unwrap() + end.len();
        for length in 1..text.len() {
            let result = Presence::parse(&text.as_bytes()[..length]);
            let found = result.map(|presence| presence.best().unwrap().shape.clone().unwrap());
            assert!(!matches!(found, Ok(Shape::Circle { radius: ..850.0, .. })));
            let expected =
                if length < intact_from { Err(xml::Error::Truncated.into()) } else { Ok(centre) };
            assert_eq!(found.map(|shape| shape.centre()), expected, "cut at {length}");
        }
    }
}

#[test]
fn damage_elsewhere_leaves_an_intact_location() {
    let presence =
        document(&format!("<note>a<br>b</note></stray>{}", holder("tuple", &point("3 4"))));
    let presence = presence.unwrap();
    assert_eq!(summary(&presence), ["point 3,4"]);
    assert_eq!(presence.skipped(), [xml::Error::MismatchedTag { line: 1 }.into()]);
}

#[test]
fn garbled_document_names_the_cause_and_no_value() {
    let error = document("\n\n</civicAddress></location-info>").unwrap_err();
    assert_eq!(error, xml::Error::MismatchedTag { line: 3 }.into());
    for info in [point("97.531 12"), point("<97.531 12"), point("97.531x 12")] {
        let text = document(&holder("tuple", &info)).unwrap_err().to_string();
        assert!(!text.contains("531"), "{text}");
    }
}

#[test]
fn callers_polygon_is_thinned() {
    let angles = (0..5000).map(|step| f64::from(step) * std::f64::consts::TAU / 5000.0);
    let list: String = angles.map(|a| format!("{} {} ", 40.0 + a.sin(), 9.0 + a.cos())).collect();
    let presence =
        document(&holder("tuple", &format!("<Polygon><posList>{list}</posList></Polygon>")));
    let shape = presence.unwrap().into_locations().remove(0).shape.unwrap();
    assert!(matches!(&shape, Shape::Polygon(polygon) if polygon.exterior().len() == 250));
    assert!(shape.centre().distance_to(&at(40.0, 9.0)) < 1.0);
}

#[test]
fn confidence_is_written_only_beside_a_shape_with_an_extent() {
    for (info, is_written) in [
        ("<Circle><pos>1 2</pos><radius>3</radius></Circle>", true),
        ("<Circle><pos>1 2</pos><radius>0</radius></Circle>", false),
        ("<Point><pos>0 0</pos></Point><civicAddress><A1>NY</A1></civicAddress>", false),
    ] {
        let presence = document(&holder("tuple", &format!("{info}<confidence>68</confidence>")));
        assert_eq!(presence.unwrap().to_xml().contains("<confidence"), is_written, "{info}");
    }
}

#[test]
fn location_serialises_with_named_coordinates() {
    let info = "<Circle><pos>1 2</pos><radius>3</radius></Circle><confidence>68%</confidence>\
        <civicAddress><FLR>4</FLR></civicAddress>";
    let extras = "<method>GPS</method><timestamp>2025-01-02T03:04:05</timestamp>";
    let presence = document(&format!("<tuple>{}{extras}</tuple>", holder("status", info))).unwrap();
    let expected = serde_json::json!({
        "shape": {"type": "circle", "centre": {"latitude": 1.0, "longitude": 2.0}, "radius": 3.0},
        "civic": {"FLR": "4"},
        "confidence": {"percent": 68.0, "distribution": "unknown"},
        "method": "GPS",
        "timestamp": "2025-01-02T03:04:05Z",
    });
    assert_eq!(serde_json::to_value(presence.best()).unwrap(), expected);
}
