//! What was found out about one call, what was chosen, why, and how long it took.
//!
//! Only `caller`, `caller_name`, `imei`, `imsi`, `subscriber`, `identity`, `location`, `conflict`
//! and `data` may hold a caller's name, number or place. Every other field can go into a log.

use std::fmt::Display;
use std::time::{Duration, Instant};

use esrp_lost::ServiceUrn;
use esrp_pidf_lo::Location;
use serde::Serialize;

use super::mark::Identifier;
use super::{Call, Recognised, caller};
use crate::config::Config;
use crate::identity::Identity;
use crate::outbound::Subscriber;

const MAX_NOTES: usize = 32;
const MAX_TEXT_CHARACTERS: usize = 300;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Decision {
    /// The NENA i3 identifiers.
    pub(crate) call_id: String,
    pub(crate) incident_id: String,
    pub(crate) sip_call_id: String,
    /// The node that routed it, where several share the store.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) node: Option<String>,
    pub(crate) method: String,
    pub(crate) caller: Option<String>,
    /// The display name in `From`. Nothing proves it.
    pub(crate) caller_name: Option<String>,
    pub(crate) imei: Option<String>,
    pub(crate) imsi: Option<String>,
    /// In the `outbound` role.
    pub(crate) subscriber: Option<Subscriber>,
    /// With `[stir]`.
    pub(crate) identity: Option<Identity>,
    pub(crate) service: ServiceUrn,
    pub(crate) recognised_by: RecognisedBy,
    /// The location that the call was routed on.
    pub(crate) location: Option<Location>,
    pub(crate) location_source: LocationSource,
    pub(crate) conflict: Option<Conflict>,
    pub(crate) mapping_source: MappingSource,
    /// The service that the mapping is for: `service`, or one that it fell back to.
    pub(crate) mapped_service: Option<ServiceUrn>,
    /// The mapped PSAP's name.
    pub(crate) psap: Option<String>,
    /// Its first URI, wherever that ends up in `targets`.
    pub(crate) psap_uri: Option<String>,
    pub(crate) data: crate::call_data::Data,
    /// With `routing.policies`.
    pub(crate) policy: Option<crate::policy::Trace>,
    pub(crate) suspicion: crate::flood::Suspicion,
    /// The front door's queue that the call is for.
    pub(crate) queue: Option<String>,
    /// Whether the media pass through us.
    pub(crate) anchored: bool,
    /// The URIs to try, in order.
    pub(crate) targets: Vec<String>,
    /// What went wrong on the way.
    pub(crate) notes: Vec<Note>,
    pub(crate) timings: Vec<Timing>,
    /// `None` until the call has its final response.
    pub(crate) delivery: Option<Delivery>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RecognisedBy {
    ServiceUrn,
    DialString,
    ToHeader,
    /// A PSAP referred the caller to another.
    Transfer,
    /// Inside an emergency network, every call is one.
    Role,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum LocationSource {
    Body,
    Reference,
    Lis,
    /// The area of a CAP alert.
    Alert,
    /// An MSD or VEDS. `trusted` is the vehicle's own opinion.
    Vehicle {
        trusted: bool,
    },
    /// From our own location server: `wiremap`, `aml`, `radio` or `cell`.
    Network {
        source: String,
    },
    Default {
        because: &'static str,
    },
    None {
        because: &'static str,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum MappingSource {
    /// For a shape, `overlap` is the share of it that lies in the boundary.
    Boundaries {
        overlap: Option<f64>,
    },
    Lost {
        server: String,
    },
    /// The LIS said where the call goes (RFC 7840).
    Lis,
    LostCache,
    ExpiredCache,
    DefaultRoute {
        because: &'static str,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Step {
    Identity,
    Locate,
    Map,
    Data,
    Policy,
    Queue,
    Mark,
    Media,
}

/// The network places the caller far from where the caller says.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Conflict {
    /// `None` if one of the two is only an address.
    pub(crate) metres: Option<f64>,
    pub(crate) network_location: Location,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Note {
    pub(crate) step: Step,
    pub(crate) text: String,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Timing {
    pub(crate) step: Step,
    pub(crate) ms: f64,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Delivery {
    /// The final status that the caller got.
    pub(crate) status: u16,
    pub(crate) cancelled: bool,
    /// The target that accepted the call.
    pub(crate) answered_by: Option<String>,
    pub(crate) attempts: Vec<Attempt>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Attempt {
    pub(crate) target: String,
    pub(crate) address: Option<String>,
    pub(crate) outcome: String,
    /// Counted from the arrival of the request.
    pub(crate) started_ms: f64,
    pub(crate) ms: f64,
}

impl Decision {
    pub(super) fn new(config: &Config, call: &Call, recognised: &Recognised) -> Self {
        let request = &call.request;
        let because = "the decision was cut short";
        Self {
            call_id: Identifier::Call.of(request, &config.domain),
            incident_id: Identifier::Incident.of(request, &config.domain),
            sip_call_id: crate::records::as_recorded(request.call_id().unwrap_or_default()),
            node: None,
            method: brief(request.method().unwrap_or_default()),
            caller: caller::uris(call).first().map(|uri| brief(uri)),
            caller_name: caller::name(request).map(|name| brief(&name)),
            imei: caller::imei(request),
            imsi: caller::imsi(call),
            subscriber: None,
            identity: None,
            service: recognised.service.clone(),
            recognised_by: recognised.by,
            location: None,
            location_source: LocationSource::None { because },
            mapping_source: MappingSource::DefaultRoute { because },
            conflict: None,
            mapped_service: None,
            psap: None,
            psap_uri: None,
            suspicion: Default::default(),
            queue: None,
            anchored: false,
            data: Default::default(),
            policy: None,
            targets: Vec::new(),
            notes: Vec::new(),
            timings: Vec::new(),
            delivery: None,
        }
    }

    /// Notes something that made the route less exact. The text must not quote a place or a number.
    pub(crate) fn note(&mut self, step: Step, text: impl Display) {
        if self.notes.len() < MAX_NOTES {
            self.notes.push(Note { step, text: brief(&text.to_string()) });
        }
    }

    pub(super) fn took(&mut self, step: Step, started: Instant) -> Duration {
        let time = started.elapsed();
        self.timed(step, time);
        time
    }

    pub(super) fn timed(&mut self, step: Step, time: Duration) {
        self.timings.push(Timing { step, ms: milliseconds(time) });
    }
}

/// To the microsecond.
pub(super) fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn brief(text: &str) -> String {
    crate::print::brief(text, MAX_TEXT_CHARACTERS)
}
