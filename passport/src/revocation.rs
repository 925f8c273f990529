//! Certificate revocation lists (RFC 5280 §5).

use std::collections::HashMap;

use x509_parser::extensions::{DistributionPointName, GeneralName, ParsedExtension};
use x509_parser::num_bigint::BigUint;
use x509_parser::oid_registry::OID_X509_EXT_ISSUER;
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Certificate};

use crate::Error;
use crate::chain::seconds;

pub(crate) const UNREADABLE: Error = Error::RevocationList("cannot be read as PEM or DER");

/// What revocation needs to know of one certificate of a path.
#[derive(Debug, Clone)]
pub(crate) struct Link {
    serial: BigUint,
    issuer_name: Vec<u8>,
    issuer: Vec<u8>,
    url: Option<String>,
}

impl Link {
    pub(crate) fn new(certificate: &X509Certificate, issuer: &X509Certificate) -> Self {
        let points = certificate.extensions().iter().filter_map(|e| match e.parsed_extension() {
            ParsedExtension::CRLDistributionPoints(points) => Some(&points.points),
            _ => None,
        });
        let names = points.flatten().filter_map(|point| match &point.distribution_point {
            Some(DistributionPointName::FullName(names)) => Some(names),
            _ => None,
        });
        let url = names.flatten().find_map(|name| match name {
            GeneralName::URI(url) if url.to_ascii_lowercase().starts_with("http") => Some(*url),
            _ => None,
        });
        Self {
            serial: certificate.serial.clone(),
            issuer_name: certificate.issuer().as_raw().into(),
            issuer: issuer.as_raw().into(),
            url: url.map(Into::into),
        }
    }

    pub(crate) fn url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    fn issuer_signed(&self, list: &CertificateRevocationList) -> bool {
        X509Certificate::from_der(&self.issuer).is_ok_and(|(_, issuer)| {
            list.issuer().as_raw() == self.issuer_name
                && issuer.key_usage().is_ok_and(|u| u.is_none_or(|u| u.value.crl_sign()))
                && list.verify_signature(issuer.public_key()).is_ok()
        })
    }
}

/// The revoked serial numbers, by the name of the CA that gave them out.
#[derive(Debug, Clone)]
pub(crate) struct RevocationList(HashMap<Vec<u8>, Vec<BigUint>>);

impl RevocationList {
    pub(crate) fn new(list: &CertificateRevocationList) -> Self {
        let (mut serials, mut issuer) = (HashMap::<_, Vec<_>>::new(), list.issuer().as_raw());
        for entry in list.iter_revoked_certificates() {
            // In an indirect list, such as SHAKEN's, this holds until the next one (§5.3.3).
            if let Some(names) = entry.find_extension(&OID_X509_EXT_ISSUER) {
                issuer = directory_name(names.value).unwrap_or_default();
            }
            serials.entry(issuer.to_vec()).or_default().push(entry.serial().clone());
        }
        Self(serials)
    }

    pub(crate) fn revokes(&self, link: &Link) -> bool {
        self.0.get(&link.issuer_name).is_some_and(|serials| serials.contains(&link.serial))
    }
}

fn directory_name(general_names: &[u8]) -> Option<&[u8]> {
    use x509_parser::asn1_rs::Any;
    let mut rest = Any::from_der(general_names).ok()?.1.data;
    loop {
        let (after, name) = Any::from_der(rest).ok()?;
        if name.tag().0 == 4 {
            return Some(name.data);
        }
        rest = after;
    }
}

pub(crate) fn parse(der: &[u8]) -> Result<CertificateRevocationList<'_>, Error> {
    Ok(CertificateRevocationList::from_der(der).map_err(|_| UNREADABLE)?.1)
}

/// A list that is out of date still revokes, but clears nobody.
pub(crate) fn check<'a>(
    links: impl Iterator<Item = &'a Link>,
    der: &[u8],
    now: u64,
) -> Result<Option<u64>, Error> {
    let list = parse(der)?;
    let links: Vec<&Link> = links.filter(|link| link.issuer_signed(&list)).collect();
    if links.is_empty() {
        return Err(Error::RevocationList("is not signed by the certificate's issuer"));
    }
    let revoked = RevocationList::new(&list);
    if links.iter().any(|link| revoked.revokes(link)) {
        return Err(Error::Revoked);
    }
    match list.next_update().map(seconds) {
        Some(due) if due < now => Err(Error::RevocationList("is out of date")),
        due => Ok(due),
    }
}
