//! Loads certificates and keys for rustls.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use x509_parser::extensions::GeneralName;

use crate::config::{ClientCertificates, Tls};

static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| rustls::crypto::aws_lc_rs::default_provider().into());

static SYSTEM_ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

/// For connections that we open: trusts the system's CAs and `ca_files`, and shows our
/// certificate to a server that asks for one.
pub(crate) fn client(tls: &Tls) -> Result<Arc<ClientConfig>, String> {
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(with_roots(SYSTEM_ROOTS.clone(), &tls.ca_files)?);
    Ok(Arc::new(match &tls.identity {
        Some(paths) => {
            with_identity(paths, |(chain, key)| builder.with_client_auth_cert(chain, key))?
        }
        None => builder.with_no_client_auth(),
    }))
}

/// For a listener; `None` if there is no certificate. Only `ca_files` vouch for clients.
pub(crate) fn server(tls: &Tls) -> Result<Option<Arc<ServerConfig>>, String> {
    let Some(paths) = &tls.identity else { return Ok(None) };
    let builder = ServerConfig::builder_with_provider(PROVIDER.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    let roots = with_roots(RootCertStore::empty(), &tls.ca_files)?;
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), PROVIDER.clone());
    let verifier = match tls.client_certificates {
        ClientCertificates::None => Ok(WebPkiClientVerifier::no_client_auth()),
        ClientCertificates::Optional => verifier.allow_unauthenticated().build(),
        ClientCertificates::Required => verifier.build(),
    };
    let builder = builder.with_client_cert_verifier(verifier.map_err(|error| error.to_string())?);
    with_identity(paths, |(chain, key)| builder.with_single_cert(chain, key))
        .map(|c| Some(c.into()))
}

fn with_roots(mut roots: RootCertStore, files: &[PathBuf]) -> Result<RootCertStore, String> {
    for file in files {
        for certificate in certificates(file)? {
            roots.add(certificate).map_err(|error| format!("{}: {error}", file.display()))?;
        }
    }
    Ok(roots)
}

fn with_identity<T>(
    (chain, key): &(PathBuf, PathBuf),
    build: impl FnOnce(Identity) -> Result<T, rustls::Error>,
) -> Result<T, String> {
    let private = private_key(key)?;
    build((certificates(chain)?, private))
        .map_err(|error| format!("{} with {}: {error}", chain.display(), key.display()))
}

pub(crate) fn private_key(file: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let bytes = read(file)?;
    PrivateKeyDer::from_pem_slice(&bytes).or_else(|_| bytes.try_into()).map_err(|_| {
        format!("{}: no private key; it must be PEM or DER, with no password", file.display())
    })
}

/// The certificates in a PEM file, or the one in a DER file.
pub(crate) fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let bytes = read(file)?;
    match CertificateDer::pem_slice_iter(&bytes).collect::<Result<Vec<_>, _>>() {
        _ if is_der(&bytes) => Ok(vec![bytes.into()]),
        Ok(found) if !found.is_empty() => Ok(found),
        Ok(_) => Err(format!("{}: no certificate in it; use PEM or DER", file.display())),
        Err(error) => Err(format!("{}: broken PEM: {error}", file.display())),
    }
}

fn is_der(bytes: &[u8]) -> bool {
    match bytes {
        [0x30, 0x81..=0x83, ..] => true,
        // An elliptic-curve key may be short enough for a length of one byte.
        [0x30, length, content @ ..] => usize::from(*length) == content.len(),
        _ => false,
    }
}

/// Text is turned into UTF-8, since Windows tools save PEM with a byte-order mark or as UTF-16.
fn read(file: &Path) -> Result<Vec<u8>, String> {
    let bytes = std::fs::read(file).map_err(|error| format!("{}: {error}", file.display()))?;
    Ok(if is_der(&bytes) { bytes } else { encoding_rs::UTF_8.decode(&bytes).0.as_bytes().into() })
}

/// Whether a certificate is for this DNS name or IP address.
pub(crate) fn names(certificate: &CertificateDer<'_>, name: &str) -> bool {
    let parsed = ParsedCertificate::try_from(certificate).ok().zip(ServerName::try_from(name).ok());
    parsed.is_some_and(|(parsed, name)| rustls::client::verify_server_name(&parsed, &name).is_ok())
}

/// Whom a certificate is for: its first DNS name or IPv4 address, or else its subject.
pub(crate) fn holder(certificate: &CertificateDer<'_>) -> Option<String> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let names = parsed.subject_alternative_name().ok().flatten();
    let name =
        names.iter().flat_map(|names| &names.value.general_names).find_map(|name| match name {
            GeneralName::DNSName(name) => Some((*name).to_owned()),
            GeneralName::IPAddress([a, b, c, d]) => Some(format!("{a}.{b}.{c}.{d}")),
            _ => None,
        });
    Some(name.unwrap_or_else(|| parsed.subject().to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_key_in_der_is_not_taken_for_text() {
        // Ed25519 in PKCS #8.
        let der =
            hex::decode(format!("302e020100300506032b657004220420{}", "ff".repeat(32))).unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), &der).unwrap();
        assert_eq!(private_key(file.path()).unwrap().secret_der(), der.as_slice());
    }
}
