//! Alerts in the Common Alerting Protocol, versions 1.1 and 1.2, which differ in nothing read here.

use esrp_pidf_lo::xml::Element;
use esrp_pidf_lo::{Degrees, Polygon, Position, Shape};
use serde::Serialize;

use crate::fields::{named, text, texts};

/// How many circles and polygons are read.
const MAX_AREAS: usize = 8;
/// How many `references` and `incidents` are read.
const MAX_LINKS: usize = 16;
/// Half of the way round the earth.
const MAX_RADIUS_KM: f64 = 20_000.0;

/// What a sensor reports.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Alert {
    /// Its own name.
    pub id: AlertId,
    /// When it was sent, as written.
    pub sent: Option<String>,
    /// `Actual`, `Exercise`, `System`, `Test` or `Draft`.
    pub status: Option<String>,
    /// `Alert`, `Update`, `Cancel`, `Ack` or `Error`.
    pub message_type: Option<String>,
    /// `Public`, `Restricted` or `Private`.
    pub scope: Option<String>,
    /// Free text.
    pub note: Option<String>,
    /// The earlier alerts that it updates or cancels.
    pub references: Vec<AlertId>,
    /// The incidents that it belongs to.
    pub incidents: Vec<String>,
    /// What has happened.
    pub infos: Vec<Info>,
    /// The circles and polygons of all its areas.
    pub areas: Vec<Shape>,
    /// What could not be read.
    pub faults: Vec<String>,
}

/// What names an alert. A missing field is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct AlertId {
    /// Who sent it.
    pub sender: String,
    /// The sender's name for it.
    pub identifier: String,
}

/// One `info` element.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// Such as `Fire` or `Security`.
    pub categories: Vec<String>,
    /// The event, in a few words.
    pub event: Option<String>,
    /// Such as `Immediate`.
    pub urgency: Option<String>,
    /// Such as `Severe`.
    pub severity: Option<String>,
    /// Such as `Observed`.
    pub certainty: Option<String>,
    /// One line.
    pub headline: Option<String>,
    /// The full text.
    pub description: Option<String>,
    /// The areas, in words.
    pub places: Vec<String>,
    /// Names and values, such as a sensor's readings.
    pub parameters: Vec<(String, String)>,
}

impl Alert {
    pub(crate) fn read(root: &Element) -> Self {
        let field = |name| text(root, name);
        let references = field("references").unwrap_or_default();
        let references = references.split_whitespace().take(MAX_LINKS).filter_map(|triple| {
            let mut fields = triple.split(',').map(String::from);
            Some(AlertId { sender: fields.next()?, identifier: fields.next()? })
        });
        let mut alert = Self {
            id: AlertId {
                sender: field("sender").unwrap_or_default(),
                identifier: field("identifier").unwrap_or_default(),
            },
            sent: field("sent"),
            status: field("status"),
            message_type: field("msgType"),
            scope: field("scope"),
            note: field("note"),
            references: references.collect(),
            incidents: words(&field("incidents").unwrap_or_default()),
            infos: named(root, "info").map(Info::read).collect(),
            ..Self::default()
        };
        let areas = named(root, "info").flat_map(|info| named(info, "area"));
        let outlines = areas.flat_map(Element::children).filter(|one| {
            (one.is("circle") || one.is("polygon")) && one.is_closed() && !one.text().is_empty()
        });
        for outline in outlines.take(MAX_AREAS) {
            let (shape, form) = match outline.is("circle") {
                true => (circle(outline.text()), "a circle is not LATITUDE,LONGITUDE KILOMETRES"),
                false => (polygon(outline.text()), "a polygon is not a ring of LATITUDE,LONGITUDE"),
            };
            match shape {
                // An alert in two languages has each area twice.
                Some(shape) if alert.areas.contains(&shape) => {}
                Some(shape) => alert.areas.push(shape),
                None => alert.faults.push(form.into()),
            }
        }
        alert
    }

    /// Whether it says anything of what has happened, or where, or which alert it is about.
    pub fn has_purpose(&self) -> bool {
        self.infos.iter().any(|info| *info != Info::default())
            || self.note.is_some()
            || self.is_follow_up()
            || !(self.areas.is_empty() && self.references.is_empty() && self.incidents.is_empty())
    }

    /// Whether it is an update or a cancellation.
    pub fn is_follow_up(&self) -> bool {
        let message_type = self.message_type.as_deref().unwrap_or_default();
        ["Update", "Cancel"].iter().any(|name| name.eq_ignore_ascii_case(message_type))
    }
}

impl Info {
    fn read(info: &Element) -> Self {
        Self {
            categories: texts(info, "category"),
            event: text(info, "event"),
            urgency: text(info, "urgency"),
            severity: text(info, "severity"),
            certainty: text(info, "certainty"),
            headline: text(info, "headline"),
            description: text(info, "description"),
            places: named(info, "area").filter_map(|area| text(area, "areaDesc")).collect(),
            parameters: named(info, "parameter")
                .filter_map(|pair| text(pair, "valueName").zip(text(pair, "value")))
                .collect(),
        }
    }
}

/// Splits at white space, except between double quotes.
fn words(list: &str) -> Vec<String> {
    let runs = list.split('"').zip([false, true].into_iter().cycle());
    let words =
        runs.flat_map(|(run, quoted)| run.split(move |c: char| !quoted && c.is_whitespace()));
    words.filter(|word| !word.is_empty()).take(MAX_LINKS).map(Into::into).collect()
}

/// The words of a shape. Alerts written from templates have spaces beside the comma.
fn closed_up(text: &str) -> String {
    text.split(',').map(str::trim).collect::<Vec<_>>().join(",")
}

fn degrees(pair: &str) -> Option<Degrees> {
    let (latitude, longitude) = pair.split_once(',')?;
    Some(Degrees { latitude: latitude.parse().ok()?, longitude: longitude.parse().ok()? })
}

fn circle(text: &str) -> Option<Shape> {
    let text = closed_up(text);
    let mut words = text.split_whitespace();
    let centre = Position::new(degrees(words.next()?)?).ok()?;
    let kilometres: f64 = words.next().map_or(Some(0.0), |radius| radius.parse().ok())?;
    // CAP has no point, so a sensor that knows its place writes a radius of 0.
    (0.0..=MAX_RADIUS_KM).contains(&kilometres).then(|| match kilometres > 0.0 {
        true => Shape::circle(centre, kilometres * 1000.0),
        false => Shape::Point(centre),
    })
}

fn polygon(text: &str) -> Option<Shape> {
    let text = closed_up(text);
    let ring = text.split_whitespace().map(|pair| Position::vertex(degrees(pair)?).ok());
    Polygon::new(ring.collect::<Option<_>>()?, Vec::new()).ok().map(Shape::Polygon)
}
