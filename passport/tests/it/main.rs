//! Chains that the test CA would never issue, and damaged input.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, missing_docs)]

use esrp_passport::{Claims, Error, Party, Passport, Profile, Signer, TestCa, Trust};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, IsCa, KeyPair};

const NOW: u64 = 1_800_000_000;
const X5U: &str = "https://example.net/a;b.pem";
const CA: IsCa = IsCa::Ca(BasicConstraints::Unconstrained);

/// Makes a chain from the root down, and verifies a token for the number 12 from its last member.
fn verify(members: Vec<(IsCa, Vec<CustomExtension>)>) -> Result<(), Error> {
    let mut chain = Vec::<CertifiedIssuer<KeyPair>>::new();
    for (is_ca, extensions) in members {
        let (mut params, key) = (
            CertificateParams::default(),
            KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap(),
        );
        params.distinguished_name.push(rcgen::DnType::CommonName, chain.len().to_string());
        (params.is_ca, params.custom_extensions) = (is_ca, extensions);
        let member = match chain.last() {
            Some(issuer) => CertifiedIssuer::signed_by(params, key, issuer),
            None => CertifiedIssuer::self_signed(params, key),
        };
        chain.push(member.unwrap());
    }
    let mut trust = Trust::default();
    trust.add_anchors(chain[0].der())?;
    let file: String = chain.iter().rev().map(CertifiedIssuer::pem).collect();
    let signer = Signer::new(chain.last().unwrap().key().serialize_pem().as_bytes(), X5U)?;
    let header = signer.sign(&Claims::new(Party::new("12"), Party::new("911"), NOW))?;
    Passport::parse(&header, || None)?.verify(&trust.validate(file.as_bytes(), NOW)?, NOW, 60)
}

/// A TNAuthList of one two-digit number, marked critical, under this last arc of `id-pe`.
fn list(arc: u64, number: &[u8; 2]) -> Vec<CustomExtension> {
    let der = [b"\x30\x06\xa2\x04\x16\x02", &number[..]].concat();
    let mut extension = CustomExtension::from_oid_content(&[1, 3, 6, 1, 5, 5, 7, 1, arc], der);
    extension.set_criticality(true);
    vec![extension]
}

#[test]
fn path_rules_are_enforced() {
    let (root, leaf) = (|| (CA, vec![]), || (IsCa::NoCa, list(26, b"12")));
    assert_eq!(verify(vec![root(), leaf()]), Ok(()));
    assert_eq!(verify(vec![root(), (CA, list(26, b"12")), leaf()]), Ok(()));
    for (chain, reason) in [
        (vec![root(), leaf(), leaf()], "no CA"),
        (vec![(IsCa::Ca(BasicConstraints::Constrained(0)), vec![]), root(), leaf()], "longer"),
        (vec![root(), (CA, list(26, b"13")), leaf()], "TNAuthList"),
        (vec![root(), (IsCa::NoCa, vec![])], "TNAuthList"),
        (vec![root(), (CA, list(26, b"12"))], "not meant for signing"),
        (vec![root(), (CA, list(99, b"12")), leaf()], "unknown critical"),
        (vec![root(), (CA, list(27, b"12")), leaf()], "constraints"),
    ] {
        let error = verify(chain).unwrap_err().to_string();
        assert!(error.contains(reason), "{reason}: {error}");
    }
}

#[test]
fn no_changed_byte_of_a_token_verifies_and_no_kept_certificate_outlives_its_dates() {
    let (authority, mut trust) = (TestCa::new("A", NOW).unwrap(), Trust::default());
    trust.add_anchors(authority.anchor().as_bytes()).unwrap();
    let issued = authority.issue(&Profile::default()).unwrap();
    let credential = trust.validate(issued.chain.as_bytes(), NOW).unwrap();
    let claims = Claims::new(Party::new("12"), Party::new("911"), NOW);
    let header = Signer::new(issued.key.as_bytes(), X5U).unwrap().sign(&claims).unwrap();
    let verify = |text: &str, at| Passport::parse(text, || None)?.verify(&credential, at, u64::MAX);
    assert_eq!(verify(&header, NOW), Ok(()));
    assert_eq!(verify(&header, NOW + 400 * 86_400), Err(Error::Validity));
    for at in 0..header.find(';').unwrap() {
        for other in ["A", "é", ".", ";", ""] {
            let mut changed = header.clone();
            changed.replace_range(at..=at, other);
            assert!(changed == header || verify(&changed, NOW).is_err(), "{changed}");
        }
    }
}

#[test]
fn a_party_is_the_same_when_its_canonical_form_is_read_again() {
    for (text, canonical) in [
        ("sip:a%3Bb@example.com", "sip:a%3bb@example.com"),
        ("sip:a%3Ab@example.com", "sip:a%3ab@example.com"),
        ("sip:@bob@example.com", "sip:bob%40example.com"),
        ("sip:a@example.org@example.com", "sip:a@example.org%40example.com"),
        ("sip:a@example.com :5060", "sip:a@example.com"),
    ] {
        assert_eq!(Party::new(text), Party::Uri(canonical.into()));
        assert!(Party::new(canonical).is_named_by(text), "{text}");
    }
    assert_eq!(Party::new("911\t"), Party::Number("911".into()));
}

#[test]
fn a_bundle_is_refused_unless_all_of_it_can_be_read() {
    let bundles = |pem: &str| {
        let damaged = pem.replacen("MI", "M!", 1);
        [pem.repeat(2), [pem, damaged.as_str(), pem].concat(), [pem.trim_end(), pem].concat()]
    };
    let (authority, mut trust) = (TestCa::new("A", NOW).unwrap(), Trust::default());
    let anchors =
        bundles(&authority.anchor()).map(|file| trust.add_anchors(file.as_bytes()).is_ok());
    let lists = bundles(&authority.revoke(&[]).unwrap());
    let lists = lists.map(|file| trust.add_revocations(file.as_bytes()).is_ok());
    assert_eq!([anchors, lists], [[true, false, false]; 2]);
}

#[test]
fn an_unknown_ppt_is_ignored_whatever_its_size_or_algorithm() {
    let long = format!("e30.{}.AA;ppt=rcd", "A".repeat(9000));
    for header in [long.as_str(), "e30.e30.AA;alg=ES384;ppt=\"rcd\""] {
        assert_eq!(Passport::parse(header, || None).unwrap_err(), Error::UnknownExtension);
    }
}
