//! From target to target: refusals, silence, transport errors, DNS and redirects.

use esrp_sip::{FlowFailure, Transport};

use crate::kit::*;

const A_BY_TCP: &str = "sip:psap@203.0.113.1;transport=tcp";

fn refused() -> FlowFailure {
    FlowFailure::Unsent("refused".into())
}

fn redirect(kit: &mut Kit, invite: &Sent, contacts: &str) {
    kit.receive(&invite.flow, &with_header(&invite.response(302), &format!("Contact: {contacts}")));
}

#[test]
fn a_refusal_that_another_psap_might_not_give_moves_on() {
    for status in [404, 408, 416, 424, 480, 482, 483, 486, 500, 503, 599] {
        for method in ["INVITE", "MESSAGE"] {
            let mut kit = Kit::to(&[A, B]);
            kit.caller_sends(&request(method));
            let first = kit.one(A, method);
            kit.answer(&first, status);
            let second = kit.one(B, method);
            kit.answer(&second, 200);
            assert_eq!(kit.heard(CALLER).trim_start_matches("100 "), "200");
            assert_eq!(kit.outcomes(), [format!("answered {status}"), "answered 200".into()]);
        }
    }
}

#[test]
fn any_other_refusal_goes_to_the_caller() {
    for status in [400, 401, 403, 415, 420, 488, 600, 603] {
        let mut kit = Kit::to(&[A, B]);
        let invite = kit.call();
        kit.answer(&invite, status);
        kit.one(CALLER, &status.to_string());
        assert_eq!(kit.heard(B), "");
    }
}

#[test]
fn when_all_refuse_the_caller_gets_the_best_refusal_and_never_503() {
    for (first, second, expected) in
        [(486, 500, "486"), (500, 480, "480"), (503, 503, "500"), (424, 302, "500")]
    {
        let mut kit = Kit::to(&[A, B]);
        let invite = kit.call();
        kit.answer(&invite, first);
        let invite = kit.one(B, "INVITE");
        kit.answer(&invite, second);
        kit.one(CALLER, expected);
    }
}

#[test]
fn each_silent_target_gets_two_seconds_and_the_last_the_full_time() {
    let mut kit = Kit::to(&[A, A, B, C]);
    kit.call();
    kit.wait(36_000);
    assert_eq!([B, C].map(|peer| kit.times(peer, "INVITE")[0]), [2000, 4000]);
    assert_eq!(kit.times(CALLER, "408"), [36_000]);
    assert_eq!(kit.outcomes(), ["silent"; 3]);
}

#[test]
fn trying_and_then_silence_moves_on_however_often_it_is_said() {
    let mut kit = Kit::to(&[A, B]);
    let first = kit.call();
    kit.answer(&first, 100);
    kit.wait(4000);
    kit.answer(&first, 100);
    kit.wait(1000);
    let second = kit.one(B, "INVITE");
    assert_eq!(second.at, 5000);
    kit.answer(&second, 200);
    let cancel = kit.one(A, "CANCEL").message;
    assert!(cancel.header("Reason").unwrap().contains("cause=200"));
    assert_eq!(kit.outcomes(), ["did not answer in time", "answered 200"]);
}

#[test]
fn a_target_that_rings_too_long_rings_on_until_the_next_does() {
    let mut kit = Kit::to(&[A, B]);
    let first = kit.call();
    kit.answer(&first, 180);
    kit.wait(181_000);
    let second = kit.one(B, "INVITE");
    assert_eq!(kit.heard(A), "");
    kit.answer(&second, 180);
    kit.one(A, "CANCEL");
    kit.answer(&first, 487);
    assert_eq!(kit.heard(CALLER), "180 180");
}

#[test]
fn a_target_that_rings_too_long_rings_on_when_the_next_declines() {
    for status in [400, 403, 488, 603] {
        let mut kit = Kit::to(&[A, B, "203.0.113.9:5060"]);
        let first = kit.call();
        kit.answer(&first, 180);
        kit.wait(181_000);
        let second = kit.one(B, "INVITE");
        kit.answer(&first, 183);
        kit.answer(&second, status);
        kit.one(B, "ACK");
        kit.wait(600_000);
        kit.answer(&first, 200);
        assert_eq!(kit.heard(CALLER), "180 183 200");
        kit.assert_quiet();
    }
}

#[test]
fn a_refusal_that_waited_for_a_ringing_target_beats_a_lesser_failure() {
    let mut kit = Kit::to(&[A, B]);
    let first = kit.call();
    kit.answer(&first, 180);
    kit.wait(181_000);
    let second = kit.one(B, "INVITE");
    kit.answer(&second, 488);
    kit.answer(&first, 500);
    assert_eq!(kit.heard(CALLER), "180 488");
}

#[test]
fn a_slow_first_target_that_answers_takes_the_call() {
    let mut kit = Kit::to(&[A, B]);
    let first = kit.call();
    kit.wait(2000);
    let second = kit.one(B, "INVITE");
    kit.answer(&second, 100);
    kit.answer(&first, 200);
    kit.one(B, "CANCEL");
    kit.one(CALLER, "200");
    assert_eq!(kit.outcomes(), ["answered 200", "withdrawn"]);
}

#[test]
fn a_slow_first_target_that_answers_during_dns_withdraws_the_lookup() {
    let mut kit = Kit::to(&[A, "sip:psap.example.net"]);
    let first = kit.call();
    kit.wait(2000);
    kit.answer(&first, 200);
    kit.resolve(&[B]);
    assert_eq!(kit.heard(B), "");
    assert_eq!(kit.outcomes(), ["answered 200", "withdrawn"]);
}

#[test]
fn a_slow_first_target_that_rings_displaces_the_second_which_keeps_its_turn() {
    let mut kit = Kit::to(&[A, B]);
    let first = kit.call();
    kit.wait(2000);
    let second = kit.one(B, "INVITE");
    kit.answer(&first, 180);
    kit.answer(&second, 180);
    kit.one(B, "CANCEL");
    kit.answer(&second, 487);
    kit.one(B, "ACK");
    kit.answer(&first, 480);
    let again = kit.one(B, "INVITE");
    kit.answer(&again, 200);
    assert_eq!(kit.heard(CALLER), "180 200");
}

#[test]
fn two_targets_that_both_answer_make_two_dialogs_even_without_branches() {
    let mut kit = Kit::to(&[A, B]);
    let first = kit.call();
    kit.wait(2000);
    let second = kit.one(B, "INVITE");
    kit.take(A);
    for (invite, peer) in [(second, B), (first, A)] {
        kit.answer(&invite, 200);
        let mut caller = End::of_caller(udp(CALLER), &kit.one(CALLER, "200").message);
        kit.caller_sends(&caller.request("BYE").replace(";branch=z9hG4bKBYE2", ""));
        kit.one(peer, "BYE");
    }
    assert_eq!(kit.reports.len(), 1);
}

#[test]
fn a_slow_target_that_is_alive_is_waited_for_when_the_rest_have_failed() {
    for trying_comes_late in [false, true] {
        let mut kit = Kit::to(&[A, B]);
        let first = kit.call();
        if !trying_comes_late {
            kit.answer(&first, 100);
        }
        kit.wait(5000);
        let second = kit.one(B, "INVITE");
        kit.answer(&second, 503);
        kit.answer(&first, 100);
        kit.wait(20_000);
        kit.answer(&first, 200);
        assert_eq!(kit.heard(CALLER), "200");
    }
}

#[test]
fn a_silent_target_gets_a_short_grace_when_the_rest_have_failed() {
    let mut kit = Kit::to(&[A, B]);
    kit.call();
    kit.wait(2000);
    let second = kit.one(B, "INVITE");
    kit.answer(&second, 503);
    kit.wait(2000);
    assert_eq!(kit.times(CALLER, "408"), [4000]);
}

#[test]
fn a_transport_error_moves_on_at_once() {
    for (target, failure) in [(A, FlowFailure::Unreachable), (A, refused()), (A_BY_TCP, refused())]
    {
        let mut kit = Kit::to(&[target, B]);
        let invite = kit.call();
        kit.fail(&invite, failure);
        kit.one(B, "INVITE");
        kit.wait(60_000);
        assert_eq!(kit.heard(A), "");
    }
}

#[test]
fn the_last_emergency_target_outlasts_icmp_but_a_relay_does_not() {
    let mut kit = Kit::to(&[A]);
    let invite = kit.call();
    kit.fail(&invite, FlowFailure::Unreachable);
    kit.wait(20_000);
    kit.answer(&invite, 200);
    kit.one(CALLER, "200");

    let mut kit = Kit::relaying_to(&[A]);
    let invite = kit.call();
    kit.fail(&invite, FlowFailure::Unreachable);
    kit.one(CALLER, "500");
}

#[test]
fn another_datagrams_failure_leaves_a_ringing_call_alone() {
    for failure in [FlowFailure::Unreachable, refused()] {
        let mut kit = Kit::to(&[A, B]);
        let invite = kit.call();
        kit.answer(&invite, 180);
        kit.fail(&invite, failure);
        kit.wait(60_000);
        assert_eq!(kit.heard(CALLER), "180");
        kit.assert_quiet();
    }
}

#[test]
fn a_connection_that_closes_is_tried_once_more() {
    let mut kit = Kit::to(&[A_BY_TCP, B]);
    let invite = kit.call();
    kit.fail(&invite, FlowFailure::Closed);
    let again = kit.one(A, "INVITE");
    kit.fail(&again, FlowFailure::Closed);
    kit.one(B, "INVITE");
}

#[test]
fn a_target_that_rings_after_its_flow_failed_is_cancelled() {
    let mut kit = Kit::to(&[A_BY_TCP, B]);
    let invite = kit.call();
    kit.fail(&invite, refused());
    kit.answer(&invite, 180);
    kit.one(A, "CANCEL");
}

#[test]
fn a_ringing_target_whose_connection_dies_has_two_seconds_however_often_it_fails() {
    let mut kit = Kit::to(&[A_BY_TCP, B]);
    let invite = kit.call();
    kit.answer(&invite, 180);
    for _ in 0..3 {
        kit.fail(&invite, FlowFailure::Closed);
        kit.wait(1000);
    }
    assert_eq!(kit.times(B, "INVITE")[0], 2000);
}

#[test]
fn a_failed_flow_ends_every_branch_on_it() {
    let mut kit = Kit::to(&[A_BY_TCP, "sip:default@203.0.113.1;transport=tcp"]);
    let invite = kit.call();
    kit.wait(2000);
    kit.fail(&invite, refused());
    kit.one(CALLER, "408");
    assert_eq!(kit.outcomes(), ["unreachable: refused"; 2]);
}

#[test]
fn a_name_that_fails_or_hangs_moves_on() {
    let mut kit = Kit::to(&["nonsense", "sip:gone.example.net", "sip:slow.example.net", B]);
    kit.caller_sends(&request("INVITE"));
    kit.resolve(&[]);
    kit.wait(1000);
    kit.resolve(&[A]);
    let invite = kit.one(B, "INVITE");
    assert_eq!((invite.at, kit.heard(A)), (1000, String::new()));
    kit.answer(&invite, 200);
    assert_eq!(
        kit.outcomes()[1..3],
        ["not resolved: no such name", "not resolved: DNS did not answer in time"]
    );
}

#[test]
fn a_names_other_addresses_are_tried_after_503_but_not_after_busy() {
    for (status, next) in [(503, B), (486, C)] {
        let mut kit = Kit::to(&["sip:psap.example.net", C]);
        kit.caller_sends(&request("INVITE"));
        kit.resolve(&[A, B]);
        let invite = kit.one(A, "INVITE");
        kit.answer(&invite, status);
        kit.one(next, "INVITE");
    }
}

#[test]
fn a_plan_without_targets_gives_500() {
    let mut kit = Kit::to(&[]);
    kit.caller_sends(&request("INVITE"));
    assert_eq!(kit.heard(CALLER), "100 500");
}

#[test]
fn a_relay_moves_on_only_for_503_and_follows_no_redirect() {
    for status in [302, 404, 486, 500] {
        let mut kit = Kit::relaying_to(&[A, B, C]);
        let invite = kit.call();
        kit.answer(&invite, 503);
        let invite = kit.one(B, "INVITE");
        kit.answer(&invite, status);
        kit.one(CALLER, &status.to_string());
    }
}

#[test]
fn a_redirect_is_followed_by_q_before_the_other_targets_and_once_a_contact() {
    let mut kit = Kit::to(&[A, "sip:default@203.0.113.9"]);
    let invite = kit.call();
    let contacts = format!("<sip:b@{B}>;q=0.2, <sip:c@{C}?Subject=x>;q=0.9, <sip:c@{C}>;q=0.5");
    redirect(&mut kit, &invite, &contacts);
    for (peer, user) in [(C, "c"), (B, "b")] {
        let invite = kit.one(peer, "INVITE");
        assert_eq!(invite.message.request_uri(), Some("urn:service:sos"));
        assert_eq!(values(&invite.message, "Route"), [format!("<sip:{user}@{peer};lr>")]);
        kit.answer(&invite, 486);
    }
    kit.one("203.0.113.9:5060", "INVITE");
}

#[test]
fn a_redirect_to_nothing_usable_or_already_tried_moves_on() {
    let back = format!("<sip:psap@{A}>");
    for contacts in
        ["", "*", "<tel:911>, <mailto:a@example.net>", "<sip:a@b;transport=sctp>", &back]
    {
        let mut kit = Kit::to(&[A, B]);
        let invite = kit.call();
        redirect(&mut kit, &invite, contacts);
        kit.one(A, "ACK");
        kit.one(B, "INVITE");
    }
}

#[test]
fn endless_redirects_end_at_the_next_target() {
    let mut kit = Kit::to(&[A, B]);
    let mut invite = Some(kit.call());
    let mut count = 0;
    while let Some(sent) = invite {
        count += 1;
        redirect(&mut kit, &sent, &format!("<sip:{count}@{A}>"));
        invite = kit.take(A).into_iter().find(|sent| sent.message.is("INVITE"));
    }
    assert_eq!(count, 5);
    kit.one(B, "INVITE");
}

#[test]
fn a_slow_targets_redirect_ends_the_last_targets_long_wait() {
    for (last, trying, moves_at) in
        [(B, false, 9000), (B, true, 12_000), ("sip:a.example", false, 8000)]
    {
        let mut kit = Kit::to(&[A, last]);
        let first = kit.call();
        kit.wait(7000);
        if trying {
            let second = kit.one(B, "INVITE");
            kit.answer(&second, 100);
        }
        redirect(&mut kit, &first, &format!("<sip:{C}>"));
        kit.wait(10_000);
        assert_eq!(kit.times(C, "INVITE")[0], moves_at);
    }
}

#[test]
fn history_info_names_each_target_and_why_it_was_left() {
    let mut kit = Kit::to(&[A, B, C]);
    let first = kit.call();
    kit.answer(&first, 486);
    kit.wait(2000);
    assert_eq!(
        values(&kit.one(C, "INVITE").message, "History-Info"),
        [
            "<urn:service:sos>;index=1".into(),
            format!("<sip:psap@{A}?Reason=SIP%3Bcause%3D486>;index=1.1;mp=1"),
            format!("<sip:psap@{B}?Reason=SIP%3Bcause%3D408>;index=1.2;mp=1"),
            format!("<sip:psap@{C}>;index=1.3;mp=1"),
        ]
    );
}

#[test]
fn history_info_continues_the_callers_and_marks_a_gap() {
    for (theirs, index) in [("urn:service:sos", "1.2.1"), ("sip:911@example.com", "1.2.0.1.1")] {
        let mut kit = Kit::to(&[A]);
        let theirs = format!("<{theirs}>;index=1.2");
        kit.caller_sends(&with_header(&request("INVITE"), &format!("History-Info: {theirs}")));
        let invite = kit.one(A, "INVITE").message;
        let entries = values(&invite, "History-Info");
        assert_eq!(entries[0], theirs);
        assert!(entries.last().unwrap().contains(&format!(";index={index};")), "{entries:?}");
    }
}

#[test]
fn a_request_over_1300_bytes_goes_by_tcp_unless_the_uri_names_udp() {
    let mut sizes = Vec::new();
    for body in 600..900 {
        let mut kit = Kit::to(&[A]);
        kit.caller_sends(&with_body(&request("INVITE"), body));
        let Sent { flow, message, .. } = kit.one(A, "INVITE");
        sizes.extend((flow.transport() == Transport::Udp).then(|| message.as_bytes().len()));
    }
    assert_eq!(sizes.last(), Some(&1300));

    let mut kit = Kit::to(&["sip:203.0.113.1;transport=udp"]);
    kit.caller_sends(&with_body(&request("INVITE"), 5000));
    assert_eq!(kit.one(A, "INVITE").flow.transport(), Transport::Udp);
}

#[test]
fn a_large_request_falls_back_to_udp_and_the_refusal_is_remembered_for_a_minute() {
    let mut kit = Kit::to(&[A, B]);
    let large = |id| with_body(&request("MESSAGE"), 2000).replace("call-1", id);
    kit.caller_sends(&large("first"));
    let by_tcp = kit.one(A, "MESSAGE");
    assert!(by_tcp.message.header("Via").unwrap().starts_with("SIP/2.0/TCP"));
    kit.fail(&by_tcp, refused());
    for (next, pause) in [("second", 0), ("third", 60_000)] {
        let by_udp = kit.one(A, "MESSAGE");
        assert!(by_udp.message.header("Via").unwrap().starts_with("SIP/2.0/UDP"));
        kit.answer(&by_udp, 200);
        kit.wait(pause);
        kit.caller_sends(&large(next));
    }
    assert_eq!(kit.one(A, "MESSAGE").flow.transport(), Transport::Tcp);
}

#[test]
fn a_request_that_no_datagram_can_hold_moves_on_and_still_tries_tcp_next_time() {
    let mut kit = Kit::to(&[A, B]);
    for id in ["first", "second"] {
        kit.receive(&tcp(CALLER), &with_body(&request("INVITE"), 70_000).replace("call-1", id));
        let by_tcp = kit.one(A, "INVITE");
        assert_eq!(by_tcp.flow.transport(), Transport::Tcp);
        kit.fail(&by_tcp, refused());
        assert_eq!(kit.heard(A), "");
        kit.one(B, "INVITE");
    }
}

#[test]
fn a_slow_target_is_tried_again_when_the_one_that_rang_gives_up() {
    for answers in [true, false] {
        let mut kit = Kit::to(&[A, B]);
        kit.call();
        kit.wait(2000);
        kit.take(A);
        let second = kit.one(B, "INVITE");
        kit.answer(&second, 180);
        kit.answer(&second, 480);
        let again = kit.one(A, "INVITE");
        if answers {
            kit.answer(&again, 200)
        } else {
            kit.wait(2000)
        }
        assert_eq!(kit.heard(CALLER), if answers { "180 200" } else { "180 480" });
    }
}

#[test]
fn a_second_chance_that_fails_leaves_the_call_ringing_where_it_is() {
    let mut kit = Kit::to(&[A, B]);
    kit.call();
    kit.wait(2000);
    kit.take(A);
    let second = kit.one(B, "INVITE");
    kit.answer(&second, 180);
    kit.wait(600_000);
    assert_eq!((kit.times(A, "INVITE")[0], kit.heard(B)), (183_000, String::new()));
    kit.answer(&second, 200);
    assert_eq!(kit.heard(CALLER), "180 200");
}

#[test]
fn a_second_chance_does_not_shorten_the_time_of_the_last_target() {
    let mut kit = Kit::to(&[A, B, C]);
    kit.call();
    kit.wait(2000);
    let second = kit.one(B, "INVITE");
    kit.answer(&second, 180);
    kit.answer(&second, 480);
    let last = kit.one(C, "INVITE");
    kit.fail(&last, FlowFailure::Unreachable);
    kit.wait(30_000);
    kit.answer(&last, 200);
    assert_eq!(kit.heard(CALLER), "180 200");
}
