//! Who makes an emergency call (RFC 3325 §6), or why that is not known (RFC 7406).

use std::fmt;
use std::sync::Arc;

use esrp_sip::{Address, Message, Uri};
use serde::Serialize;

use super::accounts::{Account, name_of, usable};
use super::digest::{self, Proof};
use super::now;
use crate::config::Role;
use crate::identity;
use crate::pipeline::Call;
use crate::services::Services;

/// Tells the PSAP why nobody is asserted. No standard has a header for that.
const UNAUTHENTICATED: &str = "Unauthenticated-Caller";

/// What this proxy knows of an emergency caller. Part of the decision.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Subscriber {
    Authenticated {
        uri: String,
        /// The account's tel URI if `uri` is a SIP URI, and the reverse.
        #[serde(skip_serializing_if = "Option::is_none")]
        alias: Option<String>,
    },
    Unauthenticated {
        because: Cause,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Cause {
    NoCredentials,
    RegistrarUnreachable,
    Barred,
    AuthenticationFailed,
}

impl Cause {
    pub(crate) const ALL: [Self; 4] =
        [Self::NoCredentials, Self::RegistrarUnreachable, Self::Barred, Self::AuthenticationFailed];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::NoCredentials => "no-credentials",
            Self::RegistrarUnreachable => "registrar-unreachable",
            Self::Barred => "barred",
            Self::AuthenticationFailed => "authentication-failed",
        }
    }
}

/// Names no number, so that it can be logged.
impl fmt::Display for Subscriber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Authenticated { .. } => f.write_str("authenticated"),
            Self::Unauthenticated { because } => write!(f, "unauthenticated: {}", because.name()),
        }
    }
}

/// `None` outside this role.
pub(crate) fn subscriber(services: &Services, call: &Call) -> Option<Subscriber> {
    if services.config.role != Role::Outbound {
        return None;
    }
    let mut asserted = identity::asserted(&call.request).filter(|_| call.trusted);
    if let Some(uri) = asserted.find_map(|address| usable(address.uri_text())) {
        return Some(Subscriber::Authenticated { uri, alias: None });
    }
    let names = claimed(&call.request);
    let uris = match (account(services, call), digest::check(services, call)) {
        (Ok(account), Proof::Absent | Proof::Stale | Proof::Wrong) => Ok(account.uris.clone()),
        (Err(Cause::Barred), _) => Err(Cause::Barred),
        (_, Proof::Valid(user)) => Ok(vec![user.uri.clone()]),
        (Err(Cause::NoCredentials), Proof::Wrong) => Err(Cause::AuthenticationFailed),
        (Err(cause), _) => Err(cause),
    };
    let chosen = uris.and_then(|uris| choose(&uris, &names).ok_or(Cause::NoCredentials));
    Some(chosen.unwrap_or_else(|because| Subscriber::Unauthenticated { because }))
}

/// The account on the request's flow that it comes from.
pub(super) fn account(services: &Services, call: &Call) -> Result<Arc<Account>, Cause> {
    let flow = call.source.as_ref().ok_or(Cause::NoCredentials)?;
    let (accounts, now) = (services.state.outbound.accounts(), now());
    let failure = |name: &str| accounts.failures(flow, now).find(|(failed, _)| *failed == name);
    let unless_barred = |account: &Arc<Account>| {
        // Digest shows who a barred subscriber is, but only the registrar lifts the bar.
        match name_of(&account.aor).and_then(|aor| failure(&aor)) {
            Some((_, Cause::Barred)) => Err(Cause::Barred),
            _ => Ok(account.clone()),
        }
    };
    for name in claimed(&call.request) {
        let own = accounts.on(flow, now).filter(|account| account.is_named(&name));
        if let Some(account) = own.max_by_key(|account| account.contact.is_some()) {
            return unless_barred(account);
        }
        if let Some((_, cause)) = failure(&name) {
            return Err(cause);
        }
    }
    // Behind another proxy, the flow's other accounts are other people.
    if call.request.values("Via").nth(1).is_some() {
        return Err(Cause::NoCredentials);
    }
    match (accounts.on(flow, now).next(), accounts.failures(flow, now).next()) {
        (Some(account), _) => unless_barred(account),
        (None, Some((_, cause))) => Err(cause),
        (None, None) => Err(Cause::NoCredentials),
    }
}

/// Who the request says it is from, the best hint first. A phone that hides its number still
/// writes its line's Contact.
fn claimed(request: &Message) -> Vec<String> {
    let preferred = request.values("P-Preferred-Identity").take(2).map(Address::parse);
    let all = preferred.chain(request.address("From")).chain(request.address("Contact"));
    all.filter_map(|address| name_of(address.uri_text())).collect()
}

fn choose(uris: &[String], names: &[String]) -> Option<Subscriber> {
    let named = |name: &String| uris.iter().find(|uri| name_of(uri).as_ref() == Some(name));
    let uri = names.iter().find_map(named).or(uris.first())?;
    let is_sip = |uri: &str| Uri::parse(uri).is_some_and(Uri::is_sip);
    let alias = uris.iter().find(|other| is_sip(other) != is_sip(uri)).cloned();
    Some(Subscriber::Authenticated { uri: uri.clone(), alias })
}

/// Asserts the subscriber on an emergency call, or marks it unauthenticated. The caller's own
/// claims are already gone, and we sign afterwards.
///
/// `Privacy` stays and hides nothing: the PSAP is inside the trust domain.
pub(crate) fn mark(services: &Services, request: Message, subscriber: &Subscriber) -> Message {
    let mut edits = request.edit();
    edits.remove(UNAUTHENTICATED);
    digest::consume(services, &request, &mut edits);
    match subscriber {
        // `P-Preferred-Identity` stays, as it may be all that names the caller.
        Subscriber::Unauthenticated { because } => edits.append(UNAUTHENTICATED, because.name()),
        Subscriber::Authenticated { uri, alias } => {
            edits.remove("P-Preferred-Identity");
            if request.header("P-Asserted-Identity").is_none() {
                for uri in [uri].into_iter().chain(alias) {
                    edits.append("P-Asserted-Identity", format_args!("<{uri}>"));
                }
            }
        }
    }
    edits.into_message()
}
