//! `verstat` and `Attestation-Info` (3GPP TS 24.229), by which a PSAP learns the verdict.

use esrp_passport::Party;
use esrp_sip::{Address, Edits, Message};
use percent_encoding::percent_decode;

use super::{Identity, Verdict, parties};

/// The 3GPP header, and those that session border controllers use for the same.
const VERDICT_HEADERS: [&str; 3] = ["Attestation-Info", "P-Attestation-Indicator", "Verstat"];
/// These find the way back and match responses, so they must not change.
const UNTOUCHED: [&str; 3] = ["Via", "Call-ID", "Record-Route"];
const PASSED: &str = "TN-Validation-Passed";

/// Removes an untrusted peer's `verstat`, and writes ours.
pub(crate) fn mark(mut request: Message, trusted: bool, identity: Option<&Identity>) -> Message {
    // The first verifier in a network often removes the token, and leaves only its verdict.
    let believed = trusted && identity.is_none_or(|own| own.verdict == Verdict::NotValidated);
    if !believed && has_verdict(&request) {
        let mut edits = request.edit();
        VERDICT_HEADERS.iter().for_each(|name| edits.remove(name));
        verstats(&request).for_each(|verstat| edits.replace(verstat, ""));
        request = edits.into_message();
    }
    match identity {
        Some(identity) if !believed || verstats(&request).next().is_none() => {
            write(&request, identity)
        }
        _ => request,
    }
}

fn write(request: &Message, identity: &Identity) -> Message {
    let (mut edits, mut shown) = (request.edit(), false);
    for address in request.address("From").into_iter().chain(parties::asserted(request)) {
        let proven = identity.orig.as_ref().is_some_and(|o| o.is_named_by(address.uri_text()));
        let verstat = match identity.verdict {
            Verdict::Failed => "TN-Validation-Failed",
            Verdict::Passed if proven => PASSED,
            _ => "No-TN-Validation",
        };
        add(request, &mut edits, address, verstat);
        shown |= proven;
    }
    // An anonymous caller's asserted number was dropped as untrusted, but the token proves it.
    if let Some(number) = &identity.number
        && matches!(identity.orig, Some(Party::Number(_)))
        && !shown
        && request.header("P-Asserted-Identity").is_none()
    {
        edits.append("P-Asserted-Identity", format_args!("<{number};verstat={PASSED}>"));
        shown = true;
    }
    if let Some(level) = identity.attestation.filter(|_| shown) {
        edits.append("Attestation-Info", level);
    }
    edits.into_message()
}

fn add(request: &Message, edits: &mut Edits, address: Address, verstat: &str) {
    let (Some(uri), text) = (address.uri(), address.uri_text()) else { return };
    edits.insert_after(uri.without_headers(), format_args!(";verstat={verstat}"));
    // Without brackets the parameter would belong to the header (RFC 3261 §20.10).
    let lead = request.headers().find_map(|(_, value)| {
        value.get(..text.as_ptr().addr().checked_sub(value.as_ptr().addr())?)
    });
    if let Some(lead) = lead.filter(|lead| !lead.trim_ascii_end().ends_with('<')) {
        edits.insert_after(lead, "<");
        edits.insert_after(text, ">");
    }
}

fn is_among(names: &[&str], name: &str) -> bool {
    names.iter().any(|own| own.eq_ignore_ascii_case(name))
}

fn has_verdict(request: &Message) -> bool {
    request.headers().any(|(name, _)| is_among(&VERDICT_HEADERS, name))
        || verstats(request).next().is_some()
}

/// Each `;verstat=...`, be it of a header, a URI, a user part or a display name.
fn verstats(request: &Message) -> impl Iterator<Item = &str> {
    let values = request.headers().filter(|(name, _)| !is_among(&UNTOUCHED, name));
    request.request_uri().into_iter().chain(values.map(|(_, value)| value)).flat_map(verstats_in)
}

/// The search goes on after each one, not within it, or a run of `%3Bverstat` would be read to its
/// end once for each member.
fn verstats_in(mut rest: &str) -> impl Iterator<Item = &str> {
    let candidates = std::iter::from_fn(move || {
        rest = rest.get(rest.bytes().position(|byte| matches!(byte, b';' | b'%'))?..)?;
        let found = verstat_at(rest);
        rest = rest.get(found.map_or(1, str::len)..)?;
        Some(found)
    });
    candidates.flatten()
}

/// The parameter that `text` starts with, if any reader might take it for `verstat`. It runs up to
/// a delimiter, so that removing it cannot join what is around it into another.
fn verstat_at(text: &str) -> Option<&str> {
    let rest = ["%3B", "%3b", ";"].iter().find_map(|separator| text.strip_prefix(separator))?;
    let mut name = percent_decode(rest.trim_ascii_start().as_bytes());
    let matches = b"verstat".iter().all(|c| name.next().is_some_and(|n| n.eq_ignore_ascii_case(c)));
    if !matches || name.next().is_some_and(|next| next.is_ascii_alphanumeric() || next == b'-') {
        return None;
    }
    let in_value = |c: char| !";@<>,?\"".contains(c);
    let mut after = rest.trim_start_matches(in_value);
    // A quoted value, as opposed to the quote that ends a display name.
    let quoted = after.strip_prefix('"').map(|value| value.trim_start_matches(in_value));
    if let Some(end) = quoted.and_then(|end| end.strip_prefix('"')) {
        after = end.trim_start_matches(in_value);
    }
    text.get(..text.len() - after.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_escaped_verstats_is_read_once() {
        let run = "%3Bverstat".repeat(100);
        let text = format!("INVITE tel:911 SIP/2.0\r\nSubject: a{run};b;verstat=c\r\n\r\n");
        let request = Message::parse(text).unwrap();
        assert_eq!(verstats(&request).collect::<Vec<_>>(), [run.as_str(), ";verstat=c"]);
        assert_eq!(mark(request, false, None).header("Subject"), Some("a;b"));
    }
}
