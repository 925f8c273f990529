//! The file as it was written, for telling which keys a reload would change.

use toml::{Table, Value};

/// What belongs to sockets, files and threads that are opened once.
const READ_AT_START: &[&str] = &[
    "domain",
    "data_dir",
    "store",
    "store_password_file",
    "store_ca_files",
    "route_key_file",
    "lab",
    "sip.listen",
    "sip.advertise",
    "sip.shared_name",
    "http.listen",
    "admin.listen",
    "media",
    "callback.max_calls",
    "logging.agency",
    "logging.spool_megabytes",
];

#[derive(Clone, Default)]
pub(crate) struct Written(Table);

impl Written {
    pub(super) fn of(text: &str) -> Self {
        Self(text.parse().unwrap_or_default())
    }

    /// Whether a dotted key, or anything in the table of that name, is the same in both.
    pub(crate) fn agrees(&self, other: &Self, key: &str) -> bool {
        self.get(key) == other.get(key)
    }

    /// The keys in which `new` differs, and which only a restart can change.
    pub(crate) fn needing_restart(&self, new: &Self) -> Vec<&'static str> {
        let confined = self.get("lab").map(|_| "dns");
        let keys = READ_AT_START.iter().copied().chain(confined);
        let is_switched = |table: &&str| self.get(table).is_some() != new.get(table).is_some();
        let switched = ["logging", "admin"].into_iter().filter(is_switched);
        keys.filter(|key| !self.agrees(new, key)).chain(switched).collect()
    }

    fn get(&self, key: &str) -> Option<&Value> {
        let mut path = key.split('.');
        let top = self.0.get(path.next()?)?;
        path.try_fold(top, |table, name| table.get(name))
    }
}

/// The file may hold a password.
impl std::fmt::Debug for Written {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Written").finish_non_exhaustive()
    }
}
