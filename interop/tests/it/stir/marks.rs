//! Where `verstat` is written, kept and removed.

use super::*;
use crate::network::{TRUSTED, values};

#[test]
fn untrusted_verdicts_are_removed_wherever_they_stand() {
    let net = Network::start("");
    for (from, clean) in [
        (
            "<sip:1@a.example;verstat=TN-Validation-Passed;user=phone>",
            "<sip:1@a.example;user=phone>",
        ),
        ("<sip:1;VerStat=TN-Validation-Passed@a.example>", "<sip:1@a.example>"),
        ("<sip:1%3B%76erstat%3DTN-Validation-Passed@a.example>", "<sip:1@a.example>"),
        ("tel:1; verstat = \"TN-Validation-Passed\"", "tel:1"),
        ("<tel:1;ver;verstat=\"x\"stat=y;verstat;verstat=z>", "<tel:1;ver>"),
        ("\"A;verstat=TN-Validation-Passed\" <tel:1>", "\"A\" <tel:1>"),
        ("<tel:1;verstatus=1>", "<tel:1;verstatus=1>"),
    ] {
        let invite = (Invite::sos().from(from).header("attestation-info: A"))
            .header("Remote-Party-ID: <tel:1;verstat=TN-Validation-Passed>");
        let request = net.place(&invite);
        assert_eq!(request.header("From").unwrap(), format!("{clean};tag=caller"));
        assert_eq!(request.header("Remote-Party-ID"), Some("<tel:1>"));
        assert_eq!(request.header("Attestation-Info"), None);
    }
}

#[test]
fn from_stays_valid_in_every_form() {
    let net = Carrier::new().network("");
    for (from, marked) in [
        ("sip:1@a.example", "<sip:1@a.example;verstat=No-TN-Validation>"),
        ("tel:1;verstat=TN-Validation-Passed", "<tel:1;verstat=No-TN-Validation>"),
        ("Doe, J <sip:1@[::1]:5060?a=b>", "Doe, J <sip:1@[::1]:5060;verstat=No-TN-Validation?a=b>"),
    ] {
        let request = net.place(&Invite::sos().from(from));
        assert_eq!(request.header("From").unwrap(), format!("{marked};tag=caller"));
    }
}

#[test]
fn trusted_verdict_stays_unless_we_reach_our_own() {
    let carrier = Carrier::new();
    let mut net = carrier.network(TRUSTED);
    let call = || {
        let from = format!("<tel:+{CALLER};verstat={PASSED}>");
        Invite::sos().from(&from).header("Attestation-Info: B")
    };
    let kept = expect(&mut net, call(), PASSED, "no Identity");
    assert_eq!(values(&kept, "Attestation-Info"), ["B"]);
    let replaced = expect(&mut net, call().header("Identity: x"), FAILED, "malformed");
    assert!(!replaced.text().contains(PASSED) && replaced.header("Attestation-Info").is_none());
}

#[test]
fn only_the_proven_uri_is_marked_as_passed() {
    let carrier = Carrier::new();
    let call = |from| {
        let asserted = format!("P-Asserted-Identity: <tel:+{CALLER}>");
        sos(&carrier.shaken(CALLER, "911")).from(from).header(&asserted)
    };
    let (mut trusting, mut wary) = (carrier.network(TRUSTED), carrier.network(""));
    let (other, anonymous) = ("<tel:+12025550199>", "<sip:anonymous@anonymous.invalid>");
    for (net, from) in [(&mut trusting, other), (&mut wary, anonymous)] {
        let request = expect(net, call(from), UNVERIFIED, "valid");
        let proven = format!("<tel:+{CALLER};verstat={PASSED}>");
        assert_eq!(values(&request, "P-Asserted-Identity"), [proven]);
    }
    expect(&mut wary, call(other), FAILED, "orig is not the caller");
}

#[test]
fn a_number_that_the_signer_does_not_vouch_for_is_not_asserted() {
    use super::carrier::{attested, claims};
    let carrier = Carrier::new();
    let invite = sos(&carrier.sign(&claims(CALLER, "911").with(attested('B'))))
        .from("<sip:anonymous@anonymous.invalid>")
        .header(&format!("P-Asserted-Identity: <tel:+{CALLER}>"));
    let request = expect(&mut carrier.network(""), invite, UNVERIFIED, "valid");
    assert_eq!(request.header("P-Asserted-Identity"), None);
}

#[test]
fn a_national_number_is_not_asserted_with_a_plus() {
    let carrier = Carrier::new();
    let mut net = carrier.network("");
    for (written, orig, asserted) in [
        ("sip:2025550123@example.com", "2025550123", "tel:2025550123"),
        ("tel:02079460000", "02079460000", "tel:02079460000"),
        ("sip:2025550123@example.com", CALLER, "tel:+12025550123"),
        ("tel:+4721234567", "4721234567", "tel:+4721234567"),
    ] {
        let invite = sos(&carrier.shaken(orig, "911"))
            .from("<sip:anonymous@anonymous.invalid>")
            .header(&format!("P-Asserted-Identity: <{written}>"));
        let request = expect(&mut net, invite, UNVERIFIED, "valid");
        let proven = format!("<{asserted};verstat={PASSED}>");
        assert_eq!(values(&request, "P-Asserted-Identity"), [proven]);
    }
}
