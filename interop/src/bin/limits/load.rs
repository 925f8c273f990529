//! The limits on how many requests may come, and be held.

use std::time::Instant;

use esrp_interop::{Invite, wait_until};

use crate::line::Line;
use crate::rig::{ANONYMOUS, Rig, TRUSTED, sized, west};
use crate::{KIB, Limit, MIB, limit};

const FEW: &str = "sip.max_transactions = 1000\nsip.trusted_peers = ['127.0.0.2']";

pub(crate) fn limits() -> Vec<Limit> {
    vec![
        limit(
            "Calls at once from an untrusted source",
            &[(2000, "none refused"), (4000, "held to the rate"), (40_000, "held to the rate")],
            rate,
        )
        .heavy(),
        limit(
            "Transactions, set to 1,000",
            &[(1000, "1000 ring"), (1001, "1000 ring"), (20_000, "1000 ring")],
            |rig, n| hold(rig, n, 2 * KIB),
        )
        .with(FEW)
        .heavy(),
        limit(
            "Overload: OPTIONS among ringing calls",
            &[(690, "200"), (700, "503"), (990, "503")],
            |rig, n| {
                let mut line = Line::from(2, rig.sip);
                assert_eq!(ring(&mut line, n, 2 * KIB), Some(n));
                Line::to(rig.sip).ping()
            },
        )
        .with(FEW),
        limit(
            "Unanswered requests of 256 KiB",
            &[(1024, "1024 ring"), (1025, "1024 ring"), (4096, "1024 ring")],
            |rig, n| hold(rig, n, 256 * KIB),
        )
        .with(TRUSTED)
        .heavy()
        .cap(2048 * MIB),
        limit(
            "Unanswered requests of 16 KiB",
            &[(32_768, "32768 ring"), (100_000, "32768 ring")],
            |rig, n| hold(rig, n, 16 * KIB),
        )
        .with(TRUSTED)
        .heavy()
        .cap(3072 * MIB),
    ]
}

/// Whether the cap ends a process that needs more.
pub(crate) fn cap_bites() -> bool {
    let rig = Rig::start(TRUSTED, 192 * MIB);
    let routes = rig.call(&west()) == "west";
    routes && ring(&mut Line::to(rig.sip), 1024, 256 * KIB).is_none() && rig.is_out_of_memory()
}

/// Sends calls, some at a time, and counts those that are not refused. `None` if the line closes.
fn pour(line: &mut Line, count: usize, call: impl Fn(&Line) -> Vec<u8>) -> Option<usize> {
    let mut taken = 0;
    for sent in (0..count).step_by(50) {
        let batch = 50.min(count - sent);
        line.send((0..batch).map(|_| call(line)).collect::<Vec<_>>().concat());
        for _ in 0..batch {
            match line.response()?.status()? {
                180 | 200 => taken += 1,
                status => assert_eq!(status, 503),
            }
        }
    }
    Some(taken)
}

/// The allowance fills up while the calls are sent.
fn rate(rig: &Rig, count: usize) -> String {
    let start = Instant::now();
    let taken = pour(&mut Line::from(2, rig.sip), count, |line| line.bytes(&west())).unwrap();
    let allowed = 2000..=2001 + (500.0 * start.elapsed().as_secs_f64()) as usize;
    match allowed.contains(&taken) {
        true if taken == count => "none refused".into(),
        true => "held to the rate".into(),
        false => format!("{taken} taken, of {allowed:?} allowed"),
    }
}

/// Has calls of this size ring.
fn ring(line: &mut Line, count: usize, size: usize) -> Option<usize> {
    let mut call = west().from(ANONYMOUS).header("Subject: hold");
    call.call_id = "$NUMBER$".into();
    let text = sized(size, |x| line.bytes(&call.clone().part("image/png", "", x)));
    let (head, rest) = text.split_at(KIB);
    let (head, next) = (String::from_utf8_lossy(head), std::cell::Cell::new(0));
    pour(line, count, |_| {
        let number = format!("{:08}", next.replace(next.get() + 1));
        [head.replace("$NUMBER$", &number).as_bytes(), rest].concat()
    })
}

/// Counts the calls that ring, and then ends them.
fn hold(rig: &Rig, count: usize, size: usize) -> String {
    let mut line = Line::from(2, rig.sip);
    let ringing = ring(&mut line, count, size).unwrap();
    while let declined @ 1.. = rig.psap.decline(500) {
        for _ in 0..declined {
            let mut ack = Invite::sos().from(ANONYMOUS).method("ACK");
            ack.call_id = line.response().unwrap().header("Call-ID").into();
            line.send(line.bytes(&ack));
        }
    }
    wait_until(|| (rig.metric("esrp_sip_transactions") == 0).then_some(())).expect("calls stay");
    format!("{ringing} ring")
}
