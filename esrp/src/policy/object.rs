//! Reads the members of a JSON object, and refuses those that nobody asked for: a misspelt
//! `conditions` or `negation` would otherwise divert every call.

use std::cell::RefCell;

use jiff::Timestamp;
use serde_json::{Map, Value};

pub(super) struct Object<'a> {
    members: &'a Map<String, Value>,
    asked: RefCell<Vec<String>>,
}

impl<'a> Object<'a> {
    pub(super) fn new(value: &'a Value) -> Result<Self, String> {
        let members = value.as_object().ok_or("must be a JSON object")?;
        Ok(Self { members, asked: vec!["description".into()].into() })
    }

    /// Serialisers write `null` for what is absent.
    pub(super) fn get(&self, name: &str) -> Option<&'a Value> {
        self.asked.borrow_mut().push(name.into());
        self.members.get(name).filter(|value| !value.is_null())
    }

    pub(super) fn text(&self, name: &str) -> Result<Option<String>, String> {
        self.get(name).map(|value| scalar(name, value)).transpose()
    }

    /// `None` also for an empty text.
    pub(super) fn word(&self, name: &str) -> Result<Option<String>, String> {
        Ok(self.text(name)?.filter(|text| !text.is_empty()))
    }

    pub(super) fn require(&self, name: &str) -> Result<String, String> {
        self.word(name)?.ok_or_else(|| missing(name))
    }

    pub(super) fn integer(&self, name: &str) -> Result<Option<i64>, String> {
        let parse = |text: String| {
            let whole = text.strip_suffix(".0").unwrap_or(&text).parse();
            whole.map_err(|_| format!("{name} is {text:?}; write a whole number"))
        };
        self.word(name)?.map(parse).transpose()
    }

    pub(super) fn require_integer(&self, name: &str) -> Result<i64, String> {
        self.integer(name)?.ok_or_else(|| missing(name))
    }

    pub(super) fn flag(&self, name: &str) -> Result<Option<bool>, String> {
        let choices = [("true", true), ("false", false)];
        self.word(name)?.map(|text| choose(name, &text, &choices)).transpose()
    }

    pub(super) fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<T, String> {
        choose(name, &self.require(name)?, choices)
    }

    pub(super) fn time(&self, name: &str) -> Result<Option<Timestamp>, String> {
        let parse = |text: String| {
            let why = format!("{name} is {text:?}; write it as in 2030-03-10T10:00:00-05:00");
            // The end of 9999 is a usual way to say never, and lies just past jiff's range.
            let never = text.starts_with("9999-12-3").then_some(Timestamp::MAX);
            text.parse().ok().or(never).ok_or(why)
        };
        self.word(name)?.map(parse).transpose()
    }

    /// An array, or one item on its own, as PowerShell writes an array of one.
    pub(super) fn list(&self, name: &str) -> &'a [Value] {
        match self.get(name) {
            Some(Value::Array(items)) => items,
            one => one.map(std::slice::from_ref).unwrap_or_default(),
        }
    }

    /// An array of words, or words separated by commas or spaces, in lower case.
    pub(super) fn words(&self, name: &str) -> Result<Vec<String>, String> {
        let mut words = Vec::new();
        for item in self.list(name) {
            let text = scalar(name, item)?.to_lowercase();
            words.extend(text.split([',', ' ']).filter(|word| !word.is_empty()).map(String::from));
        }
        Ok(words)
    }

    pub(super) fn finish(&self) -> Result<(), String> {
        let asked = self.asked.borrow();
        let mut members = self.members.iter().filter(|(_, value)| !value.is_null());
        let Some((name, _)) = members.find(|(name, _)| !asked.contains(name)) else {
            return Ok(());
        };
        let near = asked.iter().find(|known| strsim::jaro_winkler(known, name) > 0.85);
        let hint = near.map(|known| format!("; did you mean {known}?")).unwrap_or_default();
        Err(format!("unknown member {name:?}{hint}"))
    }
}

pub(super) fn missing(name: &str) -> String {
    format!("{name} is missing")
}

/// In any letter case: policies in use write `routeAction` as well as `RouteAction`.
pub(super) fn choose<T: Copy>(name: &str, text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let choice = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
    choice.map(|(_, value)| *value).ok_or_else(|| {
        let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
        format!("{name} is {text:?}; write one of {}", words.join(", "))
    })
}

fn scalar(name: &str, value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.trim().into()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err(format!("{name} must be a single value")),
    }
}
