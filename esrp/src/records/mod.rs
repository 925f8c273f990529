//! The record of each call: its times, its decision and its outcome.

pub(crate) mod render;
pub(crate) mod sheet;

use std::sync::Arc;
use std::time::SystemTime;

use crate::pipeline::Decision;
use crate::print::brief;
use crate::services::Services;
use crate::store::NewCall;

const MAX_CALL_ID_CHARACTERS: usize = 300;

pub(crate) fn finished(
    services: &Services,
    decision: &Arc<Decision>,
    started: SystemTime,
    data_bytes: usize,
) {
    if services.config.records.enabled {
        let now = SystemTime::now();
        services.state.store.add_call(NewCall {
            started,
            answered: is_answered(decision).then_some(now),
            ended: (!awaits_bye(decision)).then_some(now),
            decision: decision.clone(),
            data_bytes,
        });
    }
}

pub(crate) fn hung_up(services: &Services, sip_call_id: &str) {
    if services.config.records.enabled {
        services.state.store.end_call(as_recorded(sip_call_id), SystemTime::now());
    }
}

fn is_answered(decision: &Decision) -> bool {
    decision.delivery.as_ref().is_some_and(|delivery| (200..300).contains(&delivery.status))
}

pub(crate) fn awaits_bye(decision: &Decision) -> bool {
    is_answered(decision) && decision.method.eq_ignore_ascii_case("INVITE")
}

/// A SIP `Call-ID` as [`Decision::sip_call_id`] holds it.
pub(crate) fn as_recorded(sip_call_id: &str) -> String {
    brief(sip_call_id, MAX_CALL_ID_CHARACTERS)
}

/// RFC 3339, in UTC, to the millisecond.
pub(crate) fn timestamp(time: SystemTime) -> String {
    format!("{:.3}", jiff::Timestamp::try_from(time).unwrap_or_default())
}
