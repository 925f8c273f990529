//! Whether a request really comes from a listed PSAP (RFC 7090 §5.3).

use esrp_callback::Psap;
use esrp_passport::Party;
use esrp_sip::{Address, Message};

use crate::config::callback::Callback;
use crate::identity::{self, Identity};
use crate::pipeline::Call;
use crate::services::Services;
use crate::tls;

pub(super) struct Proof {
    /// The listed URI that is proven.
    pub(super) uri: String,
    /// How, for the log.
    pub(super) by: &'static str,
    pub(super) identity: Option<Identity>,
}

/// Whether the request says that it is a listed PSAP's, truly or not.
pub(super) fn claims_psap(config: &Callback, request: &Message) -> bool {
    claims(request).any(|uri| is_listed(config, uri))
}

pub(super) async fn of(services: &Services, call: &Call) -> Option<Proof> {
    let config = &services.config.callback;
    // Nobody else can make us fetch a certificate, or wait for one.
    if !claims_psap(config, &call.request) {
        return None;
    }
    let proof = |uri: &str, by| Proof { uri: uri.into(), by, identity: None };
    if let Some(uri) = asserted(call).find(|uri| is_listed(config, uri)) {
        return Some(proof(uri, "trusted peer"));
    }
    if let Some(uri) = certified(config, call) {
        return Some(proof(uri, "client certificate"));
    }
    let identity = identity::verify(services, call).await?;
    let signed = signed_name(&identity)?;
    // A token has its URI in lower case (RFC 8224 §8.5), and the request has the PSAP's spelling.
    let party = Party::new(signed);
    let is_signed = |uri: &&str| matches!(party, Party::Uri(_)) && party.is_named_by(uri);
    let written = claims(&call.request).filter(is_signed);
    let listed = [signed].into_iter().chain(written).find(|uri| is_listed(config, uri))?;
    let proof = proof(listed, "PASSporT");
    Some(Proof { identity: Some(identity), ..proof })
}

/// There is none at attestation B or C (RFC 8588 §4).
pub(super) fn signed_name(identity: &Identity) -> Option<&str> {
    identity.name.as_deref()
}

/// What a trusted peer asserts: a SIP URI, a number, or both (RFC 3325 §9.1).
pub(super) fn asserted(call: &Call) -> impl Iterator<Item = &str> {
    identities(&call.request).filter(|_| call.trusted)
}

/// A certificate names hosts, not numbers, so any listed host may speak for a listed number.
fn certified<'c>(config: &Callback, call: &'c Call) -> Option<&'c str> {
    let certificate = call.certificate.as_ref()?;
    let is_named = |psap: &Psap| psap.host().is_some_and(|host| tls::names(certificate, host));
    let is_vouched = |psap: &Psap| match psap.host() {
        Some(_) => is_named(psap),
        None => config.psaps.iter().any(is_named),
    };
    claims(&call.request)
        .find(|uri| config.psaps.iter().any(|psap| psap.matches(uri) && is_vouched(psap)))
}

fn identities(request: &Message) -> impl Iterator<Item = &str> {
    identity::asserted(request).map(Address::uri_text)
}

fn claims(request: &Message) -> impl Iterator<Item = &str> {
    identities(request).chain(request.address("From").map(Address::uri_text))
}

fn is_listed(config: &Callback, uri: &str) -> bool {
    config.psaps.iter().any(|psap| psap.matches(uri))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_certificate_vouches_only_for_its_own_listed_host_and_for_listed_numbers() {
        let psaps = ["sip:*@a.example", "sip:desk@b.example", "tel:+12025550100"];
        let psaps = psaps.map(|psap| psap.parse().unwrap()).into();
        let (window, longest_call) = (Duration::ZERO, Duration::ZERO);
        let config = Callback { enabled: true, psaps, window, longest_call, max_calls: 1 };
        for (host, from, proven) in [
            ("a.example", "sip:anyone@a.example", true),
            ("a.example", "tel:+12025550100", true),
            ("a.example", "tel:+12025550199", false),
            ("a.example", "sip:desk@b.example", false),
            ("b.example", "sip:other@b.example", false),
            ("c.example", "sip:anyone@a.example", false),
            ("c.example", "tel:+12025550100", false),
        ] {
            let issued = rcgen::generate_simple_self_signed([host.into()]).unwrap();
            let text = format!("INVITE tel:+12025550123 SIP/2.0\r\nFrom: <{from}>\r\n\r\n");
            let certificate = Some(issued.cert.der().clone().into());
            let request = Message::parse(text).unwrap();
            let call = Call { transfer: None, request, source: None, trusted: false, certificate };
            assert_eq!(certified(&config, &call).is_some(), proven, "{host} for {from}");
        }
    }
}
