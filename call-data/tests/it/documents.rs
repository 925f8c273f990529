use esrp_call_data::{Alert, Block, Card, Content, Error, Kind, ProviderInfo};
use esrp_pidf_lo::Shape;

fn alert(xml: &str) -> Alert {
    let Ok(Content::Alert(alert)) = Content::read(&Kind::Cap, xml.as_bytes(), None) else {
        panic!("{xml}")
    };
    alert
}

fn area(outline: &str) -> Alert {
    alert(&format!("<alert><info><area>{outline}</area></info></alert>"))
}

#[test]
fn a_circle_is_in_kilometres_and_with_no_radius_is_a_point() {
    let centre = "40.5,-100.5".parse().unwrap();
    assert_eq!(area("<circle>40.5, -100.5 1.5</circle>").areas, [Shape::circle(centre, 1500.0)]);
    assert_eq!(area("<circle>40.5,-100.5 0</circle>").areas, [Shape::Point(centre)]);
    for bad in ["-100.5,40.5 1", "0,0 1", "40,-100 NaN", "40,-100 -1", "40,5,-100,5 1", "here"] {
        let alert = area(&format!("<circle>{bad}</circle>"));
        assert_eq!((alert.areas.len(), alert.faults.len()), (0, 1), "{bad}");
    }
}

#[test]
fn a_cut_off_alert_keeps_its_whole_shapes_only() {
    let cut = alert("<alert><info><area><circle>40.5,-100.5 1</circle><circle>40.5,-10");
    assert_eq!((cut.areas.len(), cut.faults.len()), (1, 1));
    assert!(matches!(Content::read(&Kind::Cap, b"<alert><ident", None), Err(Error::Xml(_))));
}

#[test]
fn references_and_quoted_incidents_are_split() {
    let alert = alert(
        "<alert><references>a@x,1,2026-01-01T00:00:00-00:00\n b@x,2,t</references>\
         <incidents>one \"two words\" three</incidents></alert>",
    );
    let ids: Vec<_> = alert.references.iter().map(|id| (&*id.sender, &*id.identifier)).collect();
    assert_eq!(ids, [("a@x", "1"), ("b@x", "2")]);
    assert_eq!(alert.incidents, ["one", "two words", "three"]);
}

#[test]
fn a_written_block_reads_back_whatever_its_label() {
    let mut info = ProviderInfo::default();
    info.name = Some("A & <B>".into());
    info.contacts = vec![Card::default().with("fn", "text", "\"Desk\" & co")];
    let block = Block::ProviderInfo(info);
    let read = Content::read(&Kind::Comment, block.to_xml().as_bytes(), None).unwrap();
    assert_eq!(read, Content::Block(block));
}

#[test]
fn a_vehicles_data_types_are_read_under_either_name() {
    for name in ["supported-values", "supported-datatypes"] {
        let xml = format!(
            "<EmergencyCallData.Control><capabilities><request action='send-data' {name}='VEDS'/>\
             </capabilities></EmergencyCallData.Control>"
        );
        let Ok(Content::Control(control)) = Content::read(&Kind::Control, xml.as_bytes(), None)
        else {
            panic!("{xml}")
        };
        assert_eq!(control.capabilities[0].supported_values, ["VEDS"]);
    }
}

#[test]
fn kinds_are_known_by_purpose_and_by_media_type() {
    for kind in [Kind::Cap, Kind::Msd, Kind::Veds, Kind::Comment, Kind::Other("Legacy-ESN".into())]
    {
        assert_eq!(Kind::of_purpose(&kind.purpose()).as_ref(), Some(&kind));
        assert_eq!(Kind::of_media_type(&kind.media_type()), Some(kind));
    }
    assert_eq!(Kind::of_media_type("Application/CAP+xml"), Some(Kind::Cap));
    assert_eq!(Kind::of_media_type("application/pidf+xml"), None);
}

#[test]
fn a_crash_position_keeps_the_sign_of_its_degrees() {
    let xml = "<AutomatedCrashNotification><Crash><GeographicCoordinateLatitude>\
        <LatitudeDegreeValue>51.5</LatitudeDegreeValue></GeographicCoordinateLatitude>\
        <GeographicCoordinateLongitude><LongitudeDegreeValue>-0</LongitudeDegreeValue>\
        <LongitudeMinuteValue>30</LongitudeMinuteValue></GeographicCoordinateLongitude>\
        </Crash></AutomatedCrashNotification>";
    let Ok(Content::Crash(crash)) = Content::read(&Kind::Veds, xml.as_bytes(), None) else {
        panic!()
    };
    assert_eq!(crash.position, "51.5,-0.5".parse().ok());
}
