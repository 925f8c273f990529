//! The operators that compare a fact of the call with a rule's `content`.

use jiff::Timestamp;

use super::object::{Object, missing};
use super::{bare, queue_name};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Comparison {
    Exists,
    Missing,
    Equals(Box<str>),
    Differs(Box<str>),
    Contains(Box<str>),
    /// These two hold a [`queue_name`].
    IsQueue(Box<str>),
    IsOtherQueue(Box<str>),
    /// Any of these; `type/*` stands for every subtype.
    MediaType(Box<[String]>),
    Above(f64),
    Below(f64),
    AtLeast(f64),
    AtMost(f64),
}

pub(super) const EQUALITY: &[&str] = &["EQ", "NE"];
pub(super) const TEXT: &[&str] = &["EQ", "SS", "NE"];
pub(super) const HEADER: &[&str] = &["EQ", "SS", "IS"];
pub(super) const ELEMENT: &[&str] =
    &["EQ", "SS", "NE", "GT", "LT", "GE", "LE", "exists", "missing"];

impl Comparison {
    /// `names` are those of the members that hold the operator and the content.
    pub(super) fn read(
        object: &Object,
        (operator, content): (&str, &str),
        allowed: &[&str],
    ) -> Result<Self, String> {
        let allowed: Vec<_> = allowed.iter().map(|word| (*word, *word)).collect();
        let operator = object.choice(operator, &allowed)?;
        let given = object.text(content)?;
        let text = || match &given {
            Some(text) if operator != "SS" || !text.is_empty() => Ok(text.to_lowercase().into()),
            _ => Err(missing(content)),
        };
        let number = || {
            let why = || format!("{operator} needs a number or a date and time as {content}");
            given.as_deref().and_then(magnitude).ok_or_else(why)
        };
        Ok(match operator {
            "EQ" => Self::Equals(text()?),
            "NE" => Self::Differs(text()?),
            "SS" => Self::Contains(text()?),
            "GT" => Self::Above(number()?),
            "LT" => Self::Below(number()?),
            "GE" => Self::AtLeast(number()?),
            "LE" => Self::AtMost(number()?),
            "exists" => Self::Exists,
            "missing" => Self::Missing,
            _ => {
                let exists = object.choice(content, &[("exists", true), ("missing", false)])?;
                if exists { Self::Exists } else { Self::Missing }
            }
        })
    }

    /// For facts that are kept as [`bare`] URIs.
    pub(super) fn of_uris(self) -> Self {
        match self {
            Self::Equals(uri) => Self::IsQueue(queue_name(&bare(&uri)).into()),
            Self::Differs(uri) => Self::IsOtherQueue(queue_name(&bare(&uri)).into()),
            other => other,
        }
    }

    /// Whether it holds for what it names, rather than for everything else.
    pub(super) fn is_positive(&self) -> bool {
        !matches!(self, Self::Differs(_) | Self::IsOtherQueue(_) | Self::Missing)
    }

    /// `values` are in lower case.
    #[inline]
    pub(super) fn holds(&self, values: &[String]) -> bool {
        let mut texts = values.iter().map(String::as_str);
        let mut numbers = values.iter().filter_map(|value| magnitude(value));
        match self {
            Self::Exists => !values.is_empty(),
            Self::Missing => values.is_empty(),
            Self::Equals(content) => texts.any(|text| text == &**content),
            Self::Differs(content) => !values.is_empty() && texts.all(|text| text != &**content),
            Self::Contains(content) => texts.any(|text| text.contains(&**content)),
            Self::IsQueue(name) => texts.any(|uri| queue_name(uri) == &**name),
            Self::IsOtherQueue(name) => {
                !values.is_empty() && texts.all(|uri| queue_name(uri) != &**name)
            }
            Self::MediaType(wanted) => texts.any(|text| {
                let is_family =
                    |own: &str| own.strip_suffix('*').is_some_and(|p| text.starts_with(p));
                wanted.iter().any(|own| own == text || is_family(own))
            }),
            Self::Above(bound) => numbers.any(|number| number > *bound),
            Self::Below(bound) => numbers.any(|number| number < *bound),
            Self::AtLeast(bound) => numbers.any(|number| number >= *bound),
            Self::AtMost(bound) => numbers.any(|number| number <= *bound),
        }
    }
}

fn magnitude(text: &str) -> Option<f64> {
    let time = || Some(text.parse::<Timestamp>().ok()?.as_millisecond() as f64);
    text.parse().ok().filter(|number: &f64| number.is_finite()).or_else(time)
}
