//! What a LIS answers (RFC 5985 §5.2 and §5.3).

use esrp_pidf_lo::xml::{self, Element, Limits};
use esrp_pidf_lo::{Error as LocationError, Presence};
use jiff::Timestamp;

use crate::{Error, ErrorCode, Route};

pub(crate) const MAX_URIS: usize = 8;
const MAX_URI_BYTES: usize = 2048;

/// A location by value, by reference, or both; never neither.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Located {
    /// The location by value.
    pub presence: Option<Presence>,
    /// Up to eight location URIs, in any scheme. Each has only characters that a URI may have, so
    /// that it can be put into a SIP header.
    pub uris: Vec<String>,
    /// When the URIs stop working.
    pub expires: Option<Timestamp>,
    /// Where the LIS says that calls from this location go (RFC 7840). They must not be cached.
    pub routes: Vec<Route>,
    /// Routes that the LIS marks as a default. A mapping by LoST is better.
    pub default_routes: Vec<Route>,
}

impl Located {
    /// Reads a reply of up to 1 MiB: a `locationResponse`, a HELD `error`, or the bare PIDF-LO with
    /// which some servers answer. What is intact in a damaged reply is used.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let unusable = |fault| Error::Unusable(LocationError::Xml(fault));
        Limits::default().check_size(bytes.len()).map_err(unusable)?;
        let text = xml::decode(bytes, None);
        let (root, fault) = xml::salvage(&text, Limits::default()).map_err(unusable)?;
        match (Self::read(&root), fault) {
            (Err(Error::Unusable(_) | Error::NoLocation), Some(fault)) => Err(unusable(fault)),
            (result, _) => result,
        }
    }

    fn read(root: &Element<'_>) -> Result<Self, Error> {
        if root.is("error") {
            let code = root.attribute("code").unwrap_or_default();
            return Err(Error::Refused(ErrorCode::from_token(&code)));
        }
        // Some servers leave the set out and put its URIs straight into the response.
        let set = root.find("locationUriSet").unwrap_or(root);
        let expires = set.attribute("expires").and_then(|time| time.trim().parse().ok());
        let uris = set.children().filter(|child| child.is("locationURI")).map(Element::text);
        let uris: Vec<_> =
            uris.filter(|uri| is_uri(uri)).take(MAX_URIS).map(String::from).collect();

        let (routes, default_routes) = (Route::read_all(root, false), Route::read_all(root, true));
        let located = Self { presence: None, uris, expires, routes, default_routes };

        match Presence::read(root) {
            Ok(presence) => Ok(Self { presence: Some(presence), ..located }),
            Err(_) if !located.uris.is_empty() => Ok(located),
            Err(LocationError::NotPidfLo) if root.is("locationResponse") => Err(Error::NoLocation),
            Err(LocationError::NotPidfLo) => Err(Error::NotHeld),
            Err(error) => Err(error.into()),
        }
    }
}

pub(crate) fn is_uri(text: &str) -> bool {
    text.len() <= MAX_URI_BYTES
        && text.contains(':')
        && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>\"\\".contains(&byte))
}
