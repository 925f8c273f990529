//! `TimePeriodCondition`.

use jiff::Timestamp;
use jiff::civil::Time;
use jiff::fmt::temporal::Pieces;
use jiff::tz::TimeZone;

use super::object::{Object, choose, missing};

const DAY: i64 = 24 * 3600;
const WEEKDAYS: [(&str, u8); 7] =
    [("MO", 0), ("TU", 1), ("WE", 2), ("TH", 3), ("FR", 4), ("SA", 5), ("SU", 6)];

/// The moment of a call.
#[derive(Debug, Clone, Copy)]
pub(super) struct Clock {
    pub(super) now: Timestamp,
    /// That of `routing.time_zone`, in seconds.
    offset: Option<i32>,
}

impl Clock {
    pub(super) fn new(now: Timestamp, zone: Option<&TimeZone>) -> Self {
        Self { now, offset: zone.map(|zone| zone.to_offset(now).seconds()) }
    }
}

/// All in seconds, and both ends are included.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Period {
    first: i64,
    last: i64,
    from: i32,
    to: i32,
    /// That of `dateStart`.
    offset: i32,
    /// A bit for each, from Monday.
    weekdays: u8,
}

impl Period {
    pub(super) fn read(object: &Object) -> Result<Self, String> {
        let date = |name| object.time(name)?.map(|at| at.as_second()).ok_or_else(|| missing(name));
        let (first, last) = (date("dateStart")?, date("dateEnd")?);
        if last < first {
            return Err("dateEnd is before dateStart".into());
        }
        let start = object.require("dateStart")?;
        let offset = Pieces::parse(&start).ok().and_then(|pieces| pieces.to_numeric_offset());
        let mut weekdays = 0;
        for day in object.words("weekdayList")? {
            weekdays |= 1 << choose("a day in weekdayList", &day, &WEEKDAYS)?;
        }
        Ok(Self {
            first,
            last,
            from: time_of_day(object, "timeStart")?.unwrap_or(0),
            to: time_of_day(object, "timeEnd")?.unwrap_or(DAY as i32),
            offset: offset.map_or(0, |offset| offset.seconds()),
            weekdays: if weekdays == 0 { 0x7f } else { weekdays },
        })
    }

    pub(super) fn is_over(&self, now: Timestamp) -> bool {
        self.last < now.as_second()
    }

    pub(super) fn holds(&self, clock: Clock) -> bool {
        let now = clock.now.as_second();
        // Counted from `timeStart`, so that a night belongs to the day on which it began.
        let local = now + i64::from(clock.offset.unwrap_or(self.offset) - self.from);
        let length = i64::from(self.to - self.from) + if self.to < self.from { DAY } else { 0 };
        // 1 January 1970 was a Thursday.
        let weekday = (local.div_euclid(DAY) + 3).rem_euclid(7);
        (self.first..=self.last).contains(&now)
            && local.rem_euclid(DAY) <= length
            && self.weekdays & (1 << weekday) != 0
    }
}

fn time_of_day(object: &Object, name: &str) -> Result<Option<i32>, String> {
    let Some(text) = object.word(name)? else { return Ok(None) };
    if matches!(text.as_str(), "24:00" | "24:00:00") {
        return Ok(Some(DAY as i32));
    }
    // The parser would drop an offset without a word.
    let plain = text.chars().all(|c| c.is_ascii_digit() || c == ':' || c == '.');
    let time = text.parse::<Time>().ok().filter(|_| plain);
    let time = time.ok_or_else(|| format!("{name} is {text:?}; write it as in 08:00:00"))?;
    let [hour, minute, second] = [time.hour(), time.minute(), time.second()].map(i32::from);
    Ok(Some(hour * 3600 + minute * 60 + second))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(from: &str, to: &str, days: &str, now: &str, zone: Option<&TimeZone>) -> bool {
        let period = serde_json::json!({
            "dateStart": "2030-01-01T00:00:00-06:00", "dateEnd": "2030-12-31T23:59:59-06:00",
            "timeStart": from, "timeEnd": to, "weekdayList": days,
        });
        let period = Period::read(&Object::new(&period).unwrap()).unwrap();
        period.holds(Clock::new(now.parse().unwrap(), zone))
    }

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_began() {
        // 4 January 2030 is a Friday.
        for (now, expected) in [
            ("2030-01-04T05:00:00-06:00", false),
            ("2030-01-04T21:59:59-06:00", false),
            ("2030-01-04T22:00:00-06:00", true),
            ("2030-01-05T06:00:00-06:00", true),
            ("2030-01-05T06:00:01-06:00", false),
            ("2030-01-05T23:00:00-06:00", false),
            ("2031-01-03T23:00:00-06:00", false),
        ] {
            assert_eq!(holds("22:00:00", "06:00", "FR", now, None), expected, "{now}");
        }
    }

    #[test]
    fn the_end_of_9999_means_never() {
        let period = serde_json::json!({
            "dateStart": "2030-01-01T00:00:00-06:00", "dateEnd": "9999-12-31T23:59:59Z",
        });
        let period = Period::read(&Object::new(&period).unwrap()).unwrap();
        assert!(period.holds(Clock::new("2999-01-01T12:00:00Z".parse().unwrap(), None)));
    }

    #[test]
    fn only_a_time_zone_follows_summer_time() {
        let zone = TimeZone::posix("CST6CDT,M3.2.0,M11.1.0").unwrap();
        let now = "2030-07-01T08:30:00-05:00";
        assert!(holds("08:00:00", "24:00:00", "", now, Some(&zone)));
        assert!(!holds("08:00:00", "24:00:00", "", now, None));
    }
}
