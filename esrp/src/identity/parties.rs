//! Whom a request says that it is from and to, for comparing with a token's claims.

use esrp_lost::ServiceUrn;
use esrp_passport::{Claims, MediaKey, Party};
use esrp_sip::{Address, Message, Uri};
use jiff::fmt::rfc2822::DateTimeParser;

use crate::pipeline::Call;
use crate::services::Services;

/// One SIP URI and one tel URI (RFC 3325 §9.1).
const MAX_ASSERTED: usize = 2;
/// A North American number without its country code.
const NATIONAL_DIGITS: usize = 10;

pub(crate) fn asserted(request: &Message) -> impl Iterator<Item = Address<'_>> {
    let addresses = request.values("P-Asserted-Identity").map(Address::parse);
    // An unquoted `Doe, Jane <sip:...>` falls apart at its comma.
    addresses.filter(|address| address.uri().is_some()).take(MAX_ASSERTED)
}

fn is_anonymous(from: Address) -> bool {
    let user = from.uri().and_then(|uri| uri.user());
    user.is_none_or(|user| user.eq_ignore_ascii_case("anonymous"))
}

/// The URIs that `orig` may name. An untrusted peer's asserted identity is dropped, so it counts
/// only where `From` shows the PSAP nobody else.
pub(super) fn callers(call: &Call) -> Vec<&str> {
    let from = call.request.address("From").filter(|from| !is_anonymous(*from));
    let asserted = asserted(&call.request).filter(|_| call.trusted || from.is_none());
    from.into_iter().chain(asserted).map(Address::uri_text).collect()
}

/// `orig` as a URI. A token has no plus, and may hold a national number (RFC 8224 §8.3). Ten
/// digits are also a whole Norwegian number, so there only the request can tell.
pub(super) fn spelling(orig: &Party, callers: &[&str]) -> String {
    let Party::Number(digits) = orig else { return orig.to_string() };
    let has_plus = |uri: &str| {
        Uri::parse(uri).and_then(|uri| uri.user()).is_some_and(|user| user.contains('+'))
    };
    let is_global = !digits.starts_with('0')
        && (digits.len() > NATIONAL_DIGITS
            || callers.iter().any(|uri| orig.is_named_by(uri) && has_plus(uri)));
    if is_global { orig.to_string() } else { format!("tel:{digits}") }
}

/// What `dest` may name. `To` routes nothing, so with it alone anybody who was called could take
/// the caller's token into an emergency call. Only a trusted peer may have retargeted one.
pub(super) fn destinations(services: &Services, call: &Call) -> Vec<Party> {
    let target = call.request.request_uri().map(Party::new);
    let is_for_help = target.as_ref().is_some_and(|target| is_emergency(services, target));
    let to = call.request.address("To").filter(|_| call.trusted || !is_for_help);
    target.into_iter().chain(to.map(|to| Party::new(to.uri_text()))).collect()
}

pub(super) fn is_emergency(services: &Services, party: &Party) -> bool {
    match party {
        Party::Number(digits) => {
            // As in recognising a call: desk phones end with `#`, and trunks send +1911.
            let digits = if digits == "1911" { "911" } else { digits.trim_end_matches('#') };
            services.dialled(digits).is_some()
        }
        Party::Uri(uri) => {
            // Phones with no notion of URNs send `sip:urn%3Aservice%3Asos@host`.
            let user = uri.strip_prefix("sip:").and_then(|rest| rest.split('@').next());
            let urn = user.map_or_else(|| uri.clone(), |user| user.replace("%3a", ":"));
            urn.parse().is_ok_and(|urn: ServiceUrn| urn.is_emergency())
        }
    }
}

/// Every way of asking for help is the same destination (RFC 9027 §3).
pub(super) fn reaches(services: &Services, claims: &Claims, destinations: &[Party]) -> bool {
    let any_emergency = |all: &[Party]| all.iter().any(|party| is_emergency(services, party));
    claims.dest.iter().any(|dest| destinations.iter().any(|own| own.is_same_destination(dest)))
        || any_emergency(destinations) && any_emergency(&claims.dest)
}

/// The claims that a compact token leaves out (RFC 8224 §4.1).
pub(super) fn implied(call: &Call) -> Option<Claims> {
    let request = &call.request;
    let date = DateTimeParser::new().parse_timestamp(request.header("Date")?).ok()?;
    let (orig, dest) = (*callers(call).first()?, request.address("To")?.uri_text());
    let mut claims =
        Claims::new(Party::new(orig), Party::new(dest), date.as_second().try_into().ok()?);
    claims.mky = MediaKey::in_body(request.body());
    Some(claims)
}
