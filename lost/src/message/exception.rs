//! LoST's errors and warnings (RFC 5222 §13).

use std::{borrow::Cow, fmt};

/// The kind of a LoST error or warning. A server's own `message` is no part of it, because that
/// may quote the caller's location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exception {
    /// The server could not parse or understand the request.
    BadRequest,
    /// The server refuses to answer this client.
    Forbidden,
    /// The server failed.
    InternalError,
    /// The server knows none of the location profiles sent.
    LocationProfileUnrecognized,
    /// The location is not a valid one.
    LocationInvalid,
    /// The spatial reference system is not valid.
    SrsInvalid,
    /// A recursive query came back to a server that it had passed.
    Loop,
    /// The server has no mapping for the location.
    NotFound,
    /// A server further on gave an unusable answer.
    ServerError,
    /// A server further on did not answer.
    ServerTimeout,
    /// The service is not provided, and no other was substituted.
    ServiceNotImplemented,
    /// Warning: the address could not be validated.
    LocationValidationUnavailable,
    /// Warning: the mapping is for another service.
    ServiceSubstitution,
    /// Warning: the mapping is a default, not one for the location.
    DefaultMappingReturned,
    /// One that RFC 5222 does not define.
    Other,
}

/// The content of an `<errors>` reply.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub(crate) exception: Exception,
    pub(crate) message: Cow<'static, str>,
    /// The server that refused, if it is another one.
    pub(crate) source: Option<String>,
    /// The `unsupportedProfiles`, with spaces between them.
    pub(crate) profiles: String,
}

const NAMES: [(Exception, &str); 14] = [
    (Exception::BadRequest, "badRequest"),
    (Exception::Forbidden, "forbidden"),
    (Exception::InternalError, "internalError"),
    (Exception::LocationProfileUnrecognized, "locationProfileUnrecognized"),
    (Exception::LocationInvalid, "locationInvalid"),
    (Exception::SrsInvalid, "SRSInvalid"),
    (Exception::Loop, "loop"),
    (Exception::NotFound, "notFound"),
    (Exception::ServerError, "serverError"),
    (Exception::ServerTimeout, "serverTimeout"),
    (Exception::ServiceNotImplemented, "serviceNotImplemented"),
    (Exception::LocationValidationUnavailable, "locationValidationUnavailable"),
    (Exception::ServiceSubstitution, "serviceSubstitution"),
    (Exception::DefaultMappingReturned, "defaultMappingReturned"),
];

impl Exception {
    pub(super) fn named(element: &str) -> Self {
        let known = NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(element));
        known.map_or(Self::Other, |(exception, _)| *exception)
    }

    /// Whether the same server may do better with the location in another form.
    pub(crate) fn blames_the_request(self) -> bool {
        use Exception::{BadRequest, LocationInvalid, LocationProfileUnrecognized, SrsInvalid};
        matches!(self, BadRequest | LocationInvalid | LocationProfileUnrecognized | SrsInvalid)
    }

    /// Whether a server broke down, so that nothing was learnt about the location.
    pub(crate) fn is_breakdown(self) -> bool {
        matches!(self, Self::InternalError | Self::ServerError | Self::ServerTimeout | Self::Other)
    }

    /// Whether these warnings mark a mapping as a default that stands in for a breakdown.
    pub(crate) fn is_stopgap(warnings: &[Self]) -> bool {
        warnings.contains(&Self::DefaultMappingReturned)
            && warnings.iter().any(|it| it.is_breakdown())
    }

    pub(crate) fn because(self, message: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal { exception: self, message: message.into(), source: None, profiles: String::new() }
    }
}

/// The element's name in the RFC.
impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known = NAMES.iter().find(|(exception, _)| exception == self);
        f.write_str(known.map_or("an unknown exception", |(_, name)| name))
    }
}
