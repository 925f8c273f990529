//! Reads TOML key by key, so that every problem is reported, each with its line.

use std::cell::RefCell;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

const MAX_FILE_BYTES: u64 = 4 * 1024 * 1024;

/// One file's text, and the problems found in it so far.
pub(crate) struct Source {
    path: PathBuf,
    text: String,
    /// Where each line feed is, so that many problems do not each take a pass over the text.
    line_ends: Vec<usize>,
    problems: RefCell<Vec<(usize, String)>>,
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Self, String> {
        let bytes = crate::file::read(path, MAX_FILE_BYTES)
            .map_err(|why| format!("{}: {why}", path.display()))?;
        let text = crate::file::text(&bytes).map_err(|why| format!("{}: {why}", path.display()))?;
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
        Ok(Self { path: path.into(), text, line_ends, problems: RefCell::default() })
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Calls `read` on the top-level table, and returns its result with all problems in order.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&Section) -> T) -> (Option<T>, Vec<String>) {
        let (table, errors) = DeTable::parse_recoverable(&self.text);
        for error in &errors {
            let at = error.span().map_or(0, |span| span.start);
            let hint = match self.text.get(at..).and_then(|rest| rest.lines().next()) {
                Some(rest) if rest.contains(['“', '”', '‘', '’']) => {
                    "; use straight quotes"
                }
                _ if self.line_at(at).contains(['\u{a0}', '\u{3000}']) => {
                    "; the line has a special space, as pasted text does, so retype it"
                }
                _ if error.message().contains("escape") => {
                    "; put a Windows path in 'single quotes'"
                }
                _ => "",
            };
            self.problem(at, format_args!("{}{hint}", error.message()));
        }
        // After a syntax error the keys are guesswork, and so would be any further complaint.
        let value = errors.is_empty().then(|| {
            let (table, asked) = (Some(table.get_ref()), RefCell::default());
            read(&Section { source: self, name: String::new(), at: 0, table, asked })
        });
        let mut problems = self.problems.take();
        problems.sort_by_key(|(line, _)| *line);
        let located = |(line, text)| format!("{}, line {line}: {text}", self.path.display());
        (value, problems.into_iter().map(located).collect())
    }

    fn line_at(&self, at: usize) -> &str {
        let start =
            self.text.get(..at).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
        self.text.get(start..).and_then(|rest| rest.lines().next()).unwrap_or_default()
    }

    fn problem(&self, at: usize, text: impl Display) {
        let line = self.line_ends.partition_point(|&end| end < at) + 1;
        self.problems.borrow_mut().push((line, text.to_string()));
    }
}

/// One table. When it is dropped, the keys that nobody asked for are reported.
pub(crate) struct Section<'a> {
    source: &'a Source,
    /// The path of keys that leads here, with a dot after each.
    name: String,
    at: usize,
    table: Option<&'a DeTable<'a>>,
    asked: RefCell<Vec<&'static str>>,
}

impl<'a> Section<'a> {
    /// Whether the file has this table.
    pub(crate) fn exists(&self) -> bool {
        self.table.is_some()
    }

    /// Whether the table has this key, whatever its value.
    pub(crate) fn has(&self, key: &str) -> bool {
        self.table.is_some_and(|table| table.contains_key(key))
    }

    pub(crate) fn section(&self, key: &'static str) -> Self {
        self.child(key, self.value(key))
    }

    /// The tables of `[[key]]`. One written as `[key]` is taken too.
    pub(crate) fn sections(&self, key: &'static str) -> Vec<Self> {
        self.items(key).into_iter().map(|item| self.child(key, Some(item))).collect()
    }

    /// The first `most` of them. Any more are one problem, and are not looked at.
    pub(crate) fn sections_up_to(&self, key: &'static str, most: usize) -> Vec<Self> {
        let items = self.items(key);
        if items.len() > most {
            self.problem(key, format_args!("may have at most {most} entries"));
        }
        items.into_iter().take(most).map(|item| self.child(key, Some(item))).collect()
    }

    pub(crate) fn get<T: FromStr<Err: Display>>(&self, key: &'static str) -> Option<T> {
        self.get_with(key, str::parse)
    }

    pub(crate) fn get_with<T, E: Display>(
        &self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        self.scalar(key, self.value(key)?, &parse)
    }

    /// Like [`Self::get_with`], and a problem if the key is absent from a table that exists.
    pub(crate) fn require<T, E: Display>(
        &self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        if self.exists() && !self.has(key) {
            self.problem(key, "is missing");
        }
        self.get_with(key, parse)
    }

    /// The items of a list. A single value counts as a list of one.
    pub(crate) fn list<T, E: Display>(
        &self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Vec<T> {
        self.items(key).into_iter().filter_map(|item| self.scalar(key, item, &parse)).collect()
    }

    /// The entries of a table whose keys the user chooses.
    pub(crate) fn entries<T, E: Display>(
        &self,
        key: &'static str,
        parse: impl Fn(&str, &str) -> Result<T, E>,
    ) -> Option<Vec<T>> {
        let table = self.value(key)?.get_ref().as_table()?;
        let entries = table.iter().filter_map(|(name, value)| {
            self.scalar(key, value, &|text| parse(name.get_ref(), text))
        });
        Some(entries.collect())
    }

    /// Whether a list is absent or empty, as opposed to holding items that may be bad.
    pub(crate) fn lacks(&self, key: &'static str) -> bool {
        self.items(key).is_empty()
    }

    /// A parser for paths, which are relative to the file.
    pub(crate) fn path(&self) -> impl Fn(&str) -> Result<PathBuf, &'static str> + use<'a> {
        let folder = self.source.path.parent().unwrap_or(Path::new(""));
        |text| if text.is_empty() { Err("name a path") } else { Ok(folder.join(text)) }
    }

    /// Notes a problem at the key's line, or at the table's if the key is absent.
    pub(crate) fn problem(&self, key: &str, text: impl Display) {
        let at = self.table.and_then(|table| table.get(key)).map_or(self.at, |v| v.span().start);
        self.source.problem(at, format_args!("{}{key} {text}", self.name));
    }

    fn value(&self, key: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.asked.borrow_mut().push(key);
        self.table?.get(key)
    }

    fn items(&self, key: &'static str) -> Vec<&'a Spanned<DeValue<'a>>> {
        let value = self.value(key);
        match value.and_then(|value| value.get_ref().as_array()) {
            Some(items) => items.iter().collect(),
            None => value.into_iter().collect(),
        }
    }

    fn child(&self, key: &str, value: Option<&'a Spanned<DeValue<'a>>>) -> Self {
        let table = value.and_then(|value| value.get_ref().as_table());
        if value.is_some() && table.is_none() {
            self.problem(key, format_args!("must be a table, written [{}{key}]", self.name));
        }
        let (name, at) = (format!("{}{key}.", self.name), value.map_or(0, |v| v.span().start));
        Self { source: self.source, name, at, table, asked: RefCell::default() }
    }

    fn scalar<T, E: Display>(
        &self,
        key: &str,
        value: &Spanned<DeValue>,
        parse: &impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let text = match value.get_ref() {
            DeValue::String(text) if text.contains('\u{fffd}') => {
                Err("is not UTF-8 text; save the file as UTF-8".into())
            }
            DeValue::String(text) => Ok(text.trim()),
            DeValue::Integer(number) if number.radix() == 10 => Ok(number.as_str()),
            DeValue::Float(number) => Ok(number.as_str()),
            DeValue::Boolean(yes) => Ok(if *yes { "true" } else { "false" }),
            other => Err(format!("takes one plain value here, not this {}", other.type_str())),
        };
        let parsed = text.and_then(|text| {
            // A URL may hold a password, which must not reach a log.
            let shown = if text.contains("://") && text.contains('@') { "..." } else { text };
            parse(text).map_err(|why| format!("= {shown:?}: {why}"))
        });
        let complain =
            |why| self.source.problem(value.span().start, format!("{}{key} {why}", self.name));
        parsed.map_err(complain).ok()
    }
}

impl Drop for Section<'_> {
    fn drop(&mut self) {
        let asked = self.asked.take();
        for key in self.table.into_iter().flat_map(DeTable::keys) {
            let written: &str = key.get_ref();
            if asked.contains(&written) {
                continue;
            }
            let likeness = |known: &&&str| {
                (strsim::jaro_winkler(known, &written.to_lowercase()) * 1000.0) as u32
            };
            let hint = match asked.iter().max_by_key(likeness).filter(|near| likeness(near) > 850) {
                Some(near) => format!("; did you mean {near}?"),
                None => String::new(),
            };
            self.source
                .problem(key.span().start, format!("unknown key {}{written}{hint}", self.name));
        }
    }
}
