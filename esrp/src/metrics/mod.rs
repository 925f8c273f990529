//! What `/metrics` says.
//!
//! [`calls`] counts in atomics as each call ends. Everything else is read when Prometheus asks:
//! [`hops`], [`certificates`], [`process`] and the rest below. [`page`] writes the format.

mod calls;
mod certificates;
mod hops;
mod page;
mod process;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

pub(crate) use self::certificates::{Expiry, expiries};
use self::page::Page;
use crate::line::Order;
use crate::live::Live;
use crate::pipeline::Decision;
use crate::services::Services;

/// How long a scrape waits for the SIP thread.
const SIP_TIME: Duration = Duration::from_secs(2);

/// What must outlive a reload.
pub(crate) struct Metrics {
    started: SystemTime,
    calls: calls::Calls,
    signing: certificates::Published,
    reloads: Count,
    failed_reloads: Count,
    last_reload_failed: AtomicBool,
    /// By [`Refusal`].
    refusals: [Count; 3],
    admin_refusals: Count,
}

/// Why the flood defence refused a request.
#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    Blocked,
    Rate,
    Overload,
}

#[derive(Default)]
struct Count(AtomicU64);

impl Count {
    /// Returns the new total.
    fn add(&self, more: u64) -> u64 {
        self.0.fetch_add(more, Ordering::Relaxed).wrapping_add(more)
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            started: SystemTime::now(),
            calls: Default::default(),
            signing: Default::default(),
            reloads: Count::default(),
            failed_reloads: Count::default(),
            last_reload_failed: false.into(),
            refusals: Default::default(),
            admin_refusals: Count::default(),
        }
    }
}

impl Metrics {
    /// Counts a reload, or an attempt that left the old configuration in force.
    pub(crate) fn reloaded(&self, succeeded: bool) {
        if succeeded { &self.reloads } else { &self.failed_reloads }.add(1);
        self.last_reload_failed.store(!succeeded, Ordering::Relaxed);
    }

    pub(crate) fn refused(&self, why: Refusal) {
        if let Some(count) = self.refusals.get(why as usize) {
            count.add(1);
        }
    }

    /// Returns how many there have been.
    pub(crate) fn admin_refused(&self) -> u64 {
        self.admin_refusals.add(1)
    }
}

/// The call has had its final response.
pub(crate) fn finished(services: &Services, decision: &Decision) {
    services.state.metrics.calls.count(decision, &services.config.routing.default_route);
}

pub(crate) fn routes() -> Router<Live> {
    Router::new().route("/metrics", get(scrape))
}

async fn scrape(State(live): State<Live>) -> Result<Response, StatusCode> {
    let (services, mut page) = (live.get(), Page::default());
    services.state.metrics.signing.refresh(&services);
    sip(&mut page, &services).await;
    media(&mut page, &services);
    page.gauge("esrp_draining", "Whether the process is finishing its calls to stop.")
        .is(u8::from(live.is_draining()));
    // It reads files, and looks at every mapping.
    let rest = move || {
        services.state.metrics.calls.write(&mut page);
        hops::write(&mut page, &services);
        certificates::write(&mut page, &services);
        operation(&mut page, &services);
        losses(&mut page, &services);
        process::write(&mut page, services.state.metrics.started);
        page.into_text()
    };
    let text = tokio::task::spawn_blocking(rest).await;
    let text = text.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(CONTENT_TYPE, page::MEDIA_TYPE)], text).into_response())
}

async fn sip(page: &mut Page, services: &Services) {
    let Some(sip) = &services.config.sip else { return };
    // Asked for, because transactions also end while nothing else happens.
    let asked = services.state.line.ask(Order::Transactions);
    let transactions = tokio::time::timeout(SIP_TIME, asked).await.ok().flatten();
    page.gauge("esrp_sip_up", "Whether the SIP thread answered this scrape in time.")
        .is(u8::from(transactions.is_some()));
    if let Some(transactions) = transactions {
        page.gauge("esrp_sip_transactions", "Requests that have a transaction.").is(transactions);
    }
    page.gauge("esrp_sip_max_transactions", "The value of sip.max_transactions.")
        .is(sip.settings.max_transactions);
    let refusals = services.state.metrics.refusals.iter().map(Count::get);
    page.counter("esrp_flood_refusals_total", "SIP requests that the flood defence refused.")
        .by("reason", ["blocked", "rate", "overload"].into_iter().zip(refusals));
}

fn media(page: &mut Page, services: &Services) {
    let counters = crate::anchor::relay(services).map(|relay| relay.counters()).unwrap_or_default();
    page.gauge("esrp_media_ports", "UDP ports that anchored media hold.").is(counters.ports_in_use);
    page.counter("esrp_media_packets_total", "Media packets, by what became of them.").by(
        "fate",
        [
            ("relayed", counters.relayed),
            ("failed_authentication", counters.failed_authentication),
            ("replayed", counters.replayed),
            ("from_stranger", counters.from_strangers),
            ("dropped", counters.dropped),
        ],
    );
    page.counter("esrp_media_failed_handshakes_total", "DTLS handshakes that failed.")
        .is(counters.failed_handshakes);
}

fn operation(page: &mut Page, services: &Services) {
    let metrics = &services.state.metrics;
    page.gauge("esrp_build_info", "Always 1.").by("version", [(env!("CARGO_PKG_VERSION"), 1)]);
    page.gauge("esrp_boundaries", "Boundaries in force.").is(services.boundaries.load().len());
    page.counter("esrp_reloads_total", "Reloads of the configuration.").by(
        "result",
        [("success", metrics.reloads.get()), ("failure", metrics.failed_reloads.get())],
    );
    page.gauge(
        "esrp_last_reload_successful",
        "0 if the latest reload left the old state in force.",
    )
    .is(u8::from(!metrics.last_reload_failed.load(Ordering::Relaxed)));
    page.counter("esrp_admin_refusals_total", "Requests that the admin address refused.")
        .is(metrics.admin_refusals.get());
}

/// What waits to be written or sent, and what never was.
fn losses(page: &mut Page, services: &Services) {
    let state = &services.state;
    let store = state.store.condition();
    page.gauge("esrp_store_waiting_writes", "Writes not yet in the database.").is(store.waiting);
    page.counter("esrp_store_dropped_writes_total", "Writes that were lost.").is(store.dropped);
    page.gauge("esrp_store_failing", "Whether the last use of the database failed.")
        .is(u8::from(store.failing));
    page.counter("esrp_log_dropped_lines_total", "Log lines dropped because their reader is slow.")
        .is(crate::log::dropped());
    page.counter("esrp_logging_dropped_events_total", "i3 log events dropped for want of room.")
        .is(state.logger.dropped());
    let (sent, dropped) = state.hep.counts();
    page.counter("esrp_hep_messages_total", "SIP messages copied for the HEP collector.")
        .by("fate", [("sent", sent), ("dropped", dropped)]);
}
