//! What a request and its responses do to the table, and to `Record-Route`.

use std::fmt;
use std::sync::Arc;

use smallvec::SmallVec;

use super::table::{Dialog, MAX_FORKS, bounded, contact_of};
use super::{moves, token_in, uri_of};
use crate::flow::{Flow, Host, Listener, Transport};
use crate::hook::{Borrowed, Hook, Sender, Watch};
use crate::message::{Edits, Message};
use crate::proxy::Core;
use crate::proxy::keys::Key;
use crate::proxy::leg::Leg;
use crate::proxy::token::{DialogId, Legs, Party};
use crate::uri::Uri;

/// What a request's responses do to dialogs, and who watches.
#[derive(Debug, Clone, Hash)]
pub(in crate::proxy) struct Tie {
    pub(super) effect: Option<Effect>,
    pub(super) watch: Option<Watch>,
}

#[derive(Debug, Clone, Hash)]
pub(super) enum Effect {
    Creates(Creation),
    Refreshes {
        key: Key,
        /// The dialog as it will be if the request is accepted. Taken by the first 2xx.
        dialog: Option<Dialog>,
        /// Taken out of `dialog`, which may linger here after the call has ended.
        hook: Option<Borrowed>,
        sender: Party,
        /// The legs before the request.
        before: Box<Legs>,
        /// Whether it was in the table. If it then leaves, it has ended and must not come back.
        listed: bool,
    },
    Ends(Key),
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Creation {
    pass: u16,
    emergency: bool,
    caller: Leg,
    /// The URI of the nearest proxy before us that record-routed.
    upstream: Option<Box<str>>,
    early: SmallVec<[Key; 1]>,
    confirmed: SmallVec<[Key; 1]>,
    /// Held until the final response. From then on only dialogs hold it.
    hook: Option<Arc<dyn Hook>>,
    reach: Reach,
}

/// Which proxies our `Record-Route` leads to.
#[derive(Debug, Clone, Copy, Hash)]
pub(super) enum Reach {
    AnyNode,
    /// The dialog has a hook, which a request through another node would pass by.
    ThisNode,
}

pub(super) struct RecordRoute<'a>(pub(super) &'a str, pub(super) &'a Listener, pub(super) Reach);

impl fmt::Display for RecordRoute<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(token, listener, reach) = self;
        let host = match reach {
            Reach::AnyNode => listener.shared_name(),
            Reach::ThisNode => listener.sent_by(),
        };
        write!(f, "<sip:{token}@{host}")?;
        match listener.transport {
            Transport::Udp => f.write_str(";lr>"),
            named => write!(f, ";transport={named};lr>"),
        }
    }
}

impl Tie {
    /// The tie of a request from outside any dialog, if its method can start one.
    pub(in crate::proxy) fn starting(
        core: &Core,
        request: &Message,
        flow: &Flow,
        mark: u32,
        emergency: bool,
    ) -> Option<Self> {
        matches!(request.method()?, "INVITE" | "SUBSCRIBE" | "REFER").then(|| {
            let caller = Leg::of_caller(flow, request, core.settings.trusts(flow));
            let upstream = request.values("Record-Route").next().map(|route| uri_of(route).into());
            let (early, confirmed, hook) = Default::default();
            let (pass, reach) = (mark as u16, Reach::AnyNode);
            let creation =
                Creation { pass, emergency, caller, upstream, early, confirmed, hook, reach };
            Self { effect: Some(Effect::Creates(creation)), watch: None }
        })
    }

    /// The request is about to be sent, with its plan's hook if it has one.
    pub(in crate::proxy) fn begin(&mut self, hook: Option<Arc<dyn Hook>>, request: &mut Message) {
        if let (Some(Effect::Creates(creation)), Some(hook)) = (&mut self.effect, hook) {
            self.watch = Some(Watch::new(&hook, Sender::Caller, None));
            creation.hook = Some(hook);
            creation.reach = Reach::ThisNode;
        }
        self.watch.iter_mut().for_each(|watch| watch.request(request));
    }

    /// Adds our `Record-Route` to a request that leaves on `flow`, and returns its token.
    pub(in crate::proxy) fn record_route(
        &self,
        core: &Core,
        edits: &mut Edits,
        flow: &Flow,
    ) -> Option<String> {
        let Some(Effect::Creates(Creation { pass, emergency, caller, reach, .. })) = &self.effect
        else {
            return None;
        };
        let legs = Legs {
            pass: *pass,
            emergency: *emergency,
            caller: caller.clone(),
            callee: Leg::on(flow.clone()),
        };
        let id = DialogId::of(edits.message(), Party::Caller);
        let token = core.route_key.seal(&legs, Party::Callee, id);
        edits.prepend("Record-Route", RecordRoute(&token, core.listener(flow)?, *reach));
        Some(token)
    }

    /// Learns from a response that goes upstream, and gives the caller its own token.
    pub(in crate::proxy) fn answered(
        &mut self,
        core: &mut Core,
        edits: &mut Edits,
        callee: Callee<'_>,
    ) {
        let response = edits.message();
        let accepted = matches!(response.status(), Some(200..300));
        self.watch.iter().for_each(|watch| watch.response(callee.flow.remote.ip(), edits));
        let Some(effect) = &mut self.effect else { return };
        match effect {
            Effect::Creates(creation) => creation.answered(core, edits, callee),
            Effect::Refreshes { key, dialog, hook, sender, before, listed } if accepted => {
                let ended = *listed && !core.dialogs.contains(*key);
                let Some(mut dialog) = dialog.take().filter(|_| !ended) else { return };
                if *sender == Party::Caller {
                    dialog.move_callee(response);
                }
                dialog.hook = hook.as_ref().and_then(Borrowed::upgrade);
                if dialog.legs.emergency && dialog.legs != **before {
                    moves::announce(core, &dialog.legs, DialogId::of(response, *sender));
                }
                core.dialogs.store(*key, dialog);
            }
            Effect::Refreshes { .. } | Effect::Ends(_) => {}
        }
    }

    /// The request has its final response.
    pub(in crate::proxy) fn concluded(&mut self, core: &mut Core, request: &Message, status: u16) {
        self.watch.iter().filter(|_| status >= 300).for_each(|watch| watch.failed(request));
        let Some(effect) = &mut self.effect else { return };
        match effect {
            Effect::Creates(Creation { early, hook, .. }) => {
                *hook = None;
                std::mem::take(early).into_iter().for_each(|key| core.dialogs.forget(key));
            }
            Effect::Ends(key) if !matches!(status, 401 | 407) => core.dialogs.forget(*key),
            Effect::Ends(_) | Effect::Refreshes { .. } => {}
        }
    }
}

impl Creation {
    fn answered(&mut self, core: &mut Core, edits: &mut Edits, callee: Callee<'_>) {
        let response = edits.message();
        let status = response.status().unwrap_or_default();
        let routes: SmallVec<[&str; 4]> = response.values("Record-Route").collect();
        let find = |is: &dyn Fn(&str) -> bool| routes.iter().position(|route| is(uri_of(route)));
        // Some gateways echo a route without its user part, or in lower case.
        let ours = find(&|uri| token_in(uri) == Some(callee.token))
            .or_else(|| find(&|uri| Uri::parse(uri).is_some_and(|uri| core.is_own(uri))));
        let place = ours.or_else(|| find(&|uri| Some(uri) == self.upstream.as_deref()));
        let (beyond, behind) =
            routes.split_at_checked(place.unwrap_or(routes.len())).unwrap_or_default();

        let leg = Leg::of_callee(callee.flow, beyond.last().copied(), response, callee.host);
        let legs = Legs {
            pass: self.pass,
            emergency: self.emergency,
            caller: self.caller.clone(),
            callee: leg,
        };
        let id = DialogId::of(response, Party::Caller);
        let token = core.route_key.seal(&legs, Party::Caller, id);
        let Some(listener) = core.listener(&self.caller.flow) else { return };
        let own = RecordRoute(&token, listener, self.reach);
        let forms_dialog = status < 300 && (status >= 200 || response.header("Contact").is_some());
        match behind.first() {
            Some(route) if ours.is_some() => edits.replace(route, own),
            _ if !forms_dialog => {}
            // SIPp's built-in answerer, among others, does not echo Record-Route.
            Some(route) => edits.replace(route, format_args!("{own}, {route}")),
            None => edits.append("Record-Route", own),
        }

        let key = core.keys.dialog(id.call_id, id.caller_tag, id.callee_tag);
        if self.is_news(key, status) {
            let routes = beyond.iter().rev().copied().collect::<Vec<_>>().join(", ");
            let (contact, routes) = bounded(contact_of(response), &routes);
            let (used, hook) = (core.now, self.hook.clone());
            core.dialogs.store(key, Dialog { legs, contact, routes, last_ack: None, used, hook });
        }
    }

    /// Notes a response, and returns whether the table must learn from it. A repeated 2xx would
    /// undo what has happened since: a move, or the BYE.
    fn is_news(&mut self, key: Key, status: u16) -> bool {
        if status >= 300 || self.confirmed.contains(&key) {
            return false;
        }
        self.early.retain(|other| *other != key);
        let known = if status < 200 { &mut self.early } else { &mut self.confirmed };
        let has_room = known.len() < MAX_FORKS;
        known.extend(has_room.then_some(key));
        has_room
    }
}

/// The branch that a response came from.
#[derive(Clone, Copy)]
pub(in crate::proxy) struct Callee<'a> {
    pub(in crate::proxy) flow: &'a Flow,
    pub(in crate::proxy) host: Option<&'a Host>,
    pub(in crate::proxy) token: &'a str,
}
