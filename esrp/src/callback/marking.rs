//! Writes and removes the headers of a callback.

use esrp_callback::Media;
use esrp_sip::Message;

use super::proof::Proof;
use crate::identity;
use crate::pipeline::Call;

/// RFC 7090 §4.
const MARKING: &str = "psap-callback";
/// The priority that RFC 9027 pairs with the marking.
const PRIORITY: &str = "esnet.0";
const MEDIA_HEADER: &str = "Callback-Media";

/// However it is decorated, a lenient phone might still honour it.
fn is_marking(value: &str) -> bool {
    value.to_ascii_lowercase().contains(MARKING)
}

fn is_esnet(value: &str) -> bool {
    value.get(..6).is_some_and(|namespace| namespace.eq_ignore_ascii_case("esnet."))
}

pub(super) fn is_marked(request: &Message) -> bool {
    request.values("Priority").any(is_marking)
}

pub(super) fn unmark(request: &Message) -> Message {
    let mut edits = request.edit();
    edits.remove_values("Priority", |_, value| is_marking(value));
    edits.remove("Resource-Priority");
    edits.remove(MEDIA_HEADER);
    edits.into_message()
}

/// Leaves, of an untrusted peer's claims, only those that are proven.
pub(super) fn vet(call: &Call, proof: &Proof, keep_route: bool) -> Message {
    if call.trusted {
        return call.request.clone();
    }
    let signed = proof.identity.as_ref().map_or(&[][..], |identity| &identity.priorities);
    let mut edits = call.request.edit();
    edits.remove_values("Resource-Priority", |_, value| {
        !signed.iter().any(|proven| proven.eq_ignore_ascii_case(value))
    });
    edits.remove("P-Asserted-Identity");
    edits.append("P-Asserted-Identity", format_args!("<{}>", proof.uri));
    if !keep_route {
        edits.remove("Route");
    }
    identity::mark(edits.into_message(), false, proof.identity.as_ref())
}

/// Without the PSAP's asserted identity (RFC 3325 §7).
pub(super) fn withhold(request: &Message) -> Message {
    let mut edits = request.edit();
    edits.remove("P-Asserted-Identity");
    edits.into_message()
}

/// `differing` is the original call's media and this one's, if they differ.
pub(super) fn mark(request: &Message, differing: Option<(&Media, &Media)>) -> Message {
    let mut edits = request.edit();
    if !request.values("Priority").eq([MARKING]) {
        edits.remove("Priority");
        edits.append("Priority", MARKING);
    }
    if !request.values("Resource-Priority").any(is_esnet) {
        edits.append("Resource-Priority", PRIORITY);
    }
    edits.remove(MEDIA_HEADER);
    if let Some((original, offered)) = differing {
        let value = format_args!("differs;original=\"{original}\";offered=\"{offered}\"");
        edits.append(MEDIA_HEADER, value);
    }
    edits.into_message()
}
