//! The value of an `Identity` header (RFC 8224 §4), and its verification.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::Algorithm;
use serde_json::{Value, json};

use crate::{Claims, Credential, Error, Extension};

const MAX_BYTES: usize = 8192;

/// A token that has been read. Nothing in it is proven until [`Passport::verify`] says so.
#[derive(Debug, Clone)]
pub struct Passport {
    /// The header and the payload as they were signed.
    signed: String,
    signature: String,
    id: [u8; 32],
    x5u: String,
    claims: Claims,
}

impl Passport {
    /// Reads a header's value, or a bare token. For the compact form, `implied` gives the claims
    /// that the SIP request makes.
    pub fn parse(value: &str, implied: impl FnOnce() -> Option<Claims>) -> Result<Self, Error> {
        let (token, parameters) = value.split_once(';').unwrap_or((value, ""));
        let parameter = |name| parameter(parameters, name);
        // Nothing else about such a header counts against the call (RFC 8224 §6.2, step 1).
        if parameter("ppt").is_some_and(|ppt| !matches!(ppt, "shaken" | "div" | "rph")) {
            return Err(Error::UnknownExtension);
        }
        if value.len() > MAX_BYTES {
            return Err(Error::Malformed("longer than 8192 bytes"));
        }
        // The header may be folded, and RFC 4474 had the signature in quotes.
        let token: String = token.trim().trim_matches('"').split_ascii_whitespace().collect();
        let parts = token.rsplit_once('.').and_then(|(signed, signature)| {
            Some((signed, signed.split_once('.')?, signature.trim_end_matches('=')))
        });
        let (signed, (header, payload), signature) =
            parts.ok_or(Error::Malformed("not three parts"))?;
        if parameter("alg").is_some_and(|alg| !alg.eq_ignore_ascii_case("ES256")) {
            return Err(Error::Algorithm);
        }
        let (signed, x5u, claims) = if signed == "." {
            if parameter("ppt").is_some() {
                return Err(Error::Malformed("its ppt needs the full form"));
            }
            let x5u = parameter("info").ok_or(Error::Malformed("no info parameter"))?;
            let claims = implied().ok_or(Error::Malformed("compact, with no From, To or Date"))?;
            (signing_input(&claims, x5u), x5u.to_owned(), claims)
        } else {
            let header = decode(header).ok_or(Error::Malformed("the header is not JSON"))?;
            let text = |name| header.get(name).and_then(Value::as_str);
            if text("alg") != Some("ES256") {
                return Err(Error::Algorithm);
            }
            let x5u = text("x5u").ok_or(Error::Malformed("no x5u"))?;
            let differs = |name, own| parameter(name).is_some_and(|given| Some(given) != own);
            let faults = [
                (text("typ") != Some("passport"), "typ is not passport"),
                (header.get("crit").is_some(), "crit is not supported"),
                (differs("info", Some(x5u)), "info differs from x5u"),
                (differs("ppt", text("ppt")), "the ppt parameter differs from the token's"),
            ];
            if let Some((_, fault)) = faults.into_iter().find(|(found, _)| *found) {
                return Err(Error::Malformed(fault));
            }
            let payload = decode(payload).ok_or(Error::Malformed("the payload is not JSON"))?;
            (signed.to_owned(), x5u.to_owned(), Claims::read(&payload, text("ppt"))?)
        };
        let bytes = URL_SAFE_NO_PAD.decode(signature).ok().filter(|bytes| bytes.len() == 64);
        let id = bytes.and_then(|bytes| bytes.first_chunk().copied()).ok_or(Error::Signature)?;
        Ok(Self { signed, signature: signature.into(), id, x5u, claims })
    }

    /// Where its certificate is.
    pub fn x5u(&self) -> &str {
        &self.x5u
    }

    /// What it says.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// What to remember it by. This is the signature's `r` alone, as anybody can negate `s` and
    /// have a second valid signature.
    pub fn id(&self) -> [u8; 32] {
        self.id
    }

    /// Whether `iat` is within `max_age` seconds of `now`. It needs no certificate.
    pub fn check_age(&self, now: u64, max_age: u64) -> Result<(), Error> {
        match now.abs_diff(self.claims.iat) {
            age if age <= max_age => Ok(()),
            age if self.claims.iat < now => Err(Error::Stale(age)),
            age => Err(Error::Early(age)),
        }
    }

    /// Checks its age, the certificates' dates, the signature and the signer's authority.
    pub fn verify(&self, credential: &Credential, now: u64, max_age: u64) -> Result<(), Error> {
        self.check_age(now, max_age)?;
        if !credential.validity.contains(&now) {
            return Err(Error::Validity);
        }
        let (signature, signed) = (&self.signature, self.signed.as_bytes());
        let genuine =
            jsonwebtoken::crypto::verify(signature, signed, &credential.key, Algorithm::ES256);
        if !genuine.unwrap_or(false) {
            return Err(Error::Signature);
        }
        // Whoever diverts a call speaks for the party that was called (RFC 8946 §3).
        credential.authority.covers(match &self.claims.extension {
            Some(Extension::Div(diverting)) => diverting,
            _ => &self.claims.orig,
        })
    }
}

pub(crate) fn signing_input(claims: &Claims, x5u: &str) -> String {
    let header = match claims.ppt() {
        Some(ppt) => json!({"alg": "ES256", "ppt": ppt, "typ": "passport", "x5u": x5u}),
        None => json!({"alg": "ES256", "typ": "passport", "x5u": x5u}),
    };
    [header.to_string(), claims.to_json()].map(|part| URL_SAFE_NO_PAD.encode(part)).join(".")
}

fn decode(part: &str) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part.trim_end_matches('=')).ok()?).ok()
}

/// The URL in `info=<...>` may itself hold semicolons.
fn parameter<'a>(parameters: &'a str, name: &str) -> Option<&'a str> {
    let mut in_brackets = false;
    let mut pieces = parameters.split(|c| {
        in_brackets = c == '<' || in_brackets && c != '>';
        c == ';' && !in_brackets
    });
    pieces.find_map(|piece| {
        let (own, value) = piece.split_once('=')?;
        let bare = || value.trim().trim_matches(['"', '<', '>']);
        own.trim().eq_ignore_ascii_case(name).then(bare)
    })
}
