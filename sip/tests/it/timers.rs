//! The timers and retransmissions of RFC 3261 §17 and RFC 6026.

use crate::kit::*;

const A_BY_TCP: &str = "sip:psap@203.0.113.1;transport=tcp";
const UP_TO_T2: [u64; 11] = [0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500];

#[track_caller]
fn assert_state_lasts(kit: &mut Kit, milliseconds: u64) {
    kit.wait(milliseconds - 1);
    assert_eq!(kit.proxy.transactions(), 1);
    kit.wait(1);
    assert_eq!(kit.proxy.transactions(), 0);
}

#[test]
fn timer_a_doubles_until_timer_b_gives_408() {
    let mut kit = Kit::to(&[A]);
    kit.caller_sends(&request("INVITE"));
    kit.wait(32_000);
    assert_eq!(kit.times(A, "INVITE"), [0, 500, 1500, 3500, 7500, 15500, 31500]);
    assert_eq!(kit.times(CALLER, "408"), [32_000]);
    assert_eq!(kit.outcomes(), ["silent"]);
}

#[test]
fn nothing_is_retransmitted_on_a_connection() {
    for method in ["INVITE", "MESSAGE"] {
        let mut kit = Kit::to(&[A_BY_TCP]);
        kit.receive(&tcp(CALLER), &request(method));
        kit.wait(100_000);
        assert_eq!(kit.times(A, method), [0]);
        assert_eq!(kit.times(CALLER, "408"), [32_000]);
    }
}

#[test]
fn timer_c_restarts_on_ringing_but_not_on_trying_and_then_cancels() {
    let mut kit = Kit::relaying_to(&[A]);
    let invite = kit.call();
    for status in [180, 183, 100] {
        kit.answer(&invite, status);
        kit.wait(100_000);
    }
    assert_eq!(kit.times(A, "CANCEL")[0], 281_000);
    assert_eq!(kit.times(CALLER, "408")[0], 281_000);
}

#[test]
fn the_last_emergency_target_may_ring_for_half_an_hour() {
    let mut kit = Kit::to(&[A]);
    let invite = kit.call();
    kit.answer(&invite, 182);
    kit.wait(1_800_000);
    assert_eq!(kit.times(A, "CANCEL"), [1_800_000]);
    assert_eq!(kit.times(CALLER, "408"), [1_800_000]);
}

#[test]
fn timer_d_acknowledges_each_repeated_failure() {
    let mut kit = Kit::to(&[A]);
    kit.receive(&tcp(CALLER), &request("INVITE"));
    let invite = kit.one(A, "INVITE");
    kit.answer(&invite, 603);
    kit.answer(&invite, 603);
    let acks = kit.take(A);
    assert_eq!(acks.len(), 2);
    let ack = &acks[1].message;
    assert_eq!((ack.cseq(), ack.tag("To")), (Some((1, "ACK")), Some("at-203.0.113.1")));
    assert_eq!(values(ack, "Via"), values(&invite.message, "Via")[..1]);
    assert_eq!(ack.header("Route"), invite.message.header("Route"));
    assert_eq!(kit.heard(CALLER), "100 603");
    kit.receive(&tcp(CALLER), &request("ACK"));
    assert_state_lasts(&mut kit, 32_000);
}

#[test]
fn timer_e_doubles_up_to_t2_until_timer_f() {
    let mut kit = Kit::to(&[A]);
    kit.caller_sends(&request("MESSAGE"));
    kit.wait(60_000);
    assert_eq!(kit.times(A, "MESSAGE"), UP_TO_T2);
    assert_eq!(kit.times(CALLER, "408"), [32_000]);
}

#[test]
fn timer_e_slows_to_t2_after_a_provisional_and_timer_f_still_runs() {
    let mut kit = Kit::to(&[A]);
    kit.caller_sends(&request("MESSAGE"));
    let message = kit.one(A, "MESSAGE");
    kit.answer(&message, 100);
    kit.wait(32_000);
    assert_eq!(kit.times(A, "MESSAGE")[..3], [500, 4500, 8500]);
    assert_eq!(kit.heard(CALLER), "408");
}

#[test]
fn timer_g_repeats_a_failure_until_timer_h() {
    let mut kit = Kit::to(&[A_BY_TCP]);
    let invite = kit.call();
    kit.answer(&invite, 603);
    assert_state_lasts(&mut kit, 32_000);
    assert_eq!(kit.times(CALLER, "603"), UP_TO_T2);
}

#[test]
fn timer_i_absorbs_acks() {
    let mut kit = Kit::to(&[A_BY_TCP]);
    let invite = kit.call();
    kit.answer(&invite, 603);
    for method in ["ACK", "ACK", "INVITE"] {
        kit.caller_sends(&request(method));
    }
    assert_state_lasts(&mut kit, 5000);
    assert_eq!((kit.heard(CALLER), kit.heard(A)), ("603".into(), "ACK".into()));
}

#[test]
fn timer_j_repeats_the_response_to_a_repeated_request() {
    let mut kit = Kit::to(&[A_BY_TCP]);
    kit.caller_sends(&request("MESSAGE"));
    kit.caller_sends(&request("MESSAGE"));
    let sent = kit.take(A);
    assert_eq!(sent.len(), 1);
    kit.answer(&sent[0], 200);
    kit.caller_sends(&request("MESSAGE"));
    assert_eq!(kit.heard(CALLER), "200 200");
    assert_state_lasts(&mut kit, 32_000);
}

#[test]
fn a_repeated_response_is_absorbed_without_timer_k() {
    let mut kit = Kit::to(&[A]);
    kit.receive(&tcp(CALLER), &request("MESSAGE"));
    let message = kit.one(A, "MESSAGE");
    kit.answer(&message, 200);
    kit.answer(&message, 200);
    assert_eq!(kit.heard(CALLER), "200");
    assert_eq!(kit.proxy.transactions(), 0);
}

#[test]
fn a_message_between_connections_leaves_no_state() {
    let mut kit = Kit::to(&[A_BY_TCP]);
    kit.receive(&tcp(CALLER), &request("MESSAGE"));
    let message = kit.one(A, "MESSAGE");
    kit.answer(&message, 200);
    assert_eq!(kit.proxy.transactions(), 0);
}

#[test]
fn timers_l_and_m_absorb_the_invite_and_pass_each_2xx() {
    let mut kit = Kit::to(&[A]);
    let invite = kit.call();
    kit.answer(&invite, 200);
    kit.wait(31_000);
    kit.caller_sends(&request("INVITE"));
    for status in [200, 180, 486] {
        kit.answer(&invite, status);
    }
    assert_eq!(kit.heard(CALLER), "200 200");
    assert_state_lasts(&mut kit, 1000);
    kit.answer(&invite, 200);
    kit.assert_quiet();
    assert_eq!(kit.reports.len(), 1);
}

#[test]
fn a_repeated_invite_gets_the_latest_provisional_and_goes_no_further() {
    let mut kit = Kit::to(&[A]);
    let invite = kit.call();
    kit.caller_sends(&request("INVITE"));
    kit.answer(&invite, 100);
    kit.answer(&invite, 180);
    kit.caller_sends(&request("INVITE"));
    kit.wait(60_000);
    assert_eq!(kit.heard(CALLER), "100 180 180");
    kit.assert_quiet();
}

#[test]
fn a_request_that_the_application_forgets_gets_500() {
    let mut kit = Kit::undecided();
    kit.caller_sends(&request("INVITE"));
    kit.wait(32_000);
    assert_eq!(kit.heard(CALLER), "100 500");
}

#[test]
fn the_applications_own_200_is_repeated_until_its_ack() {
    let mut kit = Kit::undecided();
    kit.caller_sends(&request("INVITE"));
    let new = kit.asked.remove(0);
    let answer =
        new.message.reply(200).tag("own").header("Contact", "<sip:own@192.0.2.1>").into_message();
    kit.proxy.respond(kit.now, new.id, &answer);
    kit.drain();
    kit.wait(2000);
    assert_eq!(kit.times(CALLER, "200"), [0, 500, 1500]);
    End::of_caller(udp(CALLER), &answer).sends(&mut kit, "ACK");
    kit.wait(40_000);
    kit.assert_quiet();
    assert_eq!(kit.proxy.transactions(), 0);
}

#[test]
fn abandoning_refuses_and_cancels_what_rings() {
    let mut kit = Kit::to(&[A, B]);
    let invite = kit.call();
    kit.answer(&invite, 180);
    kit.one(CALLER, "180");
    assert_eq!(kit.proxy.unanswered(), 1);
    kit.proxy.abandon(kit.now);
    kit.drain();
    assert_eq!([CALLER, A, B].map(|peer| kit.heard(peer)), ["503", "CANCEL", ""]);
    assert_eq!((kit.proxy.unanswered(), kit.outcomes()), (0, vec!["withdrawn".to_owned()]));
}

#[test]
fn new_settings_change_deadlines_but_not_the_route_key() {
    let mut kit = Kit::to(&[A, B]);
    let (mut caller, _) = kit.connect();
    let mut settings = esrp_sip::Settings::new(Vec::new(), [9; 32]);
    settings.silence = std::time::Duration::from_millis(300);
    kit.proxy.reconfigure(settings);
    caller.reaches(&mut kit, "BYE", A);
    kit.caller_sends(&request("INVITE").replace("first", "second").replace("call-1", "call-2"));
    kit.wait(400);
    assert_eq!(kit.times(B, "INVITE"), [300]);
}
