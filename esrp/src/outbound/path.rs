//! The flow token in `Path`, by which the registrar's requests find a phone (RFC 3327, RFC 5626 §5).

use esrp_sip::{Endpoint, Flow, Message, NextHop, Transport};

use super::{next_hop, seal};
use crate::own_names::listeners;
use crate::services::Services;

/// Registrars hold tokens across an upgrade, so a new layout takes a new prefix.
const PREFIX: &str = "flow1-";
const PURPOSE: &str = "esrp path 1";

/// What a request's first `Route` says.
pub(super) enum Token {
    Absent,
    Forged,
    /// Ours, but no listener can send there any more.
    Dead,
    Flow(Flow),
}

pub(super) fn token(services: &Services, request: &Message) -> Token {
    let user = request.address("Route").and_then(|route| route.uri()?.user());
    let Some(sealed) = user.as_deref().and_then(|user| user.strip_prefix(PREFIX)) else {
        return Token::Absent;
    };
    match seal::open(&services.state.secret, PURPOSE, sealed) {
        Some(flow) => Flow::from_token(&flow, listeners(services)).map_or(Token::Dead, Token::Flow),
        None => Token::Forged,
    }
}

/// The URI that leads from the next hop to this phone. It names the listener that faces the next
/// hop, which need not be the one that the phone uses.
pub(super) fn uri(services: &Services, phone: &Flow) -> Option<String> {
    let listeners = listeners(services);
    let facing = || {
        let hop: NextHop = services.config.routing.next_hop.first()?.parse().ok()?;
        let address = next_hop::addresses(services).first().copied().unwrap_or(phone.remote());
        let transport = hop.transport().unwrap_or(Transport::Udp);
        hop.flow_to(Endpoint { transport, address }, listeners)?.contact(listeners)
    };
    let own = facing().or_else(|| phone.contact(listeners))?;
    let sealed = seal::seal(&services.state.secret, PURPOSE, &phone.to_token());
    Some(format!("sip:{PREFIX}{sealed}@{};lr", own.strip_prefix("sip:")?))
}
