//! Path validation (RFC 5280 §6).
//!
//! It is done here, on `x509-parser`, because `rustls-webpki` refuses a certificate whose
//! TNAuthList or policy is marked critical.

use std::ops::RangeInclusive;

use jsonwebtoken::DecodingKey;
use x509_parser::oid_registry::{OID_EC_P256, OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA};
use x509_parser::pem::Pem;
use x509_parser::prelude::{ASN1Time, FromDer, X509Certificate};

use crate::Error;
use crate::authority::Authority;
use crate::revocation::{self, Link, RevocationList};

/// In the file at an `x5u`.
const MAX_CERTIFICATES: usize = 6;
const UNREADABLE: Error = Error::Certificate("cannot be read as PEM or DER");

/// Key usage, alternative names, basic constraints, CRL points, policies and TNAuthList.
const UNDERSTOOD: [&str; 6] =
    ["2.5.29.15", "2.5.29.17", "2.5.29.19", "2.5.29.31", "2.5.29.32", "1.3.6.1.5.5.7.1.26"];
/// Name constraints and both kinds of JWT claim constraints. They narrow what a key may sign, so
/// they are not ignored even where they are not critical.
const CONSTRAINTS: [&str; 3] = ["2.5.29.30", "1.3.6.1.5.5.7.1.27", "1.3.6.1.5.5.7.1.33"];

/// The trust anchors, and the revocation lists that the operator vouches for.
#[derive(Debug, Clone, Default)]
pub struct Trust {
    anchors: Vec<Vec<u8>>,
    lists: Vec<RevocationList>,
}

/// A signer's key, with a path to a trust anchor.
#[derive(Debug, Clone)]
pub struct Credential {
    pub(crate) key: DecodingKey,
    /// When every certificate of the path is valid.
    pub(crate) validity: RangeInclusive<u64>,
    pub(crate) authority: Authority,
    links: Vec<Link>,
}

impl Trust {
    /// Adds the certificates of a PEM or DER file.
    pub fn add_anchors(&mut self, file: &[u8]) -> Result<(), Error> {
        let anchors = all_blocks(file).ok_or(UNREADABLE)?;
        parse_all(&anchors)?;
        self.anchors.extend(anchors);
        Ok(())
    }

    /// Adds the lists of a PEM or DER file. Their signatures are not checked, so that an indirect
    /// list, which none of the anchors signed, can be used.
    pub fn add_revocations(&mut self, file: &[u8]) -> Result<(), Error> {
        for der in all_blocks(file).ok_or(revocation::UNREADABLE)? {
            self.lists.push(RevocationList::new(&revocation::parse(&der)?));
        }
        Ok(())
    }

    /// Validates the file at an `x5u`: the signer's certificate, then its issuers in any order.
    pub fn validate(&self, file: &[u8], now: u64) -> Result<Credential, Error> {
        let ders = blocks(file);
        if ders.len() > MAX_CERTIFICATES {
            return Err(Error::Certificate("chain has more than 6 members"));
        }
        let (given, anchors) = (parse_all(&ders)?, parse_all(&self.anchors)?);
        let (leaf, others) = given.split_first().ok_or(UNREADABLE)?;
        let issuers = issuers(leaf, others, &anchors, now)?;
        let path = || std::iter::once(leaf).chain(issuers.iter().copied());

        let key = signing_key(leaf, issuers.is_empty())?;
        issuers.iter().enumerate().try_for_each(|(below, issuer)| check_issuer(issuer, below))?;
        path().try_for_each(check_extensions)?;
        let validity = path().map(dates).fold(0..=u64::MAX, |all, own| {
            *all.start().max(own.start())..=*all.end().min(own.end())
        });
        if !validity.contains(&now) {
            return Err(Error::Validity);
        }
        let links: Vec<Link> = path().zip(&issuers).map(|(own, by)| Link::new(own, by)).collect();
        if self.lists.iter().any(|list| links.iter().any(|link| list.revokes(link))) {
            return Err(Error::Revoked);
        }
        Ok(Credential { key, validity, authority: Authority::of(leaf, &issuers)?, links })
    }
}

impl Credential {
    /// Where the path's certificates say that their revocation lists are, the signer's first.
    pub fn revocation_urls(&self) -> Vec<&str> {
        let mut urls = Vec::new();
        for url in self.links.iter().filter_map(Link::url) {
            if !urls.contains(&url) {
                urls.push(url);
            }
        }
        urls
    }

    /// Consults the list fetched from one of those URLs, and returns when the next one is due.
    /// Any error but [`Error::Revoked`] means that the list says nothing.
    pub fn check_revocation(&self, url: &str, file: &[u8], now: u64) -> Result<Option<u64>, Error> {
        let links = self.links.iter().filter(|link| link.url() == Some(url));
        revocation::check(links, blocks(file).first().map_or(file, Vec::as_slice), now)
    }
}

/// The DER in a file: its PEM blocks, or else all of it.
fn blocks(file: &[u8]) -> Vec<Vec<u8>> {
    let text = file.strip_prefix(b"\xef\xbb\xbf").unwrap_or(file);
    let pem = Pem::iter_from_buffer(text).map_while(Result::ok).map(|block| block.contents);
    Some(pem.collect::<Vec<_>>()).filter(|pem| !pem.is_empty()).unwrap_or_else(|| vec![file.into()])
}

/// `None` if a block would be lost. The PEM reader stops at a damaged one, and passes over one that
/// does not start its line, as when files with no final line break are joined.
fn all_blocks(file: &[u8]) -> Option<Vec<Vec<u8>>> {
    let text = String::from_utf8_lossy(file);
    let begun = text.lines().filter(|line| line.contains("-----BEGIN ") && !line.starts_with('#'));
    let found = blocks(file);
    (found.len() >= begun.count()).then_some(found)
}

fn parse_all(ders: &[Vec<u8>]) -> Result<Vec<X509Certificate<'_>>, Error> {
    ders.iter().map(|der| Ok(X509Certificate::from_der(der).map_err(|_| UNREADABLE)?.1)).collect()
}

pub(crate) fn seconds(time: ASN1Time) -> u64 {
    time.timestamp().try_into().unwrap_or(0)
}

fn dates(certificate: &X509Certificate) -> RangeInclusive<u64> {
    seconds(certificate.validity().not_before)..=seconds(certificate.validity().not_after)
}

/// From the leaf's issuer up to an anchor. It is empty if the leaf is itself an anchor.
fn issuers<'c, 'd>(
    leaf: &'c X509Certificate<'d>,
    others: &'c [X509Certificate<'d>],
    anchors: &'c [X509Certificate<'d>],
    now: u64,
) -> Result<Vec<&'c X509Certificate<'d>>, Error> {
    let (mut path, mut last) = (Vec::<&X509Certificate>::new(), leaf);
    while !anchors.iter().any(|anchor| anchor.as_raw() == last.as_raw()) {
        let algorithm = &last.signature_algorithm.algorithm;
        if *algorithm == OID_PKCS1_SHA1WITHRSA || *algorithm == OID_SHA1_WITH_RSA {
            return Err(Error::Certificate("is signed with SHA-1"));
        }
        let signers = anchors.iter().chain(others).filter(|issuer| {
            issuer.subject().as_raw() == last.issuer().as_raw()
                && path.iter().all(|used| used.as_raw() != issuer.as_raw())
                && last.verify_signature(Some(issuer.public_key())).is_ok()
        });
        // A CA that renews its certificate may keep its name and key.
        last = signers.min_by_key(|by| !dates(by).contains(&now)).ok_or(Error::UnknownCa)?;
        path.push(last);
    }
    Ok(path)
}

fn signing_key(leaf: &X509Certificate, is_anchor: bool) -> Result<DecodingKey, Error> {
    let may_sign = leaf.key_usage().is_ok_and(|u| u.is_none_or(|u| u.value.digital_signature()));
    // `openssl req -x509` marks a lab's self-signed certificate as a CA.
    if !may_sign || leaf.is_ca() && !is_anchor {
        return Err(Error::Certificate("is not meant for signing tokens"));
    }
    let key = leaf.public_key();
    let curve = key.algorithm.parameters.as_ref().and_then(|curve| curve.as_oid().ok());
    if curve != Some(OID_EC_P256) {
        return Err(Error::Certificate("has no P-256 key"));
    }
    Ok(DecodingKey::from_ec_der(&key.subject_public_key.data))
}

/// `below` is the number of CAs between it and the leaf.
fn check_issuer(issuer: &X509Certificate, below: usize) -> Result<(), Error> {
    let limits = issuer.basic_constraints().ok().flatten().map(|found| found.value);
    let may_sign = issuer.key_usage().is_ok_and(|u| u.is_none_or(|u| u.value.key_cert_sign()));
    match limits.filter(|limits| limits.ca && may_sign).map(|limits| limits.path_len_constraint) {
        None => Err(Error::Certificate("was issued by one that is no CA")),
        Some(Some(most)) if below > most as usize => {
            Err(Error::Certificate("path is longer than its CA allows"))
        }
        Some(_) => Ok(()),
    }
}

fn check_extensions(certificate: &X509Certificate) -> Result<(), Error> {
    certificate.extensions_map().map_err(|_| Error::Certificate("repeats an extension"))?;
    certificate.extensions().iter().try_for_each(|extension| {
        let id = extension.oid.to_id_string();
        if CONSTRAINTS.contains(&id.as_str()) {
            Err(Error::Certificate("has name or claim constraints, which are not supported"))
        } else if extension.critical && !UNDERSTOOD.contains(&id.as_str()) {
            Err(Error::Certificate("has an unknown critical extension"))
        } else {
            Ok(())
        }
    })
}
