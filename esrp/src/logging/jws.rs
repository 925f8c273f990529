//! Wraps an event as a flattened JWS (RFC 7515 §7.2.2).

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;

use crate::config::logging::Logging;

pub(crate) struct Signer {
    /// Encoded.
    protected: String,
    key: Option<EcdsaKeyPair>,
}

impl Signer {
    pub(crate) fn load(config: &Logging) -> Result<Self, String> {
        let key = config.key.as_ref().map(|path| -> Result<_, String> {
            let der = crate::tls::private_key(path).map_err(|why| format!("logging.key, {why}"))?;
            EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der.secret_der())
                .map_err(|_| format!("logging.key, {}: give a P-256 private key", path.display()))
        });
        let header = match (&key, &config.x5u) {
            (None, _) => json!({"alg": "none"}),
            (Some(_), None) => json!({"alg": "ES256"}),
            (Some(_), Some(x5u)) => json!({"alg": "ES256", "x5u": x5u}),
        };
        Ok(Self { protected: URL_SAFE_NO_PAD.encode(header.to_string()), key: key.transpose()? })
    }

    pub(super) fn wrap(&self, event: &str) -> Result<String, String> {
        let (protected, payload) = (&self.protected, URL_SAFE_NO_PAD.encode(event));
        let signature = self
            .key
            .as_ref()
            .map(|key| key.sign(&SystemRandom::new(), format!("{protected}.{payload}").as_bytes()));
        let signature = signature.transpose().map_err(|_| "signing with logging.key failed")?;
        let signature = signature.map(|bytes| URL_SAFE_NO_PAD.encode(bytes)).unwrap_or_default();
        Ok(json!({"protected": protected, "payload": payload, "signature": signature}).to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_windows_saved_is_read() {
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let pem = format!("\u{feff}{}", pair.serialize_pem());
        let utf16: Vec<u8> = pem.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        let key = Some(file.path().to_owned());
        let config = Logging { url: None, agency: None, key, x5u: None, spool_bytes: 0 };
        for saved in [pem.into_bytes(), utf16] {
            std::fs::write(file.path(), saved).unwrap();
            assert!(Signer::load(&config).unwrap().key.is_some());
        }
    }
}
