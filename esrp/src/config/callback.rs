//! `[callback]`

use std::time::Duration;

use esrp_callback::Psap;

use super::reader::Section;
use super::value::{at_least, duration};

/// RFC 6881 §10, SP-35.
const WINDOW: Duration = Duration::from_secs(30 * 60);
const MAX_CALLS: usize = 100_000;
const LONGEST_CALL: Duration = Duration::from_secs(4 * 3600);

#[derive(Debug, Clone)]
pub(crate) struct Callback {
    /// Whether the file has the table.
    pub(crate) enabled: bool,
    pub(crate) psaps: Vec<Psap>,
    pub(crate) window: Duration,
    /// When a call whose end was never seen counts as ended.
    pub(crate) longest_call: Duration,
    pub(crate) max_calls: usize,
}

impl Callback {
    pub(super) fn read(callback: &Section) -> Self {
        Self {
            enabled: callback.exists(),
            psaps: callback.list("psaps", str::parse),
            window: callback.get_with("window", duration).unwrap_or(WINDOW),
            longest_call: callback.get_with("longest_call", duration).unwrap_or(LONGEST_CALL),
            max_calls: callback.get_with("max_calls", at_least(1)).unwrap_or(MAX_CALLS),
        }
    }
}
