use std::{fs, path::PathBuf};

use esrp_lost::{BoundaryIndex, Layer, Problem, ServiceUrn};
use serde_json::json;
use shapefile::{Point, PolygonRing, dbase};

use crate::maps::*;

fn square() -> [Vec<Ring>; 1] {
    [vec![rectangle(1.0, 1.0, 2.0, 2.0)]]
}

fn assert_problems(problems: &[Problem], expected: &[&str]) {
    assert_eq!(problems.len(), expected.len(), "{problems:#?}");
    for (problem, expected) in problems.iter().zip(expected) {
        assert!(problem.to_string().contains(expected), "{problem} lacks {expected}");
    }
}

fn assert_refused(layers: &[Layer], expected: &[&str]) {
    assert_problems(&BoundaryIndex::load(layers).unwrap_err().errors, expected);
}

/// Writes every ring as an outer one.
fn shapefile(folder: &tempfile::TempDir, features: &[(&str, Vec<Ring>)]) -> PathBuf {
    let path = folder.path().join("psaps.shp");
    let table =
        dbase::TableWriterBuilder::new().add_character_field("NAME".try_into().unwrap(), 20);
    let mut writer = shapefile::Writer::from_path(&path, table).unwrap();
    for (name, rings) in features {
        let ring =
            |ring: &Ring| PolygonRing::Outer(ring.iter().map(|p| Point::new(p[0], p[1])).collect());
        let mut record = dbase::Record::default();
        record.insert("NAME".to_owned(), dbase::FieldValue::Character(Some((*name).to_owned())));
        let polygon = shapefile::Polygon::with_rings(rings.iter().map(ring).collect());
        writer.write_shape_and_record(&polygon, &record).unwrap();
    }
    path
}

/// Overwrites the byte that lies `offset` from `text` in the `.dbf`.
fn patch_table(path: &std::path::Path, text: &[u8], offset: isize, byte: u8) {
    let mut bytes = fs::read(path.with_extension("dbf")).unwrap();
    let start = bytes.windows(text.len()).position(|window| window == text).unwrap();
    bytes[start.checked_add_signed(offset).unwrap()] = byte;
    fs::write(path.with_extension("dbf"), bytes).unwrap();
}

#[test]
fn a_nena_layer_needs_no_templates() {
    let fields = json!({"serviceuri": " sip:a@psap.example;x=1 ", "DSPLAYNAME": "Alpha\nCounty",
        "ServiceURN": "urn:nena:service:sos.psap", "ServiceNum": "9-1-1", "NGUID": "g1",
        "DateUpdate": "1970-01-01T00:01:00Z"});
    let index = BoundaryIndex::load(&[layer(&[feature(fields, &square())])]).unwrap();
    let mapping = index.find(&ServiceUrn::sos(), &point([1.5, 1.5])).unwrap().mapping;
    assert_eq!(mapping.uris, ["sip:a@psap.example;x=1"]);
    assert_eq!(mapping.display_name.as_deref(), Some("Alpha County"));
    assert_eq!(mapping.service_number.as_deref(), Some("911"));
    assert_eq!((mapping.source.as_str(), mapping.source_id.as_str()), ("test.geojson", "g1"));
    assert_eq!(
        mapping.last_updated,
        Some(std::time::UNIX_EPOCH + std::time::Duration::from_secs(60))
    );
}

#[test]
fn values_cannot_change_the_structure_of_a_uri() {
    let fields = json!({"n": "Doña Ana@x;y>", "code": 36061.0, "host": "[::1]:5090", "u": "sips:b@c", "tel": "+1555"});
    let layer = layer(&[feature(fields, &square())]);
    let layer = layer.uri("sip:{N}-{code}@{host}").uri("{u};lr").uri("tel:{tel}");
    let index = BoundaryIndex::load(&[layer]).unwrap();
    assert_eq!(
        index.mappings().next().unwrap().uris,
        ["sip:Do%C3%B1a%20Ana%40x%3By%3E-36061@[::1]:5090", "sips:b@c;lr", "tel:+1555"]
    );
}

#[test]
fn every_problem_of_every_layer_is_reported() {
    let good = || json!({"ServiceURI": "sip:a@b", "ServiceURN": "urn:service:sos"});
    let with = |geometry| json!({"type": "Feature", "properties": good(), "geometry": geometry});
    let features = [
        feature(good(), &square()),
        feature(json!({"ServiceURI": "", "ServiceURN": "fire"}), &square()),
        feature(json!({"ServiceURI": "sip:a b@c"}), &square()),
        with(json!(null)),
        with(json!({"type": "Point", "coordinates": [1, 1]})),
        with(json!({"type": "Polygon", "coordinates": [[["x", 1]]]})),
        feature(good(), &[vec![rectangle(980_000.0, 190_000.0, 990_000.0, 200_000.0)]]),
        feature(good(), &[vec![rectangle(40.0, -105.0, 41.0, -104.0)]]),
        feature(good(), &[vec![rectangle(1.0, 1.0, 2.0, 1.0)]]),
    ];
    let layers = [layer(&features), Layer::new("absent.shp"), Layer::new("Cargo.toml"), layer(&[])];
    assert_refused(
        &layers,
        &[
            "test.geojson, feature 2: no ServiceURI; fill it in, or set uri in [[boundaries]]",
            "feature 2: ServiceURN \"fire\" is not a service URN",
            "feature 3: \"sip:a b@c\" is not a URI",
            "feature 3: no ServiceURN",
            "feature 4: it has no geometry",
            "feature 5: its geometry is a Point",
            "feature 6: its geometry is not valid GeoJSON",
            "feature 7: the position 980000, 190000 cannot be degrees",
            "feature 8: the position 40, -105 has a latitude beyond 90 degrees; the axes look swapped",
            "feature 9: it encloses no area",
            "absent.shp: cannot be read",
            "Cargo.toml: not a known kind",
            "test.geojson: has no features",
        ],
    );
}

#[test]
fn a_mistake_in_a_template_is_reported_once() {
    let features = [area("a", &square()[0]), area("b", &square()[0])];
    let cure = "field GEOID; correct the template in [[boundaries]]; the fields are: name";
    assert_refused(&[layer(&features).uri("sip:{GEOID}@x")], &[cure]);
    assert_refused(&[layer(&features).uri("sip:{name@x")], &["unmatched brace"]);
    assert_refused(&[layer(&features)], &["no feature has the field ServiceURI; set uri"]);
}

#[test]
fn repairs_are_made_and_reported() {
    let index = index(&[
        area("open", &[vec![[1.0, 1.0], [2.0, 1.0], [2.0, 2.0], [1.0, 2.0]]]),
        area("bow", &[vec![[3.0, 1.0], [5.0, 2.0], [5.0, 1.0], [3.0, 2.0], [3.0, 1.0]]]),
        area("isles", &[rectangle(6.0, 1.0, 7.0, 2.0), rectangle(8.0, 1.0, 9.0, 2.0)]),
    ]);
    let names = [1.5, 3.1, 4.9, 6.5, 8.5].map(|x| name_at(&index, &point([x, 1.5])));
    assert_eq!(names, ["open", "bow", "bow", "isles", "isles"]);
    assert_problems(
        index.warnings(),
        &["1: a ring was open", "2: a ring crosses", "3: a ring marked as a hole"],
    );
}

#[test]
fn geojson_is_read_in_any_unicode_encoding() {
    let text = collection(&[area("Doña", &square()[0])]);
    for text in [format!("\u{feff}{text}\r\n\x1a"), text] {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let index = BoundaryIndex::load(&[named(Layer::from_geojson("x", bytes))]).unwrap();
            assert_eq!(name_at(&index, &point([1.5, 1.5])), "Doña");
        }
    }
}

#[test]
fn geojson_that_cannot_be_parsed_is_refused_with_the_cause() {
    assert_refused(&[Layer::from_geojson("x", b"{\"a\": \"\x95\x5c\x8e\xa6\"}")], &["not UTF-8"]);
    assert_refused(&[Layer::from_geojson("x", b"{\n\"a\": NaN}")], &["at line 2"]);
    assert_refused(&[Layer::from_geojson("x", b"\r\n")], &["is empty"]);
}

#[test]
fn a_projection_that_cannot_be_right_is_refused() {
    let crs = json!({"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}});
    let text = json!({"crs": crs, "features": [area("a", &square()[0])]}).to_string();
    assert_refused(&[named(Layer::from_geojson("x", text.into_bytes()))], &["look like degrees"]);

    let folder = tempfile::tempdir().unwrap();
    let path = shapefile(&folder, &[("a", square()[0].clone())]);
    fs::write(path.with_extension("prj"), r#"PROJCS["NY_Long_Island",GEOGCS["NAD83"]]"#).unwrap();
    assert_refused(&[named(Layer::new(path))], &["\"NY_Long_Island\" cannot be read"]);
}

#[test]
fn a_shapefile_hole_is_known_by_its_nesting() {
    let folder = tempfile::tempdir().unwrap();
    let rings = [3.0, 1.0, 4.0].map(|edge| rectangle(edge, edge, 10.0 - edge, 10.0 - edge));
    let path = shapefile(&folder, &[("a", rings.to_vec())]);
    let index = BoundaryIndex::load(&[named(Layer::new(path))]).unwrap();
    assert_eq!([2.0, 3.5, 5.0].map(|x| name_at(&index, &point([x, x]))), ["a", "", "a"]);
    assert_problems(index.warnings(), &["so it is a hole"]);
}

#[test]
fn a_deleted_row_does_not_shift_the_others() {
    let folder = tempfile::tempdir().unwrap();
    let strip = |name, x| (name, vec![rectangle(x, 1.0, x + 1.0, 2.0)]);
    let path = shapefile(&folder, &[strip("one", 1.0), strip("two", 2.0), strip("three", 3.0)]);
    patch_table(&path, b"two", -1, b'*');
    let index = BoundaryIndex::load(&[named(Layer::new(path))]).unwrap();
    assert_eq!([1.5, 2.5, 3.5].map(|x| name_at(&index, &point([x, 1.5]))), ["one", "", "three"]);
    assert_problems(index.warnings(), &["feature 2: it is marked as deleted"]);
}

#[test]
fn a_date_of_zeros_in_a_shapefile_is_no_date() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("psaps.shp");
    let table = dbase::TableWriterBuilder::new()
        .add_character_field("NAME".try_into().unwrap(), 8)
        .add_character_field("Expire".try_into().unwrap(), 8);
    let mut writer = shapefile::Writer::from_path(&path, table).unwrap();
    for (x, name, expire) in [(1.0, "retired", "20010101"), (2.0, "00000000", "00000000")] {
        let mut record = dbase::Record::default();
        for (field, value) in [("NAME", name), ("Expire", expire)] {
            record.insert(field.to_owned(), dbase::FieldValue::Character(Some(value.to_owned())));
        }
        let ring = rectangle(x, 1.0, x + 1.0, 2.0).iter().map(|p| Point::new(p[0], p[1])).collect();
        let polygon = shapefile::Polygon::with_rings(vec![PolygonRing::Outer(ring)]);
        writer.write_shape_and_record(&polygon, &record).unwrap();
    }
    drop(writer);
    // The field's type: this writer would not put zeros in a date.
    patch_table(&path, b"Expire", 11, b'D');
    let index = BoundaryIndex::load(&[named(Layer::new(path))]).unwrap();
    assert_eq!([1.5, 2.5].map(|x| name_at(&index, &point([x, 1.5]))), ["", "00000000"]);
}

#[test]
fn a_shape_that_an_edit_moved_to_the_end_does_not_end_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let strip = |name, x| (name, vec![rectangle(x, 1.0, x + 1.0, 2.0)]);
    let path = shapefile(&folder, &[strip("one", 1.0), strip("two", 2.0)]);
    let shx = path.with_extension("shx");
    let (mut shapes, mut offsets) = (fs::read(&path).unwrap(), fs::read(&shx).unwrap());
    let words = |bytes: usize| u32::try_from(bytes / 2).unwrap().to_be_bytes();
    let end = shapes.len();
    shapes.extend_from_within(100..100 + (end - 100) / 2);
    let length = words(shapes.len());
    shapes[24..28].copy_from_slice(&length);
    offsets[100..104].copy_from_slice(&words(end));
    fs::write(&path, shapes).unwrap();
    fs::write(shx, offsets).unwrap();
    let index = BoundaryIndex::load(&[named(Layer::new(path))]).unwrap();
    assert_eq!([1.5, 2.5].map(|x| name_at(&index, &point([x, 1.5]))), ["one", "two"]);
}

#[test]
fn a_cpg_file_names_the_code_page() {
    let folder = tempfile::tempdir().unwrap();
    let path = shapefile(&folder, &[("Dona", square()[0].clone())]);
    patch_table(&path, b"Dona", 2, 0xf1);
    let layers = [named(Layer::new(&path))];
    assert_refused(&layers, &["in a .cpg file"]);
    for (label, name) in
        [("1252", "Doña"), ("ANSI 1250\r\n", "Dońa"), ("88591", "Doña"), ("latin1", "Doña")]
    {
        fs::write(path.with_extension("cpg"), label).unwrap();
        assert_eq!(name_at(&BoundaryIndex::load(&layers).unwrap(), &point([1.5, 1.5])), name);
    }
}

#[test]
fn the_setting_outranks_the_cpg_file_which_outranks_the_language_driver() {
    let folder = tempfile::tempdir().unwrap();
    let path = shapefile(&folder, &[("Dona", square()[0].clone())]);
    patch_table(&path, b"Dona", 2, 0xa4);
    let name = |layer| name_at(&BoundaryIndex::load(&[named(layer)]).unwrap(), &point([1.5, 1.5]));
    for (driver, expected) in [(0x01, "Doña"), (0x02, "Doña"), (0x64, "DoĄa"), (0x57, "Do¤a")] {
        patch_table(&path, b"NAME", -3, driver);
        assert_eq!(name(Layer::new(&path)), expected);
    }
    fs::write(path.with_extension("cpg"), "OEM 850").unwrap();
    assert_eq!(name(Layer::new(&path)), "Doña");
    assert_eq!(name(Layer::new(&path).encoding("ISO-8859-15")), "Do€a");
    assert_refused(&[named(Layer::new(&path).encoding("EBCDIC"))], &["\"EBCDIC\" is unknown"]);

    let text = collection(&[area("Doña", &square()[0])]);
    let bytes = encoding_rs::WINDOWS_1252.encode(&text).0.into_owned();
    assert_eq!(name(Layer::from_geojson("x", bytes).encoding("1252")), "Doña");
}

#[test]
fn a_shapefile_cut_short_anywhere_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = shapefile(&folder, &[("a", square()[0].clone()), ("b", square()[0].clone())]);
    for file in [path.clone(), path.with_extension("dbf")] {
        let whole = fs::read(&file).unwrap();
        for length in 0..whole.len() - 1 {
            fs::write(&file, &whole[..length]).unwrap();
            assert!(BoundaryIndex::load(&[named(Layer::new(&path))]).is_err(), "{file:?} {length}");
        }
        fs::write(&file, whole).unwrap();
    }
}

#[test]
fn one_service_is_not_laid_over_features_that_state_several() {
    let of = |urn| feature(json!({"ServiceURI": "sip:a@b", "ServiceURN": urn}), &square());
    let mixed = layer(&[of("urn:service:sos"), of("urn:service:sos.fire")]);
    assert_refused(&[mixed.service(ServiceUrn::sos())], &["for several services"]);
    let uniform = layer(&[of("urn:service:sos.fire"), of("urn:service:sos.fire")]);
    assert_eq!(BoundaryIndex::load(&[uniform.service(ServiceUrn::sos())]).unwrap().len(), 2);
}
