//! Learns from the registrar's answer to a REGISTER (RFC 3261 §10.3, RFC 7315 §4.1).

use esrp_sip::{Address, Flow, Message, Report, Uri};

use super::accounts::{Account, name_of, usable};
use super::{Cause, now};
use crate::services::Services;

const MAX_CONTACTS: usize = 8;
const MAX_ASSOCIATED_URIS: usize = 8;
const MAX_PARAMETERS: usize = 16;
const DEFAULT_SECONDS: u64 = 3600;
/// IMS handsets ask for 600,000 s, which is just under this.
const MAX_SECONDS: u64 = 7 * 24 * 3600;

pub(super) fn learn(services: &Services, flow: &Flow, request: &Message, report: &Report) {
    let aor = request.address("To").and_then(|to| usable(to.uri_text()));
    let Some((name, aor)) = aor.as_deref().and_then(name_of).zip(aor) else { return };
    let Some(response) = &report.response else { return };
    let (store, now) = (&services.state.store, now());
    let mut accounts = services.state.outbound.accounts();
    let cause = match report.status {
        200..300 => {
            for contact in request.values("Contact").take(MAX_CONTACTS).map(Address::parse) {
                if contact.uri_text() == "*" {
                    accounts.end(store, &name, |_| true);
                }
                let Some(bound) = name_of(contact.uri_text()) else { continue };
                let (seconds, token) = (granted(contact, request, response), flow.to_token());
                // A phone that has moved leaves its old port to whoever the NAT gives it next.
                accounts.end(store, &name, |old| {
                    let is_here = old.flow == token;
                    let is_same = |own: &str| is_same_binding(own, contact.uri_text());
                    match seconds {
                        0 => {
                            is_here && old.contact.is_none()
                                || old.contact.as_deref().is_some_and(is_same)
                        }
                        _ => !is_here && old.has_contact(&bound),
                    }
                });
                if let Some(contact) = usable(contact.uri_text()).filter(|_| seconds > 0) {
                    let account = Account {
                        flow: token,
                        aor: aor.clone(),
                        uris: identities(&aor, response),
                        contact: Some(contact),
                        since: now,
                        until: now.saturating_add(seconds),
                    };
                    accounts.add(store, flow, account);
                }
            }
            return;
        }
        403 => {
            accounts.end(store, &name, |old| old.flow == flow.to_token());
            Some(Cause::Barred)
        }
        // A registration that still runs outlasts these: phones refresh with an old nonce.
        401 | 407 => None,
        404 => Some(Cause::AuthenticationFailed),
        408 | 500..600 => Some(Cause::RegistrarUnreachable),
        _ => return,
    };
    accounts.fail(flow, name, cause, now);
}

/// The address of record may be one that cannot be called, such as an IMSI, and is then left out
/// of `P-Associated-URI`.
fn identities(aor: &str, response: &Message) -> Vec<String> {
    let associated = response.values("P-Associated-URI").take(MAX_ASSOCIATED_URIS);
    let uris: Vec<_> =
        associated.filter_map(|one| usable(Address::parse(one).uri_text())).collect();
    if uris.is_empty() { vec![aor.into()] } else { uris }
}

/// For how long the contact is bound. A registrar that rewrites contacts for NAT does not list it.
fn granted(contact: Address<'_>, request: &Message, response: &Message) -> u64 {
    let seconds = |contact: Option<Address<'_>>, message: &Message| {
        let own = contact.and_then(|contact| contact.params().get("expires"));
        own.or(message.header("Expires"))?.parse::<u64>().ok()
    };
    let asked = seconds(Some(contact), request);
    let mut listed = response.values("Contact").map(Address::parse);
    let listed = listed.find(|other| is_same_binding(other.uri_text(), contact.uri_text()));
    match asked {
        Some(0) => 0,
        _ => seconds(listed, response).or(asked).unwrap_or(DEFAULT_SECONDS).min(MAX_SECONDS),
    }
}

/// A parameter that both contacts have must match (RFC 3261 §19.1.4). Softphones write a new
/// `rinstance` or `line` at each start, while the registrar still holds the binding with the old.
fn is_same_binding(one: &str, other: &str) -> bool {
    let (Some(a), Some(b)) = (Uri::parse(one), Uri::parse(other)) else { return false };
    let params = one.split(';').skip(1).take(MAX_PARAMETERS);
    let names = params.filter_map(|param| Some(param.split_once('=')?.0));
    let mut shared = names.filter_map(|name| a.params().get(name).zip(b.params().get(name)));
    name_of(one) == name_of(other) && shared.all(|(a, b)| a.eq_ignore_ascii_case(b))
}
