//! Who the caller is, and which of its claims are believed.

use std::net::IpAddr;

use esrp_held_lis::{DeviceIdentity, cells};
use esrp_sip::{Address, Edits, Message, Params, Via};

use super::{Call, Decision};
use crate::outbound::Subscriber;

/// A longer URI identifies no device.
const MAX_URI_BYTES: usize = 255;

/// Removes what only a trusted peer may say (RFC 3325 §5, RFC 7090 §5.3).
pub(crate) fn drop_claims(request: &Message, edits: &mut Edits) {
    edits.remove("P-Asserted-Identity");
    if request.header("Priority").is_some() {
        // However it is decorated, a lenient PSAP or phone might still honour it.
        edits.remove_values("Priority", |_, value| {
            value.to_ascii_lowercase().contains("psap-callback")
        });
    }
}

/// The caller's URIs without parameters, the asserted ones first. An anonymous one is none.
pub(crate) fn uris(call: &Call) -> Vec<&str> {
    let asserted = call.request.values("P-Asserted-Identity").take(2).filter(|_| call.trusted);
    let mut uris = Vec::new();
    for address in asserted.map(Address::parse).chain(call.request.address("From")) {
        let Some(uri) = address.uri() else { continue };
        let text = uri.without_headers();
        // Parameters of the user part come before the `@`, and stay.
        let host = text.find('@').unwrap_or(0);
        let end = host + Params::split(text.get(host..).unwrap_or_default()).0.len();
        let bare = text.get(..end).unwrap_or(text);
        let named = uri.user().is_some_and(|user| !user.eq_ignore_ascii_case("anonymous"));
        if named && !uris.contains(&bare) {
            uris.push(bare);
        }
    }
    uris
}

/// The display name in `From`, quoted or not (RFC 3261 §25.1).
pub(crate) fn name(request: &Message) -> Option<String> {
    let from = request.header("From")?;
    let Some(quoted) = from.strip_prefix('"') else {
        return Some(from.split_once('<')?.0.trim().to_owned()).filter(|name| !name.is_empty());
    };
    let (mut name, mut rest) = (String::new(), quoted.chars());
    while let Some(next) = rest.next().filter(|next| *next != '"') {
        name.extend(if next == '\\' { rest.next() } else { Some(next) });
    }
    Some(name).filter(|name| !name.is_empty())
}

/// The device's address: the source, or where a trusted peer says that it got the request from.
pub(crate) fn address(call: &Call) -> Option<IpAddr> {
    let source = call.source.as_ref().map(|flow| flow.remote().ip());
    let first_hop = call.request.values("Via").skip(1).last().filter(|_| call.trusted);
    match first_hop.map(Via::parse) {
        None => source,
        Some(via) => {
            via.and_then(|via| via.params().get("received").unwrap_or(via.host()).parse().ok())
        }
    }
}

/// The handset's serial number, from the `+sip.instance` of its Contact (RFC 7255).
pub(crate) fn imei(request: &Message) -> Option<String> {
    let instance = request.address("Contact")?.params().get("+sip.instance")?.to_ascii_lowercase();
    let (_, imei) = instance.split_once("urn:gsma:imei:")?;
    let digits: String =
        imei.split([';', '>']).next()?.chars().filter(char::is_ascii_digit).collect();
    (14..=16).contains(&digits.len()).then_some(digits)
}

/// The subscription's number. A handset that could not register writes it as the user of an IMS
/// identity (3GPP TS 23.003 §13.4B) or, when it calls anonymously, of its Contact.
pub(crate) fn imsi(call: &Call) -> Option<String> {
    ["P-Preferred-Identity", "From", "Contact"].into_iter().find_map(|header| {
        let uri = call.request.address(header)?.uri()?;
        let user = uri.user().filter(|user| (14..=15).contains(&user.len()))?;
        let in_ims = uri.host()?.to_ascii_lowercase().ends_with(".3gppnetwork.org");
        let is_imsi = user.bytes().all(|byte| byte.is_ascii_digit())
            && (in_ims || header == "Contact" && uris(call).is_empty());
        is_imsi.then(|| user.into_owned())
    })
}

/// What a LIS may know the device by, the most exact first.
pub(crate) fn identities(call: &Call, decision: &Decision) -> Vec<DeviceIdentity> {
    let request = &call.request;
    // The account comes first: it is proven, and a phone that hides its number still has one.
    let mut names: Vec<&str> = match &decision.subscriber {
        Some(Subscriber::Authenticated { uri, alias }) => {
            [uri].into_iter().chain(alias).map(String::as_str).collect()
        }
        _ => Vec::new(),
    };
    let claimed: Vec<&str> = uris(call).into_iter().filter(|uri| !names.contains(uri)).collect();
    names.extend(claimed);
    let uris = names.into_iter().filter(|uri| uri.len() <= MAX_URI_BYTES);
    // All at once, since a value that the network provides outranks the handset's own.
    let access: Vec<&str> = request.values("P-Access-Network-Info").take(4).collect();
    let cell = cells::cell_of(&access.join(","));
    (uris.map(|uri| DeviceIdentity::Uri(uri.into())))
        .chain(imei(request).map(DeviceIdentity::Imei))
        .chain(imsi(call).map(DeviceIdentity::Imsi))
        .chain(address(call).map(DeviceIdentity::Ip))
        .chain(cell)
        .collect()
}
