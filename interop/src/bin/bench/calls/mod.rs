//! Whole calls through this proxy and through its peers, on the counties.
//!
//! A [`Stage`] places calls with SIPp, and a [`Contender`] stands between its two ends.

mod contender;
mod probe;
mod relay;
mod stage;

use std::thread;
use std::time::Duration;

use esrp_interop::{Peer, counties, have};

use self::contender::{Contender, Kind};
pub(crate) use self::relay::run as relay;
use self::stage::{Conveyance, Stage};
use crate::measure::{cpu_time, megabytes, microseconds, quantile};

const RATE: usize = 1000;
const COST_SECONDS: usize = 15;
/// On a shared machine one turn may cost a fifth more than the next, so the peers take several.
const ROUNDS: usize = 3;
/// A call's last timer fires 32 s after its end, and counts towards its cost.
const TAIL: Duration = Duration::from_secs(33);
const DELAY_SECONDS: usize = 10;
const STEP_SECONDS: usize = 4;
const RATES: &[usize] =
    &[2000, 3000, 4000, 5000, 6000, 8000, 10_000, 12_000, 14_000, 16_000, 20_000];
const REFERENCE_RATES: &[usize] = &[30, 40, 50, 60, 800, 1000, 1200, 1600, 2400];
const HELD_CALLS: usize = 100_000;

const COMPARED: [Kind; 4] = [Kind::Blind, Kind::KamailioBare, Kind::KamailioLost, Kind::Esrp];
const VARIANTS: [Kind; 7] =
    [Kind::Talking, Kind::Tenfold, Kind::Console, Kind::Callback, Kind::Tcp, Kind::Tls, Kind::Stir];

/// Further arguments choose among `cost`, `own` (the cost of esrp alone),
/// `variants`, `delay`, `rate`, `reference` and `memory`.
pub(crate) fn run() {
    let map = counties().filter(|_| have("sipp") && have("kamailio")).expect("run ./test.sh first");
    let parts: Vec<String> = std::env::args().skip(2).collect();
    let wanted = |part: &str| parts.is_empty() || parts.iter().any(|given| given == part);
    let stage = Stage::new(&map);

    let compared =
        COMPARED.into_iter().filter(|kind| wanted("cost") || *kind == Kind::Esrp && wanted("own"));
    let compared = std::iter::repeat_n(compared, ROUNDS).flatten();
    let kinds: Vec<Kind> =
        compared.chain(VARIANTS.into_iter().filter(|_| wanted("variants"))).collect();
    let costs = costs(&stage, &kinds);
    let cost_of = |kind| {
        let own = costs.iter().filter(|cost| cost.kind == kind);
        let mut turns: Vec<f64> = own.map(|cost| cost.cpu).collect();
        turns.sort_by(f64::total_cmp);
        Some([*turns.first()?, turns[turns.len() / 2], *turns.last()?])
    };
    let highest = |part, kind, rates, conveyance| {
        wanted(part).then(|| highest_rate(&stage, kind, rates, conveyance))
    };
    let mut rows = Vec::new();
    for kind in COMPARED.into_iter().chain(VARIANTS) {
        let (mut rate, mut by_reference, mut delay) = (None, None, None);
        if COMPARED.contains(&kind) {
            rate = highest("rate", kind, RATES, Conveyance::Value);
        }
        if matches!(kind, Kind::KamailioLost | Kind::Esrp) {
            delay = wanted("delay").then(|| delays(&stage, kind));
            by_reference = highest("reference", kind, REFERENCE_RATES, Conveyance::Reference);
        }
        rows.push((kind, cost_of(kind), delay, rate, by_reference));
    }
    let held = [Kind::Esrp, Kind::Callback].into_iter().filter(|_| wanted("memory"));
    let held: Vec<_> = held.map(|kind| (kind, memory(&stage, kind))).collect();

    let floor = cost_of(Kind::Blind);
    println!(
        "{:<32}{:>8}{:>8}{:>8}{:>9}{:>10}{:>10}{:>9}{:>14}",
        "", "CPU µs", "least", "most", "/ floor", "p50 ms", "p99 ms", "calls/s", "by reference"
    );
    for (kind, cost, delay, rate, by_reference) in rows {
        let cell =
            |value: Option<f64>, decimals| value.map_or("".into(), |v| format!("{v:.decimals$}"));
        let ms = |time: Duration| time.as_secs_f64() * 1e3;
        println!(
            "{:<32}{:>8}{:>8}{:>8}{:>9}{:>10}{:>10}{:>9}{:>14}",
            kind.name(),
            cell(cost.map(|[_, median, _]| median), 0),
            cell(cost.map(|[least, ..]| least), 0),
            cell(cost.map(|[.., most]| most), 0),
            cell(cost.zip(floor).map(|(cost, floor)| cost[1] / floor[1]), 2),
            cell(delay.map(|[median, _]| ms(median)), 2),
            cell(delay.map(|[_, p99]| ms(p99)), 2),
            cell(rate.map(|rate| rate as f64), 0),
            cell(by_reference.map(|rate| rate as f64), 0),
        );
    }
    for (kind, (idle, peak)) in held {
        let (name, grown) = (kind.name(), peak - idle);
        println!("{name}, {HELD_CALLS} calls in progress: {grown:.0} MB above {idle:.0} MB idle");
    }
}

struct Cost {
    kind: Kind,
    /// Microseconds for each call.
    cpu: f64,
}

/// Each contender's tail is waited for while the next has its turn.
fn costs(stage: &Stage, kinds: &[Kind]) -> Vec<Cost> {
    thread::scope(|scope| {
        let turn = |&kind: &Kind| {
            let contender = Contender::start(stage, kind);
            eprintln!("{}: {RATE} calls/s for {COST_SECONDS} s", kind.name());
            stage.place(&contender, Conveyance::Value, RATE, RATE / 2).expect_success();
            let (before, calls) = (cpu_time(contender.process()), RATE * COST_SECONDS);
            stage.place(&contender, Conveyance::Value, RATE, calls).expect_success();
            contender.confirm(calls);
            scope.spawn(move || {
                thread::sleep(TAIL);
                let cpu = microseconds(cpu_time(contender.process()) - before) / calls as f64;
                eprintln!("{}: {cpu:.0} µs for each call", kind.name());
                Cost { kind, cpu }
            })
        };
        let tails: Vec<_> = kinds.iter().map(turn).collect();
        tails.into_iter().map(|tail| tail.join().unwrap()).collect()
    })
}

/// The median and the 99th percentile.
fn delays(stage: &Stage, kind: Kind) -> [Duration; 2] {
    let contender = Contender::start(stage, kind);
    let probe = Peer::at(contender.probe);
    stage.place(&contender, Conveyance::Value, RATE, RATE / 2).expect_success();
    let mut delays = thread::scope(|scope| {
        let load = scope.spawn(|| {
            stage.place(&contender, Conveyance::Value, RATE, RATE * DELAY_SECONDS).expect_success()
        });
        probe::run(&contender, &probe, || !load.is_finished())
    });
    eprintln!("{}: {} probes", kind.name(), delays.len());
    [0.5, 0.99].map(|share| quantile(&mut delays, share))
}

/// The last of `rates` before the first that is not held.
fn highest_rate(stage: &Stage, kind: Kind, rates: &[usize], conveyance: Conveyance) -> usize {
    let contender = Contender::start(stage, kind);
    let is_held = |rate: &&usize| {
        let mut run = stage.place(&contender, conveyance, **rate, **rate * STEP_SECONDS);
        let (failed, p99, took) = (run.failed, run.set_up(0.99), run.took);
        eprintln!("{} at {rate}/s: {failed} failed, p99 {p99:.1?}, in {took:.1?}", kind.name());
        // A queue that grows for as long as the step lasts is not a rate held.
        failed == 0
            && p99 < Duration::from_secs(1)
            && took.as_secs_f64() < STEP_SECONDS as f64 + 1.0
    };
    rates.iter().take_while(is_held).last().copied().unwrap_or(0)
}

/// Megabytes when idle, and at the peak, which includes the transactions of the last 32 s.
fn memory(stage: &Stage, kind: Kind) -> (f64, f64) {
    let contender = Contender::start(stage, kind);
    let idle = megabytes(contender.process(), "VmRSS");
    eprintln!("{HELD_CALLS} calls that nobody hangs up");
    stage.place(&contender, Conveyance::ValueAndStay, 2 * RATE, HELD_CALLS).expect_success();
    (idle, megabytes(contender.process(), "VmHWM"))
}
