//! Routes requests inside dialogs.
//!
//! The token in `Record-Route` is enough for that. The `table`, which each request's `tie` keeps up,
//! only adds what a token cannot do: it follows a party that `moves`, and serves peers that ignore
//! `Record-Route`.

mod moves;
mod table;
mod tie;

use smallvec::SmallVec;

pub use self::moves::Move;
pub(super) use self::moves::follow;
use self::table::Dialog;
pub(super) use self::table::Dialogs;
pub(super) use self::tie::{Callee, Tie};
use self::tie::{Effect, Reach, RecordRoute};
use super::Core;
use super::keys::Key;
use super::leg::Leg;
use super::token::{DialogId, Opened, Party};
use crate::flow::Flow;
use crate::hook::{Borrowed, Sender, Watch};
use crate::message::{Address, Message};
use crate::uri::Uri;

/// An in-dialog request, ready to go.
pub(super) struct Routed {
    pub(super) by_callee: bool,
    pub(super) emergency: bool,
    pub(super) request: Message,
    pub(super) leg: Leg,
    pub(super) tie: Option<Tie>,
}

fn uri_of(route: &str) -> &str {
    Address::parse(route).uri_text()
}

fn token_in(uri: &str) -> Option<&str> {
    Uri::parse(uri)?.raw_user()
}

/// Finds where an in-dialog request may go. `None` if it proves no dialog.
pub(super) fn route(core: &mut Core, request: &Message, source: &Flow) -> Option<Routed> {
    let uri = request.request_uri()?;
    let routes: SmallVec<[&str; 4]> = request.values("Route").map(uri_of).collect();
    let open = |uri| {
        core.route_key.open(
            token_in(uri)?,
            |sender| DialogId::of(request, sender),
            &core.settings.listeners,
        )
    };
    // Phones keep their outbound proxy's route on top of the route set.
    let is_bare = |route: &&str| {
        Uri::parse(route).is_some_and(|uri| uri.raw_user().is_none() && core.is_own(uri))
    };
    let preloaded = usize::from(routes.first().is_some_and(is_bare));
    let mut rest = routes.get(preloaded..)?;
    let mut target = uri;
    let opened = match rest.first().and_then(|route| open(route)) {
        Some(opened) => {
            rest = rest.get(1..)?;
            Some(opened)
        }
        // A strict router put our URI in the Request-URI and the target last (§16.4).
        None if !rest.is_empty() => {
            (target, rest) = rest.split_last().map(|(last, rest)| (*last, rest))?;
            Some(open(uri)?)
        }
        None => None,
    };
    let has_token = opened.is_some();
    let (key, dialog, sender, holder) = look_up(core, request, source, opened)?;
    let leg = if sender == Party::Caller { &dialog.legs.callee } else { &dialog.legs.caller };

    let mut edits = request.edit();
    let kept = if leg.routed { rest.len() } else { 0 };
    let first_kept = preloaded + usize::from(has_token && std::ptr::eq(target, uri));
    let strict = rest.first().filter(|next| kept > 0 && !is_loose(next));
    let kept = first_kept + usize::from(strict.is_some())..first_kept + kept;
    edits.remove_values("Route", |position, _| !kept.contains(&position));
    if sender == Party::Caller && !dialog.contact.is_empty() {
        // SIPp's built-in caller, and simple gateways, address the whole call as they did the INVITE.
        let still_first_uri =
            || Uri::parse(target).is_none_or(|uri| !uri.is_sip() || core.is_own(uri));
        if !has_token || *target != *dialog.contact && still_first_uri() {
            target = &dialog.contact;
        }
        if !has_token && !dialog.routes.is_empty() {
            edits.prepend("Route", &dialog.routes);
        }
    }
    if let Some(next) = strict {
        edits.append("Route", format_args!("<{target}>"));
        target = next;
    }
    if target != uri && Uri::parse(target).is_some() && fits_request_line(target) {
        edits.replace(uri, target);
    }
    // A subscriber takes its route set from the NOTIFY (RFC 6665 §4.3).
    if request.is("NOTIFY") && sender == Party::Callee {
        let id = DialogId::of(request, sender);
        let token = core.route_key.seal(&dialog.legs, Party::Caller, id);
        edits.prepend(
            "Record-Route",
            RecordRoute(&token, core.listener(&leg.flow)?, Reach::AnyNode),
        );
    }

    // A caller can swap the tags, but has neither the callee's token nor the callee's address.
    let from_callee = sender == Party::Callee
        && (holder == Party::Callee || source.remote.ip() == dialog.legs.callee.flow.remote.ip());
    if !from_callee && !core.settings.trusts(source) {
        core.settings.trusted_headers.iter().for_each(|name| edits.remove(name));
    }

    let mut leg = leg.clone();
    if request.is("ACK") {
        leg.declared_first ^= core.dialogs.reroutes_ack(key, dialog.legs.pass, request, core.now);
    }
    // Whoever only claims to be the callee must not speak for it to the hook.
    let watch =
        dialog.hook.as_ref().filter(|_| sender == Party::Caller || from_callee).map(|hook| {
            let sender = if from_callee { Sender::Callee } else { Sender::Caller };
            Watch::new(hook, sender, Some(source.remote.ip()))
        });
    let emergency = dialog.legs.emergency;
    let effect = match request.method()? {
        "BYE" => Some(Effect::Ends(key)),
        // Only the callee's own token lets a request move the callee: the caller could
        // otherwise pose as the callee and point the dialog at any address.
        "INVITE" | "UPDATE" if sender == holder => {
            let (before, mut dialog) = (dialog.legs.clone().into(), dialog);
            if sender == Party::Callee {
                dialog.move_callee(request);
            } else if !dialog.legs.caller.routed {
                dialog.legs.caller = Leg::of_caller(source, request, core.settings.trusts(source));
            }
            let listed = core.dialogs.contains(key);
            let hook = dialog.hook.take().as_ref().map(Borrowed::new);
            Some(Effect::Refreshes { key, dialog: Some(dialog), hook, sender, before, listed })
        }
        _ => None,
    };
    Some(Routed {
        by_callee: sender == Party::Callee && holder == Party::Callee,
        emergency,
        request: edits.into_message(),
        leg,
        tie: (effect.is_some() || watch.is_some()).then_some(Tie { effect, watch }),
    })
}

/// The dialog as the table knows it, else as the token does; who sent the request; and whose
/// authority it carries.
fn look_up(
    core: &mut Core,
    request: &Message,
    source: &Flow,
    opened: Option<Opened>,
) -> Option<(Key, Dialog, Party, Party)> {
    let Core { keys, dialogs, now, .. } = core;
    let key_for = |sender| {
        let id = DialogId::of(request, sender);
        keys.dialog(id.call_id, id.caller_tag, id.callee_tag)
    };
    if let Some(Opened { legs, holder, sender }) = opened {
        let key = key_for(sender);
        let known = dialogs.find(key, *now, |known| known.pass == legs.pass).cloned();
        return Some((key, known.unwrap_or_else(|| Dialog::of(legs, *now)), sender, holder));
    }
    // The source settles it when both parties chose the same tag, or the call spiralled.
    let guesses = [
        (Party::Caller, true),
        (Party::Callee, true),
        (Party::Caller, false),
        (Party::Callee, false),
    ];
    guesses.into_iter().find_map(|(sender, same_source)| {
        let key = key_for(sender);
        let dialog = dialogs.find(key, *now, |legs| {
            let own = if sender == Party::Caller { &legs.caller } else { &legs.callee };
            !same_source || own.flow.remote == source.remote
        })?;
        Some((key, dialog.clone(), sender, Party::Caller))
    })
}

/// An edit writes a control character as a space, which would split the line.
fn fits_request_line(uri: &str) -> bool {
    !uri.contains(|c: char| c.is_whitespace() || c.is_control())
}

fn is_loose(route: &str) -> bool {
    Uri::parse(route).is_none_or(|uri| uri.params().get("lr").is_some())
}
