use std::fs;

use super::*;

const LONDON: [f64; 2] = [-0.13, 51.5];
const MANHATTAN: [f64; 2] = [-73.99, 40.75];

/// An EPSG code, a place, and the metres by which we may differ from GDAL.
const GRIDS: &[(u32, [f64; 2], f64)] = &[
    (2263, MANHATTAN, 2.0),        // State Plane, Lambert, in US feet
    (2223, [-112.07, 33.45], 2.0), // State Plane, transverse Mercator, in international feet
    (26931, [-134.42, 58.3], 2.0), // State Plane, oblique Mercator
    (32618, MANHATTAN, 0.1),       // UTM
    (3857, LONDON, 0.1),           // Web Mercator
    (27700, LONDON, 3.0),          // British National Grid
    (29903, [-6.26, 53.35], 3.0),  // Irish Grid
    (31467, [9.18, 48.78], 3.0),   // DHDN, Gauss-Krüger
    (31256, [16.37, 48.21], 3.0),  // MGI, Gauss-Krüger
    (28992, [4.9, 52.37], 3.0),    // RD
    (21781, [8.54, 47.37], 3.0),   // CH1903
    (2056, [8.54, 47.37], 3.0),    // CH1903+
    (2154, [2.35, 48.86], 0.1),    // Lambert-93
    (27572, [2.35, 48.86], 3.0),   // NTF, from Paris and in grads
    (31370, [4.35, 50.85], 3.0),   // Belgian Lambert 72
    (3003, [9.19, 45.46], 3.0),    // Monte Mario
    (2100, [23.73, 37.98], 3.0),   // Greek Grid: a modern ellipsoid, 300 m from WGS 84
    (5514, [14.42, 50.09], 12.0),  // Krovak
    (26718, MANHATTAN, 10.0),      // NAD27, UTM
    (4267, [-149.9, 61.22], 10.0), // NAD27 in degrees, in Alaska
];

#[test]
fn national_grids_agree_with_gdal_from_an_esri_prj_and_from_their_code() {
    let Some(gdal) = Gdal::new() else { return };
    for &(code, at, metres) in GRIDS {
        let crs = format!("EPSG:{code}");
        let path = gdal.convert(&gdal.square("a", at), &format!("{code}.shp"), &["-t_srs", &crs]);
        for layer in [Layer::new(&path), Layer::new(&path).crs(&crs)] {
            let index = load(layer);
            assert!(is_in_place(&index, at, metres), "{crs}");
            let warned = index.warnings().iter().any(|w| w.cause.contains("may move borders by"));
            assert_eq!(warned, metres > 5.0, "{crs}");
        }
    }
}

#[test]
fn every_format_and_notation_states_a_system() {
    let Some(gdal) = Gdal::new() else { return };
    let square = gdal.square("a", LONDON);
    let grid =
        "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy";
    let shifted = format!("{grid} +towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489");
    for (file, crs) in
        [("a.gpkg", "EPSG:27700"), ("a.geojson", "EPSG:27700"), ("own.gpkg", &shifted)]
    {
        let index = load(Layer::new(gdal.convert(&square, file, &["-t_srs", crs])));
        assert!(is_in_place(&index, LONDON, 3.0), "{file}");
    }
    for code in ["EPSG:27700", "EPSG:3857"] {
        let path = gdal.convert(&square, "a.shp", &["-t_srs", code]);
        for notation in ["wkt1", "wkt2"] {
            let wkt = gdal.0.run(Command::new("gdalsrsinfo").args(["-o", notation, code])).out;
            fs::write(path.with_extension("prj"), wkt).unwrap();
            assert!(is_in_place(&load(Layer::new(&path)), LONDON, 3.0), "{code} {notation}");
        }
    }
    let path = gdal.convert(&square, "bare.shp", &["-t_srs", "EPSG:27700"]);
    fs::remove_file(path.with_extension("prj")).unwrap();
    assert!(is_in_place(&load(Layer::new(&path).crs(&shifted)), LONDON, 3.0));
    let in_minutes = |sign| shifted.replace("lat_0=49", &format!("lat_0=48{sign}60'"));
    assert!(is_in_place(&load(Layer::new(&path).crs(in_minutes('°'))), LONDON, 3.0));
    assert_refused(Layer::new(&path).crs(in_minutes('º')), "cannot be used");
    assert_refused(Layer::new(&path), "cannot be degrees");
    assert_refused(Layer::new(&path).crs(grid), "has no known shift to WGS 84");
    assert_refused(Layer::new(&path).crs("EPSG:1"), "\"EPSG:1\" is unknown");
    assert_refused(Layer::new(&path).crs("A[".repeat(100_000)), "nested too deeply");
}

#[test]
fn an_esri_lambert_with_two_parallels_keeps_its_scale_factor() {
    // EPSG:6201, and where GDAL puts 86° W, 45.3° N in it. Unscaled, that is 10 m off.
    let prj = r#"PROJCS["NAD27_Michigan_Central",GEOGCS["GCS_North_American_1927",
        DATUM["D_North_American_1927",SPHEROID["Clarke_1866",6378206.4,294.978698213898]],
        PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],
        PROJECTION["Lambert_Conformal_Conic"],PARAMETER["False_Easting",2000000.0],
        PARAMETER["False_Northing",0.0],PARAMETER["Central_Meridian",-84.3333333333333],
        PARAMETER["Standard_Parallel_1",44.1833333333333],PARAMETER["Standard_Parallel_2",45.7],
        PARAMETER["Scale_Factor",1.0000382],PARAMETER["Latitude_Of_Origin",43.3166666666667],
        UNIT["Foot_US",0.304800609601219]]"#;
    let prj: String = prj.split_whitespace().collect();
    let (x, y) = (1_571_136.7, 727_489.8);
    let index = load(layer(&[area("a", &[rectangle(x, y, x + 3000.0, y + 3000.0)])]).crs(&prj));
    let around = [[-85.99997, 45.30002], [-86.00003, 45.30002], [-85.99997, 45.29998]];
    assert_eq!(around.map(|at| name_at(&index, &point(at))), ["a", "", ""]);
}

#[test]
fn a_datum_is_not_applied_outside_its_area() {
    let honolulu = layer(&[area("a", &[rectangle(-157.9, 21.3, -157.8, 21.4)])]);
    assert_refused(honolulu.crs("EPSG:4267"), "is outside the area of NAD27");
}

#[test]
fn a_long_edge_stays_straight_on_the_projected_map() {
    // The northing at which the central meridian, 75° W, crosses 45° N.
    let north = 4_982_950.4;
    let ring = rectangle(400_000.0, 4_900_000.0, 600_000.0, north);
    let index = load(layer(&[area("a", &[ring])]).crs("EPSG:32618"));
    assert_eq!([44.99999, 45.00001].map(|y| name_at(&index, &point([-75.0, y]))), ["a", ""]);
}

#[test]
fn heights_and_measures_are_ignored() {
    let Some(gdal) = Gdal::new() else { return };
    let square = gdal.square("a", MANHATTAN);
    for (file, options) in [
        ("z.shp", ["-dim", "XYZM", "-t_srs", "EPSG:2263+6360"]),
        ("m.shp", ["-dim", "XYM", "-t_srs", "EPSG:2263"]),
        ("z.gpkg", ["-dim", "XYZM", "-t_srs", "EPSG:2263+6360"]),
        ("m.gpkg", ["-dim", "XYM", "-nlt", "MULTISURFACE"]),
        ("z2.gpkg", ["-dim", "XYZ", "-nlt", "CURVEPOLYGON"]),
    ] {
        let index = load(Layer::new(gdal.convert(&square, file, &options)));
        assert!(is_in_place(&index, MANHATTAN, 2.0), "{file}");
    }
}
