//! The keyed token in our `Record-Route`: both legs of a dialog, bound to the dialog's identifiers.
//!
//! The callee's copy is written into the request, before its tag exists. The caller's copy is
//! written into the response (RFC 3261 §16.7 step 8) and covers both tags.
//!
//! A token may be opened by a later version of the program, in a call that outlives an upgrade.
//! Change the layout only together with [`FORMAT`], and keep reading the old one.

use std::net::{IpAddr, SocketAddr};

use aws_lc_rs::{constant_time, hmac};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::{Buf, BufMut};
use smallvec::{SmallVec, smallvec};

use super::leg::Leg;
use crate::flow::{Endpoint, Flow, Host, Listener, NextHop, Transport};

const FORMAT: u8 = 1;
const EMERGENCY: u8 = 0x80;
const MAC_BYTES: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Party {
    Caller,
    Callee,
}

/// All that is needed to route a dialog both ways.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Legs {
    /// Tells the passes apart when one call spirals through the proxy.
    pub(super) pass: u16,
    /// Whether an emergency plan set it up.
    pub(super) emergency: bool,
    pub(super) caller: Leg,
    pub(super) callee: Leg,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct DialogId<'a> {
    pub(super) call_id: &'a str,
    pub(super) caller_tag: &'a str,
    pub(super) callee_tag: &'a str,
}

impl<'a> DialogId<'a> {
    /// The dialog that `message` names, if `sender` wrote its request.
    pub(super) fn of(message: &'a crate::Message, sender: Party) -> Self {
        let [from, to] = ["From", "To"].map(|name| message.tag(name).unwrap_or_default());
        let (caller_tag, callee_tag) =
            if sender == Party::Caller { (from, to) } else { (to, from) };
        Self { call_id: message.call_id().unwrap_or_default(), caller_tag, callee_tag }
    }
}

#[derive(Debug)]
pub(super) struct Opened {
    pub(super) legs: Legs,
    pub(super) holder: Party,
    pub(super) sender: Party,
}

#[derive(Clone)]
pub(super) struct RouteKey(hmac::Key);

impl RouteKey {
    pub(super) fn new(secret: &[u8; 32]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    pub(super) fn seal(&self, legs: &Legs, holder: Party, id: DialogId<'_>) -> String {
        let mut bytes = Vec::with_capacity(64);
        let kind = if legs.emergency { EMERGENCY } else { 0 };
        bytes.put_u8(kind | FORMAT << 1 | u8::from(holder == Party::Caller));
        bytes.put_u16(legs.pass);
        put_leg(&mut bytes, &legs.caller);
        put_leg(&mut bytes, &legs.callee);
        let mac = self.mac(&bytes, holder, id);
        bytes.extend(mac.as_ref().iter().take(MAC_BYTES));
        URL_SAFE_NO_PAD.encode(bytes)
    }

    /// `id` gives the dialog that is meant, should this party be the sender.
    pub(super) fn open<'a>(
        &self,
        token: &str,
        id: impl Fn(Party) -> DialogId<'a>,
        listeners: &[Listener],
    ) -> Option<Opened> {
        let mut bytes: SmallVec<[u8; 128]> =
            smallvec![0; base64::decoded_len_estimate(token.len())];
        let length = URL_SAFE_NO_PAD.decode_slice(token, &mut bytes).ok()?;
        bytes.truncate(length);
        let (signed, mac) = bytes.split_last_chunk::<MAC_BYTES>()?;
        let mut rest = signed;
        let first = rest.try_get_u8().ok().filter(|first| (first & !EMERGENCY) >> 1 == FORMAT)?;
        let senders = match first & 1 {
            1 => [Party::Caller, Party::Callee],
            _ => [Party::Callee, Party::Caller],
        };
        let [holder, _] = senders;
        let sender = senders.into_iter().find(|&sender| {
            let own = self.mac(signed, holder, id(sender));
            let own = own.as_ref().get(..MAC_BYTES).unwrap_or_default();
            constant_time::verify_slices_are_equal(own, mac).is_ok()
        })?;
        let pass = rest.try_get_u16().ok()?;
        let (caller, callee) = (get_leg(&mut rest, listeners)?, get_leg(&mut rest, listeners)?);
        let emergency = first & EMERGENCY != 0;
        Some(Opened { legs: Legs { pass, emergency, caller, callee }, holder, sender })
    }

    fn mac(&self, signed: &[u8], holder: Party, id: DialogId<'_>) -> hmac::Tag {
        let callee_tag = if holder == Party::Caller { id.callee_tag } else { "" };
        let mut text = SmallVec::<[u8; 256]>::new();
        for field in
            [signed, id.call_id.as_bytes(), id.caller_tag.as_bytes(), callee_tag.as_bytes()]
        {
            text.extend_from_slice(&(field.len() as u32).to_be_bytes());
            text.extend_from_slice(field);
        }
        hmac::sign(&self.0, &text)
    }
}

fn transport_code(transport: Option<Transport>) -> u8 {
    match transport {
        Some(Transport::Udp) => 0,
        Some(Transport::Tcp) => 1,
        Some(Transport::Tls) => 2,
        None => 3,
    }
}

fn transport_of(code: u8) -> Option<Transport> {
    Transport::ALL.into_iter().find(|&transport| transport_code(Some(transport)) == code)
}

fn put_leg(out: &mut Vec<u8>, leg: &Leg) {
    let Leg { flow, declared, declared_first, try_tcp, routed } = leg;
    let flags = [flow.dialled.is_some(), declared.is_some(), *declared_first, *try_tcp, *routed];
    let flags = flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag));
    out.put_u8(flags << 2 | transport_code(Some(flow.transport)));
    out.put_u8(flow.listener);
    put_host(out, &Host::Ip(flow.remote.ip()));
    out.put_u16(flow.remote.port());
    flow.dialled.iter().for_each(|host| put_host(out, host));
    if let Some(hop) = declared {
        put_host(out, &hop.host);
        out.put_u16(hop.port.unwrap_or(0));
        out.put_u8(transport_code(hop.transport));
    }
}

fn get_leg(bytes: &mut &[u8], listeners: &[Listener]) -> Option<Leg> {
    let first = bytes.try_get_u8().ok()?;
    let [dialled, declared, declared_first, try_tcp, routed] =
        [6, 5, 4, 3, 2].map(|bit| first >> bit & 1 == 1);
    let transport = transport_of(first & 3)?;
    let mut listener = bytes.try_get_u8().ok()?;
    let Host::Ip(ip) = get_host(bytes)? else { return None };
    let remote = SocketAddr::new(ip, bytes.try_get_u16().ok()?);
    let dialled = if dialled { Some(get_host(bytes)?) } else { None };
    let declared = match declared {
        true => Some(NextHop {
            host: get_host(bytes)?,
            port: Some(bytes.try_get_u16().ok()?).filter(|port| *port != 0),
            transport: transport_of(bytes.try_get_u8().ok()?),
        }),
        false => None,
    };
    // The list of listeners may have changed since the token was written.
    if listeners.get(usize::from(listener)).and_then(|own| own.fitness(transport, ip)).is_none() {
        let endpoint = Endpoint { transport, address: remote };
        listener = Flow::toward(listeners, endpoint, &Host::Ip(ip)).map_or(0, |new| new.listener);
    }
    let flow = Flow { transport, listener, remote, dialled };
    Some(Leg { flow, declared, declared_first, try_tcp, routed })
}

/// A length byte and a name; the lengths that no name can have stand for the two IP versions.
fn put_host(out: &mut Vec<u8>, host: &Host) {
    match host {
        Host::Ip(IpAddr::V4(ip)) => out.extend([254].into_iter().chain(ip.octets())),
        Host::Ip(IpAddr::V6(ip)) => out.extend([255].into_iter().chain(ip.octets())),
        Host::Name(name) => {
            out.put_u8(name.len().min(253) as u8);
            out.extend(name.bytes().take(253));
        }
    }
}

fn get_host(bytes: &mut &[u8]) -> Option<Host> {
    Some(match bytes.try_get_u8().ok()? {
        254 => Host::Ip(bytes.try_get_u32().ok()?.to_be_bytes().into()),
        255 => Host::Ip(bytes.try_get_u128().ok()?.to_be_bytes().into()),
        length => Host::Name(str::from_utf8(bytes.split_off(..usize::from(length))?).ok()?.into()),
    })
}
