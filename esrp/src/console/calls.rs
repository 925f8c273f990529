//! `/api/calls`

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use axum::extract::{Path, RawQuery, State};
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::exchange::{Answer, Query, json, refusal};
use super::rungs;
use crate::http::Refusal;
use crate::lock;
use crate::services::Services;
use crate::store::{CallFilter, CallReader, CallRecord};

const USUAL_PAGE: u32 = 50;
const MAX_PAGE: u32 = 500;
/// How long a connection to PostgreSQL serves, so that none stays once the console is closed.
const READER_LIFETIME: Duration = Duration::from_secs(60);
/// What a list gives of a decision.
const SUMMARY: [&str; 16] = [
    "call_id",
    "sip_call_id",
    "method",
    "service",
    "caller",
    "caller_name",
    "identity",
    "suspicion",
    "location",
    "location_source",
    "mapping_source",
    "psap",
    "psap_uri",
    "queue",
    "targets",
    "delivery",
];

pub(super) async fn list(
    State(services): State<Arc<Services>>,
    RawQuery(query): RawQuery,
) -> Answer {
    let known = ["search", "id", "since", "until", "in_progress", "after", "limit"];
    let query = Query::read(query, &known)?;
    let when = |name| query.get(name, "a time as in 2h or 2026-03-01T08:00:00Z", time);
    let filter = CallFilter {
        since: when("since")?,
        until: when("until")?,
        id: query.text("id").map(Into::into),
        text: query.text("search").map(Into::into),
        in_progress: query.flag("in_progress")?,
        newest_first: true,
        after: query.get("after", "the `next` of the page before", position)?,
        limit: query.limit(USUAL_PAGE, MAX_PAGE)?,
        ..Default::default()
    };
    let state = services.state.clone();
    let turns = &state.console.turns;
    let is_search = filter.text.is_some() || filter.id.is_some();
    let work = move || {
        let limit = filter.limit as usize;
        let mut records = read(&services, CallFilter { limit: filter.limit + 1, ..filter })?;
        let has_more = records.len() > limit;
        records.truncate(limit);
        let next = records.last().filter(|_| has_more).map(|last| {
            let started = last.started.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
            format!("{}-{}", started.as_millis(), last.number)
        });
        let calls: Vec<Value> = records.iter().map(|record| summary(record.to_json())).collect();
        Ok(json(&json!({ "calls": calls, "next": next })))
    };
    if is_search { &turns.searches } else { &turns.records }.run(work).await
}

pub(super) async fn show(
    State(services): State<Arc<Services>>,
    Path(number): Path<String>,
) -> Answer {
    let missing = || refusal(StatusCode::NOT_FOUND, "there is no record with that number");
    let number = Some(number.parse().map_err(|_| missing())?);
    let state = services.state.clone();
    let work = move || {
        let found = read(&services, CallFilter { number, limit: 1, ..Default::default() })?.pop();
        let record = found.ok_or_else(missing)?;
        Ok(json(&rungs::add(&services, record.to_json(), record.started, record.ended)))
    };
    state.console.turns.records.run(work).await
}

/// Blocks.
fn read(services: &Services, filter: CallFilter) -> Result<Vec<CallRecord>, Refusal> {
    let kept = services.config.records.retention.earliest(SystemTime::now());
    let filter = CallFilter { since: filter.since.max(Some(kept)), ..filter };
    let page = services.state.console.readers.page(services, &filter);
    page.map_err(|why| {
        refusal(StatusCode::SERVICE_UNAVAILABLE, format!("the records cannot be read: {why}"))
    })
}

/// Connections to PostgreSQL between two requests, each with the end of its life. There are no more
/// than the turns that read records.
#[derive(Default)]
pub(super) struct Readers(Arc<Mutex<Vec<(CallReader, Instant)>>>);

impl Readers {
    /// Blocks.
    fn page(&self, services: &Services, filter: &CallFilter) -> Result<Vec<CallRecord>, String> {
        // While the store fails it may have no tables, and a reader opened then stays empty.
        if !services.config.store.is_shared() || services.state.store.condition().failing {
            return CallReader::open(&services.config)?.page(filter);
        }
        let kept = lock(&self.0).pop();
        let (mut reader, until) = kept.map_or_else(|| self.open(services), Ok)?;
        let page = reader.page(filter)?;
        let mut idle = lock(&self.0);
        if Instant::now() < until {
            idle.push((reader, until));
        }
        Ok(page)
    }

    fn open(&self, services: &Services) -> Result<(CallReader, Instant), String> {
        let reader = CallReader::open(&services.config)?;
        let (idle, until) = (self.0.clone(), Instant::now() + READER_LIFETIME);
        tokio::spawn(async move {
            tokio::time::sleep(READER_LIFETIME).await;
            lock(&idle).retain(|(_, end)| *end > until);
        });
        Ok((reader, until))
    }
}

/// A call with only those parts of its decision that a list shows.
pub(super) fn summary(mut call: Value) -> Value {
    if let Some(decision) = call.get_mut("decision").and_then(Value::as_object_mut) {
        decision.retain(|name, _| SUMMARY.contains(&name.as_str()));
    }
    call
}

fn time(text: &str) -> Option<SystemTime> {
    let ago = || SystemTime::now().checked_sub(humantime::parse_duration(text).ok()?);
    text.parse::<jiff::Timestamp>().ok().and_then(|time| time.try_into().ok()).or_else(ago)
}

fn position(text: &str) -> Option<(SystemTime, i64)> {
    let (started, number) = text.split_once('-')?;
    let started =
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(started.parse().ok()?))?;
    Some((started, number.parse().ok()?))
}
