//! The verification service (RFC 8224 §6.2): each token alone, and then what they prove together.

use std::sync::Arc;

use esrp_passport::{Error, Extension, MediaKey, Party, Passport};
use tokio::time::Instant;

use super::certificates::{Found, Lookup};
use super::{Identity, Verdict, now, parties};
use crate::pipeline::Call;
use crate::services::Services;

/// Enough for `shaken`, `rph` and several diversions. Any more pass on unread.
const MAX_HEADERS: usize = 8;

/// A token that its signer was entitled to make.
struct Genuine {
    passport: Passport,
    unchecked: Option<Arc<str>>,
}

struct Fault(Verdict, String);

impl Fault {
    fn failed(why: &str) -> Self {
        Self(Verdict::Failed, why.into())
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let ignored = error == Error::UnknownExtension;
        Self(if ignored { Verdict::NotValidated } else { Verdict::Failed }, error.to_string())
    }
}

/// Ends within `deadlines.location`, and without waiting if the certificate is cached. `None`
/// where nothing is verified: there are no `stir.trust_anchors`.
pub(crate) async fn verify(services: &Services, call: &Call) -> Option<Identity> {
    let certificates = services.stir.certificates.as_ref()?;
    if call.request.header("Identity").is_none() {
        return Some(conclude(&[], Vec::new(), &[], "no Identity header"));
    }
    let (now, max_age) = (now(), services.config.stir.max_age.as_secs());
    let deadline = Instant::now() + services.config.deadlines.location;
    let callers = parties::callers(call);

    // What can be told without a certificate causes no fetch. All fetches start before any wait.
    let begin = |value| -> Result<(Passport, Lookup), Fault> {
        let passport = Passport::parse(value, || parties::implied(call))?;
        passport.check_age(now, max_age)?;
        if !callers.iter().any(|uri| passport.claims().orig.is_named_by(uri)) {
            return Err(Fault::failed("orig is not the caller"));
        }
        let lookup = certificates.look_up(&services.guarded, passport.x5u());
        Ok((passport, lookup))
    };
    let begun: Vec<_> = call.request.values("Identity").take(MAX_HEADERS).map(begin).collect();

    let (mut genuine, mut faults) = (Vec::new(), Vec::new());
    for token in begun {
        let checked = async {
            let (passport, lookup) = token?;
            match lookup.by(deadline).await {
                Found::Valid { credential, unchecked } => {
                    let verified = passport.verify(&credential, now, max_age);
                    if verified.is_err() {
                        certificates.doubt(&services.guarded, passport.x5u());
                    }
                    verified?;
                    Ok(Genuine { passport, unchecked })
                }
                Found::Invalid(error) => Err(error.into()),
                Found::Unavailable(why) => {
                    Err(Fault(Verdict::NotValidated, format!("no certificate: {why}")))
                }
            }
        };
        match checked.await {
            Ok(token) => genuine.push(token),
            Err(fault) => faults.push(fault),
        }
    }
    let valid = of_this_call(services, call, genuine, &mut faults);
    Some(conclude(&valid, faults, &callers, "no token vouches for the caller"))
}

/// Keeps the tokens that were made for this call. Each `div` that leads here makes the party that
/// it diverted from a destination too (RFC 8946 §4.2).
fn of_this_call(
    services: &Services,
    call: &Call,
    mut tokens: Vec<Genuine>,
    faults: &mut Vec<Fault>,
) -> Vec<Genuine> {
    let request = &call.request;
    let own = parties::destinations(services, call);
    let (mut diversions, mut valid) = (Vec::<(Party, Party)>::new(), Vec::new());
    let leads_here = |token: &Genuine, diversions: &[(Party, Party)]| {
        let claims = token.passport.claims();
        parties::reaches(services, claims, &own)
            || diversions.iter().any(|(orig, from)| {
                *orig == claims.orig
                    && parties::reaches(services, claims, std::slice::from_ref(from))
            })
    };
    while let Some(at) = tokens.iter().position(|token| leads_here(token, &diversions)) {
        let token = tokens.remove(at);
        let claims = token.passport.claims();
        let call_id = request.call_id().unwrap_or_default();
        if !claims.mky.is_empty() && claims.mky != MediaKey::in_body(request.body()) {
            faults.push(Fault::failed("mky is not the fingerprints of the offer"));
        } else if call.source.is_some()
            && services.state.identity.is_replay(&token.passport, call_id)
        {
            faults.push(Fault::failed("the token is replayed from another call"));
        } else if let Some(Extension::Div(from)) = &claims.extension {
            diversions.push((claims.orig.clone(), from.clone()));
        } else {
            valid.push(token);
        }
    }
    faults.extend(tokens.iter().map(|_| Fault::failed("dest is not the callee")));
    valid
}

/// One valid token is enough (RFC 8224 §6.2.1). The reason names the faults of the others too.
fn conclude(valid: &[Genuine], faults: Vec<Fault>, callers: &[&str], otherwise: &str) -> Identity {
    let (mut priorities, mut is_callback, mut witnesses) = (Vec::new(), false, Vec::new());
    for token in valid {
        match &token.passport.claims().extension {
            Some(Extension::Shaken { attest, .. }) => witnesses.push((Some(*attest), token)),
            Some(Extension::Rph { auth, callback }) => {
                let is_esnet = |value: &&String| value.to_ascii_lowercase().starts_with("esnet.");
                priorities.extend(auth.iter().filter(is_esnet).cloned());
                is_callback |= callback;
                // Carriers sign the priority of every emergency call, whoever makes it. Only in a
                // callback does `rph` say who the caller is (RFC 9027 §3).
                witnesses.extend(callback.then_some((None, token)));
            }
            _ => witnesses.push((None, token)),
        }
    }
    let best = witnesses.into_iter().min_by_key(|(level, _)| (level.is_none(), *level));
    let attestation = best.and_then(|(level, _)| level);
    let orig = best.map(|(_, token)| token.passport.claims().orig.clone());
    let mut reasons = Vec::new();
    let verdict = if let Some((_, token)) = best {
        reasons.push(format!("a valid {} token", token.passport.claims().ppt().unwrap_or("base")));
        reasons.extend(token.unchecked.iter().map(|why| format!("revocation not checked: {why}")));
        Verdict::Passed
    } else if faults.iter().any(|Fault(verdict, _)| *verdict == Verdict::Failed) {
        Verdict::Failed
    } else {
        Verdict::NotValidated
    };
    for Fault(_, why) in faults {
        let why = if best.is_some() { format!("in another token, {why}") } else { why };
        if !reasons.contains(&why) {
            reasons.push(why);
        }
    }
    let vouched = attestation.is_none_or(|level| level == 'A');
    let proven = orig.as_ref().filter(|_| vouched);
    Identity {
        verdict,
        reason: if reasons.is_empty() { otherwise.into() } else { reasons.join("; ") },
        attestation,
        number: proven.map(|orig| parties::spelling(orig, callers)),
        name: proven.map(ToString::to_string),
        priorities,
        callback: is_callback,
        orig,
    }
}
