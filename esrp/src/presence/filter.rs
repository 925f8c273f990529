//! Location filters (RFC 6447, on RFC 4661): which changes to tell of, and in which form.

use esrp_held_lis::LocationType;
use esrp_pidf_lo::xml::{self, Element};
use esrp_pidf_lo::{CivicAddress, Location, Shape};
use geo::{Area, BooleanOps, Intersects, MultiPolygon, Point};

const MAX_FILTERS: usize = 8;
/// Over all filters of one subscription.
const MAX_CONDITIONS: usize = 32;
/// In one region: 256 vertices and the first again. An overlay can take their square in time.
const MAX_NUMBERS: usize = 514;
/// What a shape that states no confidence has (RFC 7459 §4.1).
const USUAL_CONFIDENCE: f64 = 95.0;
/// The elements of RFC 5962. No source of ours reports them, so they never change.
const DYNAMIC: [&str; 3] = ["speed", "heading", "orientation"];

#[derive(Debug, Default, Clone)]
pub(super) struct Filters(Vec<Filter>);

#[derive(Debug, Clone)]
struct Filter {
    id: String,
    enabled: bool,
    /// Any trigger will do, and needs all of its conditions.
    triggers: Vec<Vec<Condition>>,
    forms: Vec<LocationType>,
    exact: bool,
}

#[derive(Debug, Clone)]
enum Condition {
    Moved(f64),
    Changed { field: String, from: Option<String>, to: Option<String>, by: Option<f64> },
    Crossed { region: MultiPolygon, was_inside: Option<bool> },
}

impl Filters {
    /// These filters after a `<filter-set>`, which adds, replaces and removes them by `id`.
    pub(super) fn updated(&self, body: &[u8]) -> Result<Self, String> {
        let text = xml::decode(body, None);
        let root = xml::parse(&text).map_err(|error| format!("the filter is not XML: {error}"))?;
        if !root.is("filter-set") {
            return Err("the root element must be filter-set".into());
        }
        let given = || root.children().filter(|child| child.is("filter"));
        let triggers = given().flat_map(Element::children).filter(|child| child.is("trigger"));
        let too_many =
            format!("the limits are {MAX_FILTERS} filters and {MAX_CONDITIONS} conditions");
        if triggers.flat_map(Element::children).count() > MAX_CONDITIONS {
            return Err(too_many);
        }
        let mut filters = self.0.clone();
        for element in given() {
            let mut filter = Filter::read(element)?;
            let old = filters.iter().position(|old| old.id == filter.id);
            // An empty filter only switches the one of its id on or off (RFC 4660 §4.2.1).
            if let Some(old) = old.map(|at| filters.remove(at))
                && element.children().len() == 0
            {
                filter = Filter { enabled: filter.enabled, ..old };
            }
            filters.extend((flag(element, "remove") != Some(true)).then_some(filter));
        }
        let conditions = filters.iter().flat_map(|filter| &filter.triggers).flatten().count();
        let fits = filters.len() <= MAX_FILTERS && conditions <= MAX_CONDITIONS;
        if fits { Ok(Self(filters)) } else { Err(too_many) }
    }

    /// Whether to tell of `now`, given the location last `told` and the one `seen` before this.
    pub(super) fn fire(&self, told: &Location, seen: &Location, now: &Location) -> bool {
        let mut triggers = self.enabled().flat_map(|filter| &filter.triggers).peekable();
        triggers.peek().is_none()
            || triggers.any(|all| all.iter().all(|condition| condition.holds(told, seen, now)))
    }

    pub(super) fn note_told(&mut self, now: &Location) {
        for condition in self.0.iter_mut().flat_map(|filter| &mut filter.triggers).flatten() {
            if let Condition::Crossed { region, was_inside } = condition {
                *was_inside = is_inside(region, now).or(*was_inside);
            }
        }
    }

    /// The forms of a location that were asked for, in the order asked (§3.5).
    pub(super) fn select(&self, location: Location) -> Vec<Location> {
        let Some(filter) = self.enabled().find(|filter| !filter.forms.is_empty()) else {
            return vec![location];
        };
        let only = |form: &LocationType| form.part_of(&location, filter.exact);
        let forms: Vec<Location> = filter.forms.iter().filter_map(only).collect();
        if forms.is_empty() && !filter.exact { vec![location] } else { forms }
    }

    fn enabled(&self) -> impl Iterator<Item = &Filter> {
        self.0.iter().filter(|filter| filter.enabled)
    }
}

impl Filter {
    fn read(element: &Element<'_>) -> Result<Self, String> {
        let triggers = element.children().filter(|child| child.is("trigger"));
        let triggers = (triggers.filter(|trigger| trigger.children().len() > 0))
            .map(|trigger| trigger.children().map(Condition::read).collect());
        let kinds = element.find("locationType");
        let mut forms = Vec::new();
        for word in kinds.map(Element::text).unwrap_or_default().split_whitespace() {
            let form = match word {
                "geodetic" => LocationType::Geodetic,
                "civic" => LocationType::Civic,
                "any" => continue,
                _ => return Err("locationType must be any, or a list of geodetic and civic".into()),
            };
            forms.extend((!forms.contains(&form)).then_some(form));
        }
        Ok(Self {
            id: element.attribute("id").unwrap_or_default().into(),
            enabled: flag(element, "enabled") != Some(false),
            triggers: triggers.collect::<Result<_, _>>()?,
            forms,
            exact: kinds.and_then(|kinds| flag(kinds, "exact")) == Some(true),
        })
    }
}

impl Condition {
    fn read(element: &Element<'_>) -> Result<Self, String> {
        if element.is("moved") {
            Ok(Self::Moved(amount(element.text()).ok_or("moved must be a number of metres")?))
        } else if element.is("changed") {
            // Every field has a local name of its own, so the prefix's binding adds nothing.
            let name = element.text().strip_prefix("//").filter(|name| !name.contains('/'));
            let field = name.and_then(|name| name.rsplit(':').next()).filter(|field| {
                DYNAMIC.contains(field) || CivicAddress::new().set(field, "US").is_ok()
            });
            let field = field.ok_or("changed must name one civic field, as in //ca:A3")?.into();
            let [from, to, by] =
                ["from", "to", "by"].map(|name| element.attribute(name).map(String::from));
            let by = by.map(|by| amount(&by).ok_or("by must be a number")).transpose()?;
            Ok(Self::Changed { field, from, to, by })
        } else if element.is("enterOrExit") {
            let words = element.descendants().flat_map(|inner| inner.text().split_whitespace());
            if words.flat_map(|word| word.split(',')).count() > MAX_NUMBERS {
                return Err("a region may have 256 vertices".into());
            }
            let shape = element.children().next().map(Shape::read).transpose();
            let shape = shape.map_err(|error| format!("enterOrExit: {error}"))?;
            let region = shape.and_then(|shape| shape.area());
            let region = region.ok_or("enterOrExit needs a circle or a polygon")?;
            Ok(Self::Crossed { region, was_inside: None })
        } else {
            Err("a trigger may hold moved, changed and enterOrExit".into())
        }
    }

    fn holds(&self, told: &Location, seen: &Location, now: &Location) -> bool {
        match self {
            Self::Moved(metres) => match (&told.shape, &now.shape) {
                (Some(old), Some(new)) => {
                    let (old, new) = (old.centre(), new.centre());
                    let climb = old.altitude().zip(new.altitude()).map_or(0.0, |(a, b)| a - b);
                    old.distance_to(&new).hypot(climb) >= *metres
                }
                // A move that cannot be measured may be of any length.
                (None, None) => told.civic != now.civic,
                _ => true,
            },
            Self::Changed { field, from, to, by } => [told, seen].into_iter().any(|before| {
                let [old, new] = [before, now].map(|at| at.civic.as_ref()?.get(field));
                let number = |value: Option<&str>| value?.parse::<f64>().ok();
                let step = number(old).zip(number(new)).map(|(old, new)| (old - new).abs());
                old != new
                    && from.as_deref().is_none_or(|from| old == Some(from))
                    && to.as_deref().is_none_or(|to| new == Some(to))
                    && by.zip(step).is_none_or(|(by, step)| step >= by)
            }),
            Self::Crossed { region, was_inside } => {
                is_inside(region, now).is_some_and(|inside| Some(inside) != *was_inside)
            }
        }
    }
}

/// `None` unless one side has at least 50% confidence (§3.4), spread evenly over the shape.
fn is_inside(region: &MultiPolygon, location: &Location) -> Option<bool> {
    let shape = location.shape.as_ref()?;
    let Some(area) = shape.area() else {
        let centre = shape.centre();
        return Some(region.intersects(&Point::new(centre.longitude(), centre.latitude())));
    };
    let share = area.intersection(region).unsigned_area() / area.unsigned_area();
    let percent = location.confidence.and_then(|c| c.percent()).unwrap_or(USUAL_CONFIDENCE);
    let sides = [(true, share), (false, 1.0 - share)];
    sides.into_iter().find(|(_, share)| share * percent >= 50.0).map(|(inside, _)| inside)
}

fn amount(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|amount: &f64| amount.is_finite() && *amount >= 0.0)
}

fn flag(element: &Element<'_>, name: &str) -> Option<bool> {
    element.attribute(name).map(|value| matches!(value.trim(), "true" | "1"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(filters: &Filters, xml: &str) -> Result<Filters, String> {
        filters.updated(format!("<filter-set>{xml}</filter-set>").as_bytes())
    }

    fn filter(content: &str) -> Result<Filters, String> {
        with(&Filters::default(), &format!("<filter id='1'>{content}</filter>"))
    }

    /// A circle this many metres north of 40,-100.
    fn north(metres: f64, radius: f64) -> Location {
        let centre = format!("{},-100", 40.0 + metres / 111_035.0).parse().unwrap();
        Location::from_shape(Shape::circle(centre, radius))
    }

    fn address(town: &str, floor: &str) -> Location {
        let mut civic = CivicAddress::new();
        civic.set("A3", town).and(civic.set("FLR", floor)).unwrap();
        Location::from_civic(civic)
    }

    /// The positions in `path` that are told of, after the first.
    fn told(triggers: &str, path: &[Location]) -> Vec<usize> {
        let (mut filters, mut told) = (filter(triggers).unwrap(), vec![0]);
        filters.note_told(&path[0]);
        for at in 1..path.len() {
            if filters.fire(&path[*told.last().unwrap()], &path[at - 1], &path[at]) {
                filters.note_told(&path[at]);
                told.push(at);
            }
        }
        told.split_off(1)
    }

    #[test]
    fn movement_adds_up_from_the_last_notification_and_includes_height() {
        let moved = "<trigger><moved>100</moved></trigger>";
        assert_eq!(told(moved, &[0., 60., 120., 180., 10.].map(|m| north(m, 5.))), [2, 4]);
        let ground: esrp_pidf_lo::Position = "40,-100".parse().unwrap();
        let at = |height| Location::from_shape(Shape::circle(ground.with_altitude(height), 0.));
        assert_eq!(told(moved, &[0., 99., 101.].map(at)), [2]);
        assert_eq!(told(moved, &[address("A", "1"), address("B", "1"), north(0., 5.)]), [1, 2]);
    }

    #[test]
    fn a_crossing_needs_half_of_the_confidence_on_the_new_side() {
        let region = "<trigger><enterOrExit><Circle srsName='urn:ogc:def:crs:EPSG::4326'>\
            <pos>40 -100</pos><radius>1000</radius></Circle></enterOrExit></trigger>";
        let path = [2000., 1500., 999., 900., 0., 1001., 1100.].map(|metres| north(metres, 50.));
        assert_eq!(told(region, &path), [3, 6]);
        assert_eq!(told(region, &[0., 990., 1010.].map(|metres| north(metres, 0.))), [2]);
    }

    #[test]
    fn conditions_must_all_hold_and_any_trigger_will_do() {
        let path = [("A", "1"), ("A", "2"), ("B", "2"), ("C", "9")].map(|(a, b)| address(a, b));
        let (town, floor) = ("<changed>//ca:A3</changed>", "<changed>//ca:FLR</changed>");
        for (conditions, expected) in [
            (town, vec![2, 3]),
            (&format!("{town}</trigger><trigger>{floor}"), vec![1, 2, 3]),
            (&format!("{town}{floor}"), vec![2, 3]),
            ("<changed from='B' to='C'>//ca:A3</changed>", vec![3]),
            ("<changed by='5'>//ca:FLR</changed>", vec![3]),
            ("<changed by='3'>//dyn:speed</changed>", vec![]),
        ] {
            assert_eq!(told(&format!("<trigger>{conditions}</trigger>"), &path), expected);
        }
    }

    #[test]
    fn forms_come_in_the_order_asked_and_exact_allows_no_other() {
        let shaped = |kinds: &str, location: &Location| -> Vec<bool> {
            let filters = filter(&format!("<what><locationType {kinds}</locationType></what>"));
            filters.unwrap().select(location.clone()).iter().map(|l| l.shape.is_some()).collect()
        };
        let both = address("A", "1").with_shape(north(0., 5.).shape.unwrap());
        assert_eq!(shaped(">civic geodetic", &both), [false, true]);
        assert_eq!(shaped(">civic", &north(0., 5.)), [true]);
        assert!(shaped("exact='true'>civic", &north(0., 5.)).is_empty());
        assert_eq!(shaped("exact='true'>any", &north(0., 5.)), [true]);
    }

    #[test]
    fn a_floor_alone_is_no_address_and_stays_with_its_shape() {
        let fix = north(0., 5.).with_civic(address("", "3").civic.unwrap());
        for kinds in ["civic", "geodetic", "civic geodetic"] {
            let filters = filter(&format!("<what><locationType>{kinds}</locationType></what>"));
            assert_eq!(filters.unwrap().select(fix.clone()), std::slice::from_ref(&fix), "{kinds}");
        }
    }

    #[test]
    fn a_filter_is_switched_and_removed_by_its_id() {
        let fires =
            |filters: &Filters| filters.fire(&north(0., 5.), &north(0., 5.), &north(9., 5.));
        let on = filter("<trigger><moved>100</moved></trigger>").unwrap();
        let off = with(&on, "<filter id='1' enabled='false'/>").unwrap();
        assert!(!fires(&on) && fires(&off) && !fires(&with(&off, "<filter id='1'/>").unwrap()));
        assert!(fires(&with(&on, "<filter id='1' remove='true'/>").unwrap()));
    }

    #[test]
    fn what_cannot_be_honoured_is_refused() {
        for condition in [
            "<moved>-1</moved>",
            "<moved>NaN</moved>",
            "<changed>/presence/tuple</changed>",
            "<changed>//gml:pos</changed>",
            "<added>//ca:A3</added>",
            "<enterOrExit/>",
            "<moved>",
            &"<moved>1</moved>".repeat(MAX_CONDITIONS + 1),
        ] {
            assert!(filter(&format!("<trigger>{condition}</trigger>")).is_err(), "{condition}");
        }
    }
}
