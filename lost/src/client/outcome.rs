//! What came of a query, and why. None of it quotes the location, so all of it may be logged.

use std::{fmt, sync::Arc};

use crate::{Exception, Mapping};

/// The result of [`Client::find`](crate::Client::find).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The mapping, if a server gave one in time.
    pub answer: Option<Answer>,
    /// Each request that brought no mapping, in the order sent.
    pub attempts: Vec<Attempt>,
}

/// A mapping from a LoST server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// Where the call goes.
    pub mapping: Arc<Mapping>,
    /// The URL that gave it.
    pub server: String,
    /// Whether the mapping is for another service than the one asked for.
    pub substituted: bool,
    /// The server's warnings.
    pub warnings: Vec<Exception>,
}

impl Answer {
    /// Whether it is only the server's default, given because the server or one behind it failed.
    pub fn is_stopgap(&self) -> bool {
        Exception::is_stopgap(&self.warnings)
    }
}

/// A request that brought no mapping.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attempt {
    /// The URL asked, or the name that led to none.
    pub server: String,
    /// What happened.
    pub reason: Failure,
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.server, self.reason)
    }
}

/// Why a request brought no mapping.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The transport's own reason.
    #[error("{0}")]
    Transport(String),
    /// It was still waiting at the deadline, or when another server answered.
    #[error("no reply in time")]
    NoReply,
    /// The reply was not usable LoST.
    #[error("unusable reply: {0}")]
    Unusable(&'static str),
    /// The server answered with `<errors>`.
    #[error("answered {0}")]
    Refused(Exception),
    /// The server named another to ask.
    #[error("redirected to {0}")]
    Redirected(String),
    /// A redirect led back to a server already asked.
    #[error("redirect loop")]
    RedirectLoop,
    /// Redirects and retries used up the requests allowed for one configured server.
    #[error("too many redirects or retries")]
    TooManyRequests,
    /// The name led to no URL.
    #[error("no LoST server was discovered for this name")]
    NotDiscovered,
    /// There was nothing to ask about.
    #[error("the location has neither a shape nor a civic address")]
    NoLocation,
}
