//! Ordinary requests. Those of phones go to the next hop and nowhere else; those of the next hop go
//! to a phone and nowhere else.

use std::cmp::Reverse;

use esrp_sip::{Address, Edits, Flow, Message, Plan, Transport};

use super::accounts::name_of;
use super::path::{self, Token};
use super::{barring, digest, next_hop, now, registration};
use crate::own_names::listeners;
use crate::pipeline::{Admission, Afterwards, Call, caller};
use crate::services::Services;

/// What `Proxy-Require` may ask for (RFC 3323 §4.2, RFC 3327).
const SUPPORTED: [&str; 2] = ["privacy", "path"];

/// Anything that is neither an emergency call nor a genuine callback.
pub(crate) fn relay(services: &Services, call: &Call) -> Admission {
    next_hop::refresh(services);
    direct(services, call).unwrap_or_else(|refusal| Admission::Answer(*refusal))
}

fn direct(services: &Services, call: &Call) -> Result<Admission, Box<Message>> {
    let request = &call.request;
    // RFC 3261 §16.3 step 5. An emergency call is never refused for this.
    let unknown = |tag: &&str| !SUPPORTED.iter().any(|known| known.eq_ignore_ascii_case(tag));
    let unsupported: Vec<&str> = request.values("Proxy-Require").filter(unknown).collect();
    if !unsupported.is_empty() {
        return Err(Box::new(
            request.reply(420).header("Unsupported", unsupported.join(", ")).into_message(),
        ));
    }
    let mut edits = request.edit();
    if !call.trusted {
        caller::drop_claims(request, &mut edits);
        edits.remove("Resource-Priority");
    }
    let refuse = |status, why| Err(Box::new(request.reply(status).because(why).into_message()));
    let from_next_hop = next_hop::sent(services, call);
    let phone = match path::token(services, request) {
        Token::Absent if !from_next_hop => return outward(services, call, edits),
        // A phone may use its own Path as a route (RFC 5626 §5.3).
        Token::Flow(flow) if !from_next_hop && call.source.as_ref() == Some(&flow) => {
            return outward(services, call, edits);
        }
        Token::Absent => match registered(services, request, &mut edits) {
            Some(flow) => flow,
            None => return refuse(404, "no such phone is registered through this proxy"),
        },
        Token::Forged => return refuse(403, "the flow token is not valid"),
        _ if !from_next_hop && !call.trusted => {
            return refuse(403, "only the next hop may send to a phone");
        }
        Token::Dead => return refuse(430, "the phone's flow is gone"),
        Token::Flow(flow) => {
            edits.remove_values("Route", |position, _| position == 0);
            flow
        }
    };
    if from_next_hop && next_hop::addresses(services).contains(&phone.remote()) {
        return refuse(482, "that flow leads back to the next hop");
    }
    let is_trusted = services.config.sip.as_ref().is_some_and(|sip| sip.settings.trusts(&phone));
    if call.trusted && hides_identity(request) && !is_trusted {
        edits.remove("P-Asserted-Identity");
    }
    Ok(Admission::Relay(Plan::over(edits.into_message(), phone), None))
}

fn outward(services: &Services, call: &Call, mut edits: Edits) -> Result<Admission, Box<Message>> {
    let request = &call.request;
    let user = digest::demand(services, call)?;
    barring::refusal(services, call).map(Box::new).map_or(Ok(()), Err)?;
    digest::consume(services, request, &mut edits);
    if !call.trusted {
        edits.remove("Route");
        edits.remove("Path");
    }
    let is_hidden = hides_identity(request) && !next_hop::is_trusted(services);
    match user {
        _ if is_hidden && call.trusted => edits.remove("P-Asserted-Identity"),
        Some(user) if !request.is("REGISTER") => {
            edits.remove("P-Preferred-Identity");
            if !is_hidden {
                edits.append("P-Asserted-Identity", format_args!("<{}>", user.uri));
            }
        }
        _ => {}
    }
    let afterwards = call.source.clone().filter(|_| request.is("REGISTER")).map(|flow| {
        add_path(services, request, &flow, &mut edits);
        let request = request.clone();
        Box::new(move |services: &Services, report: &esrp_sip::Report| {
            registration::learn(services, &flow, &request, report);
        }) as Afterwards
    });
    let plan = Plan::relay(edits.into_message(), &services.config.routing.next_hop);
    Ok(Admission::Relay(plan, afterwards))
}

fn add_path(services: &Services, request: &Message, phone: &Flow, edits: &mut Edits) {
    let Some(uri) = path::uri(services, phone) else { return };
    // Without `ob` from the first hop, a registrar refuses such a phone with 439 (RFC 5626 §6).
    // On UDP that is right: `ob` would promise answers to STUN keep-alives, and we give none.
    let mut contacts = request.values("Contact").map(Address::parse);
    let is_first_hop = request.values("Via").nth(1).is_none();
    let outbound = is_first_hop
        && phone.transport() != Transport::Udp
        && contacts.any(|own| own.params().get("reg-id").is_some());
    edits.prepend("Path", format_args!("<{uri}{}>", if outbound { ";ob" } else { "" }));
    // Few phones say so, and a registrar may refuse Path unless it is said (RFC 3327 §5.3).
    if !request.values("Supported").any(|tag| tag.eq_ignore_ascii_case("path")) {
        edits.append("Supported", "path");
    }
}

/// Finds the phone for a registrar that ignores Path: by its contact, or else by its address,
/// which is then replaced with the contact.
fn registered(services: &Services, request: &Message, edits: &mut Edits) -> Option<Flow> {
    let uri = request.request_uri()?;
    let name = name_of(uri)?;
    let mut found = services.state.outbound.accounts().named(&name, now());
    found.retain(|account| account.contact.is_some());
    // A phone chooses its own contact, so that must not win over another's address.
    let mut owners = found.clone();
    owners.retain(|account| !account.has_contact(&name));
    if !owners.is_empty() {
        found = owners;
    } else if found.iter().any(|one| found.first().is_some_and(|first| first.aor != one.aor)) {
        // Phones behind different NATs can have the same contact.
        let callee = request.address("P-Called-Party-ID").or(request.address("To"))?;
        let callee = name_of(callee.uri_text())?;
        found.retain(|account| account.is_named(&callee));
    }
    let latest = found.iter().min_by_key(|account| Reverse(account.since))?;
    if !latest.has_contact(&name) {
        edits.replace(uri, latest.contact.as_ref()?);
    }
    Flow::from_token(&latest.flow, listeners(services))
}

/// RFC 3325 §7. The values are separated by semicolons, and by commas on some phones.
pub(crate) fn hides_identity(request: &Message) -> bool {
    let mut asked = request.values("Privacy").flat_map(|value| value.split(';'));
    asked.any(|value| value.trim().eq_ignore_ascii_case("id"))
}
