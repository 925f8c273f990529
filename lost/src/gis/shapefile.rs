//! ESRI Shapefiles: shapes in `.shp`, attributes in `.dbf`, and the optional `.shx`, `.cpg`, `.prj`.

use std::{
    fs,
    io::{Cursor, Read, Seek},
    path::Path,
};

use geo::Coord;
use shapefile::{
    PolygonRing, Shape, ShapeReader,
    dbase::{self, FieldValue, encoding::DynEncoding},
    record::traits::HasXY,
};

use super::{Attributes, Fault, Feature, Geometry, Kind, code_page, sink::Sink};
use crate::geometry::repair::{RawRing, Role};

const EXPORT_AGAIN: &str = "copy or export the Shapefile again";

/// The files that go with a `.shp`.
pub(super) struct Sidecars {
    shx: Option<Vec<u8>>,
    dbf: Option<Vec<u8>>,
    prj: Option<Vec<u8>>,
    cpg: Option<Vec<u8>>,
}

impl Sidecars {
    /// `part` gives the file with an extension, if there is one.
    pub(super) fn gather(
        mut part: impl FnMut(&str) -> Result<Option<Vec<u8>>, Fault>,
    ) -> Result<Self, Fault> {
        Ok(Self { shx: part("shx")?, dbf: part("dbf")?, prj: part("prj")?, cpg: part("cpg")? })
    }

    pub(super) fn beside(path: &Path) -> Result<Self, Fault> {
        Self::gather(|extension| sidecar(path, extension))
    }
}

pub(super) fn read(
    shp: impl Read + Seek,
    Sidecars { shx, dbf, prj, cpg }: Sidecars,
    encoding: Option<&str>,
    sink: &mut Sink,
) -> Result<(), Fault> {
    let is_indexed = shx.is_some();
    let mut reader = match shx {
        Some(index) => ShapeReader::with_shx(shp, Cursor::new(index)),
        None => ShapeReader::new(shp),
    }
    .map_err(|error| Fault::new(format!("not a Shapefile: {error}"), EXPORT_AGAIN))?;
    // Notepad may have added a byte-order mark.
    let text = |bytes: Vec<u8>| encoding_rs::UTF_8.decode(&bytes).0.trim().to_owned();
    sink.declare(prj.map(text).as_deref())?;
    let mut dbf = dbf.ok_or_else(|| {
        Fault::new("its .dbf file, with the attributes, is missing", "put it beside the .shp file")
    })?;
    blank_zero_dates(&mut dbf);
    let cpg = cpg.map(text).filter(|label| !label.is_empty());
    let mut table = open_table(&dbf, encoding.or(cpg.as_deref()))?;
    sink.expect(table.header().num_records.into());
    let header = *table.header();
    let mut records = table.iter_records();

    // An editor moves a shape that has grown to the end of the file, and the library's iterator
    // stops there, whatever the index has left.
    let shapes: Box<dyn Iterator<Item = Result<Shape, _>>> = if is_indexed {
        Box::new((0..).map_while(|number| reader.read_nth_shape(number)))
    } else {
        Box::new(reader.iter_shapes())
    };
    let mut count = 0;
    for shape in shapes {
        let row_start =
            usize::from(header.offset_to_first_record) + count * usize::from(header.size_of_record);
        count += 1;
        let shape = shape.map_err(|error| {
            Fault::new(format!("cannot be read from feature {count} on: {error}"), EXPORT_AGAIN)
        })?;
        // The table's reader passes over deleted rows. Unless their shapes are passed over too,
        // every later boundary gets its neighbour's PSAP.
        if dbf.get(row_start) == Some(&b'*') {
            let fault = Fault::new("it is marked as deleted and is left out", "repack the file");
            sink.skip(fault.of(Kind::Deleted))?;
        } else if let Some(record) = records.next() {
            let feature = record
                .map(|record| Feature { attributes: attributes(record), geometry: geometry(shape) })
                .map_err(|e| Fault::new(format!("its attributes are damaged: {e}"), EXPORT_AGAIN));
            sink.feature(feature)?;
        }
    }
    if u32::try_from(count) != Ok(header.num_records) {
        let cause = format!("has {count} shapes, but its .dbf has {} rows", header.num_records);
        return Err(Fault::new(cause, EXPORT_AGAIN));
    }
    Ok(())
}

/// The file beside `path` with that extension. Windows tools write extensions in either case.
fn sidecar(path: &Path, extension: &str) -> Result<Option<Vec<u8>>, Fault> {
    let names = [extension.to_owned(), extension.to_ascii_uppercase()];
    let found = names.iter().map(|name| path.with_extension(name)).find(|path| path.exists());
    found.map(fs::read).transpose().map_err(|error| {
        Fault::new(
            format!("its .{extension} file cannot be read: {error}"),
            "check its permissions",
        )
    })
}

/// GDAL writes a null date as zeros, for which the table's reader would refuse the whole row.
fn blank_zero_dates(dbf: &mut [u8]) {
    let Some(&[a, b, c, d]) = dbf.get(8..12) else { return };
    let [start, width] = [[a, b], [c, d]].map(|bytes| usize::from(u16::from_le_bytes(bytes)));
    let Some((header, rows)) = dbf.split_at_mut_checked(start) else { return };
    // The header has 32 bytes of its own and 32 for each field. A row starts with its deletion mark.
    let fields = header.as_chunks::<32>().0.iter().skip(1);
    let mut offset = 1;
    for field in fields.take_while(|field| !field.starts_with(b"\r")) {
        let (kind, end) = (field[11], offset + usize::from(field[16]));
        if kind == b'D' {
            let dates = rows.chunks_mut(width.max(1)).filter_map(|row| row.get_mut(offset..end));
            dates.filter(|date| date.starts_with(b"00000000")).for_each(|date| date.fill(b' '));
        }
        offset = end;
    }
}

fn open_table<'a>(
    dbf: &'a [u8],
    label: Option<&str>,
) -> Result<dbase::Reader<Cursor<&'a [u8]>>, Fault> {
    const LANGUAGE_DRIVER: usize = 29;
    let open = |encoding: DynEncoding| {
        let reader = dbase::ReaderBuilder::new().with_encoding(encoding).build(Cursor::new(dbf));
        reader.map_err(|e| Fault::new(format!("its .dbf file is damaged: {e}"), EXPORT_AGAIN))
    };
    if let Some(label) = label {
        return open(code_page::for_table(label).ok_or_else(|| code_page::unknown(label))?);
    }
    // Text in a legacy code page is almost never valid UTF-8, while the header's mark is often
    // just the writer's default. So the mark counts only for text that is not UTF-8.
    let table = open(dbase::UnicodeLossy.into())?;
    let rows = dbf.get(usize::from(table.header().offset_to_first_record)..).unwrap_or_default();
    let marked = dbf.get(LANGUAGE_DRIVER).and_then(|driver| code_page::of_driver(*driver));
    match marked.and_then(code_page::for_table) {
        Some(encoding) if str::from_utf8(rows).is_err() => open(encoding),
        _ => Ok(table),
    }
}

fn attributes(record: dbase::Record) -> Attributes {
    let text = |value| match value {
        FieldValue::Character(text) => text,
        FieldValue::Memo(text) => Some(text),
        FieldValue::Numeric(number) => number.map(|number| number.to_string()),
        FieldValue::Float(number) => number.map(|number| number.to_string()),
        FieldValue::Integer(number) => Some(number.to_string()),
        FieldValue::Currency(number) | FieldValue::Double(number) => Some(number.to_string()),
        FieldValue::Logical(flag) => flag.map(|flag| flag.to_string()),
        FieldValue::Date(date) => date.map(iso_date),
        FieldValue::DateTime(time) => Some(iso_date(time.date())),
    };
    let fields = record.into_iter().map(|(name, value)| (name, text(value).unwrap_or_default()));
    Attributes(fields.collect())
}

fn iso_date(date: dbase::Date) -> String {
    format!("{:04}-{:02}-{:02}", date.year(), date.month(), date.day())
}

fn geometry(shape: Shape) -> Result<Geometry, Fault> {
    fn flat<P: HasXY>(points: &[P]) -> Vec<Coord> {
        points.iter().map(|p| Coord { x: p.x(), y: p.y() }).collect()
    }
    fn lines<P: HasXY>(parts: &[Vec<P>]) -> Geometry {
        Geometry::Lines(parts.iter().map(|part| flat(part)).collect())
    }
    fn area<P: HasXY>(rings: &[PolygonRing<P>]) -> Geometry {
        let ring = |ring: &PolygonRing<P>| {
            let outer = matches!(ring, PolygonRing::Outer(_));
            let role = if outer { Role::ProbablyOuter } else { Role::Hole };
            RawRing { points: flat(ring.points()), role }
        };
        Geometry::Area(rings.iter().map(ring).collect())
    }
    Ok(match shape {
        Shape::Polygon(polygon) => area(polygon.rings()),
        Shape::PolygonM(polygon) => area(polygon.rings()),
        Shape::PolygonZ(polygon) => area(polygon.rings()),
        Shape::Polyline(line) => lines(line.parts()),
        Shape::PolylineM(line) => lines(line.parts()),
        Shape::PolylineZ(line) => lines(line.parts()),
        Shape::Point(point) => Geometry::Points(flat(&[point])),
        Shape::PointM(point) => Geometry::Points(flat(&[point])),
        Shape::PointZ(point) => Geometry::Points(flat(&[point])),
        Shape::Multipoint(points) => Geometry::Points(flat(points.points())),
        Shape::MultipointM(points) => Geometry::Points(flat(points.points())),
        Shape::MultipointZ(points) => Geometry::Points(flat(points.points())),
        Shape::NullShape => return Err(Fault::no_geometry()),
        Shape::Multipatch(_) => return Err(Fault::not_an_area("Multipatch")),
    })
}
