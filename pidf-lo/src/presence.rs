//! The PIDF-LO document (RFC 4119), and the choice among its locations (RFC 5491 §3).

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::civic::token;
use crate::xml::{self, Element, Limits, escape};
use crate::{CivicAddress, Confidence, Error, Location, Shape};

/// Of more `<location-info>` elements than this, the lowest in priority are not read.
const MAX_LOCATIONS: usize = 32;
const MAX_REASONS: usize = 32;
/// Overlaying a polygon that crosses itself takes time with the square of its vertices, and a caller
/// chooses them. RFC 5491 §5 asks for no more than 15.
const MAX_VERTICES: usize = 256;

/// A PIDF-LO document: whose location it is, and the locations, best first.
#[derive(Clone, Debug, PartialEq)]
pub struct Presence {
    entity: String,
    locations: Vec<Location>,
    skipped: Vec<Error>,
}

impl Presence {
    /// A document about `entity`, which is a URI, with `locations` given best first.
    pub fn new(entity: impl Into<String>, locations: impl IntoIterator<Item = Location>) -> Self {
        let locations = locations.into_iter().collect();
        Self { entity: entity.into(), locations, skipped: Vec::new() }
    }

    /// Reads a document of up to 1 MiB. It is an error if no location in it is usable.
    ///
    /// A location that is itself intact is returned even if the document around it is broken. A
    /// polygon is thinned to 256 vertices.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse_with_charset(bytes, None)
    }

    /// As [`parse`](Self::parse), given the `charset` parameter of the document's media type.
    pub fn parse_with_charset(bytes: &[u8], charset: Option<&str>) -> Result<Self, Error> {
        Limits::default().check_size(bytes.len())?;
        let text = xml::decode(bytes, charset);
        let (root, fault) = xml::salvage(&text, Limits::default())?;
        match (Self::read(&root), fault) {
            (Ok(mut presence), fault) => {
                presence.skipped.extend(fault.map(Error::Xml));
                Ok(presence)
            }
            (Err(error), fault) => Err(fault.map_or(error, Error::Xml)),
        }
    }

    /// Reads a `<presence>` element, or one that wraps it, such as a HELD response. It is an error
    /// if no location in it is usable.
    pub fn read(element: &Element<'_>) -> Result<Self, Error> {
        let presence =
            if element.is("presence") { Some(element) } else { element.find("presence") };
        let entity = presence.and_then(|presence| presence.attribute("entity"));
        let mut document = Self::new(entity.unwrap_or_default(), []);

        let mut candidates = Vec::new();
        let root = Candidate { rank: Rank::Tuple, info: element, method: None, timestamp: None };
        if Shape::is_shape(element) || element.is("civicAddress") {
            // Home-made clients send the location with no document around it.
            candidates.push(root);
        } else {
            root.search(&mut candidates);
        }
        if candidates.is_empty() && presence.is_none() {
            return Err(Error::NotPidfLo);
        }
        candidates.sort_by_key(|candidate| candidate.rank);
        for candidate in candidates.iter().take(MAX_LOCATIONS) {
            document.add(candidate);
        }
        if document.locations.is_empty() {
            return Err(document.skipped.into_iter().next().unwrap_or(Error::NoLocation));
        }
        Ok(document)
    }

    fn add(&mut self, candidate: &Candidate<'_, '_>) {
        let reasons = self.skipped.len();
        let mut location = Location::EMPTY;
        self.gather(candidate.info, &mut location);
        if location.shape.is_some() || location.civic.as_ref().is_some_and(|c| c.names_a_place()) {
            location.method = candidate.method.map(token).filter(|method| !method.is_empty());
            location.timestamp = candidate.timestamp.and_then(timestamp);
            self.locations.push(location);
        } else if self.skipped.len() == reasons {
            self.skip(if location.civic.is_some() {
                Error::EmptyAddress
            } else {
                Error::NoLocation
            });
        }
    }

    /// Takes the first usable shape and address, from inside any wrapper: RFC 4119 has one.
    fn gather(&mut self, element: &Element<'_>, location: &mut Location) {
        if Shape::is_shape(element) {
            if location.shape.is_none() {
                location.shape = callers_shape(element).map_err(|error| self.skip(error)).ok();
            }
        } else if element.is("civicAddress") {
            if location.civic.is_none() {
                location.civic = CivicAddress::read(element).map_err(|error| self.skip(error)).ok();
            }
        } else if element.is("confidence") {
            location.confidence.get_or_insert_with(|| Confidence::read(element));
        } else if !element.is("relative-location") {
            // The shapes of a relative location (RFC 7035) are offsets in metres, not places.
            element.children().for_each(|child| self.gather(child, location));
        }
    }

    fn skip(&mut self, reason: Error) {
        if self.skipped.len() < MAX_REASONS {
            self.skipped.push(reason);
        }
    }

    /// The URI of whoever is located; empty if the document does not say.
    pub fn entity(&self) -> &str {
        &self.entity
    }

    /// The usable locations: those of devices, then of tuples, then of persons (RFC 5491, rule 8).
    pub fn locations(&self) -> &[Location] {
        &self.locations
    }

    /// The usable locations, best first.
    pub fn into_locations(self) -> Vec<Location> {
        self.locations
    }

    /// The location to route on. A document that was read always has one.
    pub fn best(&self) -> Option<&Location> {
        self.locations.first()
    }

    /// Why parts of the document were passed over.
    pub fn skipped(&self) -> &[Error] {
        &self.skipped
    }

    /// The document in UTF-8, with an XML declaration.
    pub fn to_xml(&self) -> String {
        let mut out = String::with_capacity(1024);
        out.push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        self.write_xml(&mut out);
        out
    }

    /// Appends the `<presence>` element, with a tuple for each location.
    pub fn write_xml(&self, out: &mut String) {
        out.push_str("<presence xmlns=\"urn:ietf:params:xml:ns:pidf\"");
        out.push_str(" xmlns:gp=\"urn:ietf:params:xml:ns:pidf:geopriv10\"");
        out.extend([" entity=\"", &escape(&self.entity), "\">"]);
        for (index, location) in self.locations.iter().enumerate() {
            out.extend(["<tuple id=\"location", &index.to_string(), "\">"]);
            out.push_str("<status><gp:geopriv><gp:location-info>");
            if let Some(shape) = &location.shape {
                shape.write_gml(out);
                // RFC 7459 §4.1 forbids it beside a point, such as a circle that had no radius.
                let has_extent = !matches!(shape, Shape::Point(_));
                if let Some(confidence) = location.confidence.filter(|_| has_extent) {
                    confidence.write_xml(out);
                }
            }
            if let Some(civic) = &location.civic {
                civic.write_xml(out);
            }
            out.push_str("</gp:location-info><gp:usage-rules/>");
            if let Some(method) = &location.method {
                out.extend(["<gp:method>", &escape(method), "</gp:method>"]);
            }
            out.push_str("</gp:geopriv></status>");
            if let Some(timestamp) = location.timestamp {
                out.extend(["<timestamp>", &timestamp.to_string(), "</timestamp>"]);
            }
            out.push_str("</tuple>");
        }
        out.push_str("</presence>");
    }
}

/// RFC 5491, rule 8.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Device,
    Tuple,
    Person,
}

/// An element that may hold a location, with what the elements around it say.
#[derive(Clone, Copy)]
struct Candidate<'e, 'a> {
    rank: Rank,
    info: &'e Element<'a>,
    method: Option<&'e str>,
    timestamp: Option<&'e str>,
}

impl Candidate<'_, '_> {
    /// Finds each `<location-info>` at any depth, since senders drop or add `<status>`.
    fn search(mut self, found: &mut Vec<Self>) {
        let element = self.info;
        if element.is("location-info") {
            return found.push(self);
        }
        let ranks = [("device", Rank::Device), ("tuple", Rank::Tuple), ("person", Rank::Person)];
        if let Some((_, rank)) = ranks.into_iter().find(|(name, _)| element.is(name)) {
            self.rank = rank;
        }
        self.method = element.child("method").map(Element::text).or(self.method);
        self.timestamp = element.child("timestamp").map(Element::text).or(self.timestamp);
        if element.is("geopriv") && element.child("location-info").is_none() {
            return found.push(self);
        }
        // What a provider says about itself can include its own address.
        for info in element.children().filter(|child| !child.is("provided-by")) {
            Self { info, ..self }.search(found);
        }
    }
}

/// A shape under the rules that hold for a caller's location but not for a boundary.
fn callers_shape(element: &Element<'_>) -> Result<Shape, Error> {
    let mut shape = Shape::read(element)?;
    if let Shape::Polygon(polygon) | Shape::Prism { base: polygon, .. } = &mut shape {
        // A vertex that was never filled in stretches the polygon to the Gulf of Guinea.
        for vertex in polygon.exterior().iter().chain([&polygon.centre()]) {
            vertex.as_fix()?;
        }
        polygon.thin(MAX_VERTICES);
    }
    Ok(shape)
}

/// Devices without a time zone leave the offset out; that counts as UTC.
fn timestamp(text: &str) -> Option<Timestamp> {
    text.parse().ok().or_else(|| Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok())
}
