//! STIR: who the `Identity` headers prove the caller to be, and our own signatures.
//!
//! - [`verification`] judges a request's tokens, with [`certificates`], [`parties`] and [`replay`].
//! - [`verstat`] tells the PSAP the verdict.
//! - [`signing`] adds our own tokens.

mod certificates;
mod parties;
mod replay;
mod signing;
mod verification;
mod verstat;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use esrp_passport::{Party, Signer, Trust};
use serde::Serialize;

use self::certificates::Certificates;
pub(crate) use self::certificates::{CHAIN_LIMITS, CHAIN_TYPES, check_revocation};
pub(crate) use self::parties::asserted;
pub(crate) use self::replay::Memory;
pub(crate) use self::signing::{Vouch, origination_id, sign};
pub(crate) use self::verification::verify;
pub(crate) use self::verstat::mark;
use crate::config::Config;
use crate::findings::Findings;

const MAX_FILE_BYTES: u64 = 16 * 1024 * 1024;

/// What `[stir]` names, loaded.
pub(crate) struct Stir {
    /// Not in [`Memory`], because new anchors or lists must be applied to every certificate.
    certificates: Option<Arc<Certificates>>,
    /// Of all that `certificates` were judged by.
    grounds: u64,
    signer: Option<Signer>,
}

impl Stir {
    /// The certificates that `old` has fetched are kept, unless the trust in them has changed.
    pub(crate) fn load(config: &Config, old: Option<&Self>, findings: &mut Findings) -> Self {
        let stir = &config.stir;
        let grounds = grounds(config);
        let kept =
            old.filter(|old| old.grounds == grounds).and_then(|old| old.certificates.clone());
        let trust = load_trust(&stir.trust_anchors, &stir.crl_files, findings);
        let verifies = !stir.trust_anchors.is_empty();
        Self {
            certificates: kept.or_else(|| verifies.then(|| Certificates::new(config, trust))?),
            grounds,
            signer: (stir.signing.as_ref())
                .and_then(|(key, x5u)| findings.take(load(key, |pem| Signer::new(pem, x5u)))),
        }
    }
}

fn grounds(config: &Config) -> u64 {
    let mut hasher = DefaultHasher::new();
    for files in [&config.stir.trust_anchors, &config.stir.crl_files, &config.fetch.ca_files] {
        let read = |path: &PathBuf| crate::file::read(path, MAX_FILE_BYTES).ok();
        files.iter().map(read).collect::<Vec<_>>().hash(&mut hasher);
    }
    (&config.fetch.allow, config.fetch.plain_http, &config.dns_servers).hash(&mut hasher);
    hasher.finish()
}

pub(crate) fn load_trust(anchors: &[PathBuf], lists: &[PathBuf], findings: &mut Findings) -> Trust {
    let mut trust = Trust::default();
    for path in anchors {
        findings.take(load(path, |file| trust.add_anchors(file)));
    }
    for path in lists {
        findings.take(load(path, |file| trust.add_revocations(file)));
    }
    trust
}

/// Reads a key, certificate or list, and names the file in any error.
pub(crate) fn load<T>(
    path: &Path,
    read: impl FnOnce(&[u8]) -> Result<T, esrp_passport::Error>,
) -> Result<T, String> {
    let bytes = crate::file::read(path, MAX_FILE_BYTES)
        .map_err(|why| format!("{}: {why}", path.display()))?;
    read(&bytes).map_err(|error| format!("{}: {error}", path.display()))
}

/// In seconds since 1970.
pub(crate) fn now() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verdict {
    Passed,
    Failed,
    NotValidated,
}

/// Part of the decision. Only `number` may identify the caller.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Identity {
    pub(crate) verdict: Verdict,
    pub(crate) reason: String,
    pub(crate) attestation: Option<char>,
    /// The calling number or URI that a valid token proves, as a `tel:` or `sip:` URI. With
    /// attestation B or C there is none: the signer says that it does not vouch for the number.
    pub(crate) number: Option<String>,
    /// `number` for comparing. It always has a plus, or it would match a number of every country.
    #[serde(skip)]
    pub(crate) name: Option<String>,
    /// The `Resource-Priority` values that a valid `rph` token proves.
    pub(crate) priorities: Vec<String>,
    /// Whether a valid token has `sph: psap-callback`.
    pub(crate) callback: bool,
    /// The caller of the token that passed.
    #[serde(skip)]
    orig: Option<Party>,
}
