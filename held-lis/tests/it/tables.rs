//! The wiremap, its edits and the cell table.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use esrp_held_lis::cells::{Cells, cell_of};
use esrp_held_lis::wiremap::{Edits, Wiremap};
use esrp_pidf_lo::Shape;
use serde_json::json;

fn saved<T>(bytes: impl AsRef<[u8]>, load: fn(&Path) -> T) -> T {
    static FILES: AtomicUsize = AtomicUsize::new(0);
    let name = format!("{}-{}.csv", std::process::id(), FILES.fetch_add(1, Ordering::Relaxed));
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, bytes).unwrap();
    let loaded = load(&path);
    std::fs::remove_file(path).unwrap();
    loaded
}

/// A wiremap in which the nth id is in room n.
fn rooms(ids: &[&str]) -> Wiremap {
    let rows: String = ids.iter().zip(1..).map(|(id, n)| format!("{id},40.7,-74,{n}\n")).collect();
    saved(format!("id,lat,lon,room\n{rows}"), Wiremap::load).unwrap()
}

fn room(edits: &Edits, map: &Wiremap, device: &str) -> Option<usize> {
    edits.find(map, &device.parse().unwrap())?.civic?.get("ROOM")?.parse().ok()
}

fn in_room(number: usize) -> Vec<u8> {
    json!({"lat": 40.7, "lon": -74, "Room": number}).to_string().into()
}

#[test]
fn spreadsheet_variants_give_the_same_answer() {
    let plain =
        "id,latitude,longitude,radius,country,A3\n+43 1 5550100,48.2,16.37,7.5,AT,Mödling\n";
    let german =
        "ID;Lat;Long;Radius (m);Country;City\r\n'+43 1 5550100;48,2;16,37;7,5;at;Mödling\r\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let variants = [
        plain.into(),
        format!("\u{FEFF}sep=;\r\n{german}").into(),
        format!("Phones, by site;;\r\n\r\n{german};;;;;\r\n{german}").into(),
        plain.replace('\n', "\r").into(),
        plain.replace("+43 1 5550100", "=\"004315550100\"").into(),
        utf16(&format!("\u{FEFF}{}", plain.replace(',', "\t"))),
        utf16(plain),
        encoding_rs::WINDOWS_1252.encode(german).0.into(),
    ];
    for (number, bytes) in variants.iter().enumerate() {
        let map = saved(bytes, Wiremap::load).unwrap();
        assert_eq!(
            map.find(&"tel:+4315550100".parse().unwrap()).unwrap().to_string(),
            "circle 48.2,16.37 radius 7.5 m; country=AT, A3=Mödling (Wiremap)"
        );
        assert_eq!(map.warnings().concat().contains("Windows-1252"), number == 7);
    }
}

#[test]
fn every_error_names_its_row_and_column() {
    let file = "Phones\r\n\r\nid,Lat,Lon,radius,country,room\r\n\
        100,40.7,-74,,,\"two\r\nlines\"\r\n\r\n1.2E+10,95,-74,,,\r\n10.0.0.256,40.7,,,,\r\n\
        101,40,7,-74,0,5,US,1\r\n102,40.7,-74,\"1,500\",USA,\r\n103,,,,,\r\n-866,0,0,,,\r\n\
        100,41,-74,,,\r\n104,40.7,-74,,,\"Lobby\r\n105,40.7,-74,,,\r\n";
    let expected = [
        "row 6, column id: the spreadsheet turned",
        "row 6, column Lat: must be",
        "row 7, column id: is not a valid IP",
        "row 7, column Lon: is empty",
        "row 8, column 8: the header has only 6",
        "row 9, column radius: 1,500 may be",
        "row 9, column country: must be",
        "row 10, column Lat: there is no place",
        "row 11, column id: the spreadsheet worked",
        "row 11, column Lat: 0,0",
        "row 13, column 6: a quotation mark",
        "row 12, column id: row 4 puts",
    ];
    let errors = saved(file, Wiremap::load).unwrap_err();
    assert_eq!(errors.len(), expected.len(), "{errors:#?}");
    for (error, expected) in errors.iter().zip(expected) {
        assert!(error.contains(&format!(".csv, {expected}")), "{error}");
    }
}

#[test]
fn unusable_files_are_refused_with_the_cause() {
    for (file, cause) in [
        (String::new(), "no header"),
        ("PK\x03\x04".into(), "workbook"),
        ("phone,lat,lon\n".into(), "no column `id`"),
        ("id,lat,latitude\n".into(), "means the same"),
        ("id,lat,lon,room\n100,40.7,-7".into(), "ends in the middle"),
        ("id,lat,lon\n+12125550100,40,-74\n(212) 555-0100,41,-74\n".into(), "row 2 puts"),
        (format!("id,lat,lon\n{}", "x,1,1\n".repeat(60)), "and 10 more errors"),
    ] {
        let errors = saved(file, Wiremap::load).unwrap_err();
        assert!(errors.last().unwrap().contains(cause), "{errors:?}");
    }
}

#[test]
fn mixed_encodings_are_refused() {
    let file = b"id,country,city\n100,AT,M\xC3\xB6dling\n101,AT,M\xF6dling\n";
    assert!(saved(file, Wiremap::load).unwrap_err()[0].contains("line 3 is not UTF-8"));
}

#[test]
fn whole_numbers_lose_the_decimals_that_an_export_added() {
    let map = saved("id,country,HNO,FLR,room\n100.0,AT,12.0,-1.0,1.00\n", Wiremap::load).unwrap();
    let found = map.find(&"100".parse().unwrap()).unwrap();
    assert_eq!(found.to_string(), "country=AT, HNO=12, FLR=-1, ROOM=1.00 (Wiremap)");
}

#[test]
fn devices_match_in_any_spelling_and_never_by_guess() {
    let map = rooms(&[
        "sip:desk@Example.com",
        "(212) 555-0100",
        "sip:+12125550101@pbx.example.com",
        "10.0.0.0/8",
        "10.1.0.0/255.255.0.0",
        "10.1.2.3",
        "2001:db8::/32",
        "0011.22aa.bbcc",
        "+1 646 555 0199",
        "+44 646 555 0199",
        "sip:4711@a.example.com",
        "tel:+12125550100;ext=12",
    ]);
    for (device, expected) in [
        ("sips:desk@example.COM:5061;transport=tls", Some(1)),
        ("sip:desk@example.org", None),
        ("sip:+12125550100@carrier.example.net;user=phone", Some(2)),
        ("msisdn:12125550101", Some(3)),
        ("10.9.9.9", Some(4)),
        ("10.1.9.9", Some(5)),
        ("::ffff:10.1.2.3", Some(6)),
        ("11.0.0.1", None),
        ("2001:db8::7", Some(7)),
        ("00-11-22-AA-BB-CC", Some(8)),
        ("+16465550199", Some(9)),
        ("646 555 0199", None),
        ("sip:4711@a.example.com", Some(11)),
        ("sip:4711@b.example.com", None),
        ("tel:+1-212-555-0100;ext=12", Some(12)),
        ("sip:+12125550100;ext=12@pbx.example.com;user=phone", Some(12)),
        ("sip:%2B12125550100%3Bext%3D12@pbx.example.com", Some(12)),
        ("sip:+12125550100;ext=13@pbx.example.com;user=phone", None),
    ] {
        assert_eq!(room(&Edits::default(), &map, device), expected, "{device}");
    }
}

#[test]
fn every_row_of_a_large_file_is_found_and_listed_once() {
    let name = |n: usize| "x".repeat(if n.is_multiple_of(50) { 250 } else { 1 });
    let rows: String =
        (2..3000).map(|n| format!("sip:+1212555{n:04}@h,US,{n},{}\n", name(n))).collect();
    let map = saved(format!("id,country,room,name\n{rows}"), Wiremap::load).unwrap();
    assert!((2..3000).all(|n| room(&Edits::default(), &map, &format!("212555{n:04}")) == Some(n)));
    let listed = map.civic_rows().map(|(row, civic)| (row, civic.get("NAM").unwrap().to_owned()));
    assert!(listed.eq((2..3000).map(|n| (n, name(n)))));
}

#[test]
fn edits_replace_and_hide_rows_with_the_longest_prefix_across_both() {
    let (map, edits) =
        (rooms(&["10.0.0.0/8", "10.1.2.0/24", "sip:+12125550100@h"]), Edits::default());
    edits.set("10.1.0.0/16", &in_room(7)).unwrap();
    let found = || ["10.9.0.1", "10.1.9.1", "10.1.2.1"].map(|ip| room(&edits, &map, ip).unwrap());
    assert_eq!(found(), [1, 7, 2]);
    let hidden = edits.hide("10.1.2.0/24").unwrap();
    assert_eq!((found(), edits.get(&map, "10.1.2.0/24")), ([1, 7, 7], None));
    edits.forget(hidden.key()).unwrap();
    assert_eq!(found(), [1, 7, 2]);
    assert_eq!(edits.get(&map, "10.1.2.0/24").unwrap()["ROOM"], "2");

    edits.set("sip:+12125550100@h", &in_room(8)).unwrap();
    assert_eq!(room(&edits, &map, "2125550100"), Some(8));
    edits.hide("sip:+12125550100@h").unwrap();
    assert_eq!(room(&edits, &map, "sip:+12125550100@h"), None);
}

#[test]
fn stored_edits_keep_their_format_and_one_key_a_device() {
    let (map, edits) = (rooms(&["+12125550100", "00:11:22:33:44:55"]), Edits::default());
    edits.set("(212) 555-0100", &in_room(7)).unwrap();
    let moved = edits.set("tel:+1-212-555-0100", &in_room(8)).unwrap();
    let hidden = edits.hide("00-11-22-33-44-55").unwrap();
    let restored = Edits::default();
    for (edit, key, stored) in [
        (
            moved,
            "2125550100",
            r#"{"ROOM":"8","id":"+12125550100","latitude":40.7,"longitude":-74.0}"#,
        ),
        (hidden, "00:11:22:33:44:55", r#"{"hidden":true,"id":"00:11:22:33:44:55"}"#),
    ] {
        let value = |json: &str| json.parse::<serde_json::Value>().unwrap();
        assert_eq!((edit.key(), value(&edit.to_json())), (key, value(stored)));
        restored.restore(key, stored).unwrap();
    }
    assert_eq!(room(&restored, &map, "+12125550100"), Some(8));
    assert_eq!(room(&restored, &map, "00:11:22:33:44:55"), None);
}

#[test]
fn a_bad_edit_changes_nothing() {
    let (map, edits) = (rooms(&["100"]), Edits::default());
    for (json, cause) in [
        (r#"{"lat":91,"lon":1}"#, "latitude: must be"),
        (r#"{"latt":1}"#, "latt: is not a column"),
        (r#"{"id":"101","lat":1,"lon":1}"#, "another device"),
        ("{}", "no place"),
        ("[", "not JSON"),
    ] {
        assert!(edits.set("100", json.as_bytes()).unwrap_err().contains(cause), "{json}");
    }
    assert_eq!(room(&edits, &map, "100"), Some(1));
}

#[test]
fn access_network_info_finds_its_cell() {
    let file = "radio,mcc,net,area,cell,unit,lon,lat,range\nGSM,1,1,16,255,0,16,48,100\n\
        UMTS,1,1,16,65537,0,16,48,200\nLTE,310,260,16,255,0,16,48,300\nNR,1,1,16,255,0,16,48,0\n";
    let cells = saved(file, Cells::load).unwrap();
    for (header, expected) in [
        ("3GPP-GERAN; cgi-3gpp=00101001000FF", 100.0),
        ("3GPP-UTRAN-FDD;utran-cell-id-3gpp=\"0010100100010001\"", 200.0),
        ("3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=310260001000000ff", 300.0),
        ("3GPP-NR-TDD;utran-cell-id-3gpp=001010000100000000FF", 5000.0),
        (
            "3GPP-GERAN;cgi-3gpp=0010100100001, 3GPP-GERAN;cgi-3gpp=00101001000FF;network-provided",
            100.0,
        ),
    ] {
        let shape = cells.find(&cell_of(header).unwrap()).unwrap().shape;
        assert_eq!(shape, Some(Shape::circle("48,16".parse().unwrap(), expected)), "{header}");
    }
    assert_eq!(cell_of("IEEE-802.11;i-wlan-node-id=ffffffffffff"), None);
    assert_eq!(cell_of("3GPP-GERAN;cgi-3gpp=00101001000é"), None);
}

#[test]
fn a_sector_is_an_arc_band() {
    let file = "cell;lat;lon;radius;azimuth;beamwidth\n00101001000ff;48,2;16,4;900;10;60\n";
    let found = saved(file, Cells::load).unwrap().find(&"cell:00101001000FF".parse().unwrap());
    let Some(Shape::ArcBand { outer_radius, start_angle, opening_angle, .. }) =
        found.unwrap().shape
    else {
        panic!()
    };
    assert_eq!((outer_radius, start_angle, opening_angle), (900.0, 340.0, 60.0));
}
