//! Policies, rules and actions, compiled from their JSON.

use std::cmp::Reverse;
use std::fmt::{self, Display, Formatter};
use std::ops::Range;
use std::time::Duration;

use esrp_sip::{NextHop, Target};
use jiff::Timestamp;
use serde_json::Value;

use super::bare;
use super::condition::{Condition, Test};
use super::facts::{Slot, Sources};
use super::object::{Object, missing};
use crate::findings::Findings;

const MAX_RING_SECONDS: i64 = 3600;
const MAX_CAUSE_BYTES: usize = 100;
const KINDS: [(&str, Kind); 3] = [
    ("OriginationRoutePolicy", Kind::Origination),
    ("NormalNextHopRoutePolicy", Kind::NormalNextHop),
    ("OtherRoutePolicy", Kind::Other),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Origination,
    NormalNextHop,
    Other,
}

/// What a policy is found by. An empty name stands for every queue.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) kind: Kind,
    pub(super) name: String,
}

impl Key {
    /// `name` is a policy's id, or a [`bare`] URI.
    pub(super) fn new(kind: Kind, name: &str) -> Self {
        Self { kind, name: super::queue_name(name).into() }
    }

    fn read(object: &Object) -> Result<Self, String> {
        let kind = object.choice("policyType", &KINDS)?;
        match (kind, object.word("policyQueueName")?, object.word("policyId")?) {
            (Kind::Other, _, id) => Ok(Self::new(kind, &id.ok_or_else(|| missing("policyId"))?)),
            (_, queue, _) => Ok(Self::new(kind, &bare(&queue.unwrap_or_default()))),
        }
    }
}

impl Display for Key {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind {
            Kind::Origination => "origination policy",
            Kind::NormalNextHop => "next-hop policy",
            Kind::Other => "policy",
        })?;
        if self.name.is_empty() { Ok(()) } else { write!(f, " {}", self.name) }
    }
}

pub(super) struct Policy {
    pub(super) key: Key,
    pub(super) file: String,
    pub(super) expires: Option<Timestamp>,
    /// The highest priority first.
    pub(super) rules: Vec<Rule>,
    /// Those of all rules in a row, so that rules which fail are read in one sweep of memory.
    pub(super) conditions: Vec<Condition>,
    /// Where each rule's conditions are.
    pub(super) spans: Vec<Range<usize>>,
    /// The words for each condition.
    pub(super) labels: Vec<String>,
}

pub(super) struct Rule {
    pub(super) id: String,
    pub(super) priority: i64,
    pub(super) actions: Vec<Action>,
    /// The next hop that its `LostServiceUrnCondition` finds.
    pub(super) hop: Option<Slot>,
    /// Whether it picks out the calls of the PSAP that the policy is running for.
    pub(super) names_psap: bool,
}

pub(super) enum Action {
    Route(Route),
    Notify { recipient: Option<String>, code: String, urgency: i64, comment: Option<String> },
    Log(String),
    Busy,
    Invoke(Key),
}

#[derive(Debug, Clone)]
pub(super) struct Route {
    pub(super) uri: String,
    pub(super) ring: Option<Duration>,
    pub(super) cause: Option<String>,
}

impl Policy {
    pub(super) fn read(
        file: &str,
        value: &Value,
        sources: &mut Sources,
        findings: &mut Findings,
    ) -> Option<Self> {
        let head = Object::new(value).map_err(|why| format!("a policy {why}")).and_then(|object| {
            let (key, expires) = (Key::read(&object)?, object.time("policyExpirationTime")?);
            let _ = ["policyOwner", "policyLastModificationTime"].map(|name| object.get(name));
            let rules = object.get("policyRules").map(|_| object.list("policyRules"));
            object.finish()?;
            Ok((key, expires, rules.ok_or_else(|| missing("policyRules"))?))
        });
        let (key, expires, values) = findings.take(head.map_err(|why| format!("{file}: {why}")))?;
        let (rules, conditions, spans, labels) = Default::default();
        let mut policy = Self { key, file: file.into(), expires, rules, conditions, spans, labels };
        let mut read = Vec::new();
        for (value, position) in values.iter().zip(1..) {
            read.extend(findings.take(Rule::read(value, sources).map_err(|why| {
                let id = value.get("id").and_then(Value::as_str);
                let id = id.map_or_else(|| format!("number {position}"), String::from);
                format!("{}, rule {id}: {why}", policy.place())
            })));
        }
        read.sort_by_key(|(rule, _)| Reverse(rule.priority));
        for (rule, conditions) in read {
            let start = policy.conditions.len();
            for (condition, label) in conditions {
                policy.conditions.push(condition);
                policy.labels.push(label);
            }
            policy.spans.push(start..policy.conditions.len());
            policy.rules.push(rule);
        }
        Some(policy)
    }

    pub(super) fn place(&self) -> String {
        format!("{}, {}", self.file, self.key)
    }

    pub(super) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|end| end <= now)
    }

    pub(super) fn conditions_of(&self, rule: usize) -> &[Condition] {
        self.spans.get(rule).and_then(|span| self.conditions.get(span.clone())).unwrap_or_default()
    }
}

impl Rule {
    fn read(
        value: &Value,
        sources: &mut Sources,
    ) -> Result<(Self, Vec<(Condition, String)>), String> {
        let object = Object::new(value)?;
        let (conditions, actions) = (object.list("conditions"), object.list("actions"));
        let (id, priority) = (object.require("id")?, object.require_integer("priority")?);
        object.finish()?;
        if priority < 0 {
            return Err("priority must be 0 or more".into());
        }
        let conditions = each("condition", conditions, |value| Condition::read(value, sources))?;
        let actions = each("action", actions, Action::read)?;
        let deciding = || actions.iter().filter(|action| action.decides());
        if actions.is_empty() {
            return Err(missing("actions"));
        } else if deciding().count() > 1 && !deciding().all(|a| matches!(a, Action::Route(_))) {
            return Err("Route, Busy and InvokePolicy exclude each other; use two rules".into());
        }

        // A rule with several periods holds in any of them.
        let is_period = |(condition, _): &(Condition, String)| {
            matches!(condition.test, Test::Period(_)) && !condition.negated
        };
        let (periods, mut conditions): (Vec<_>, Vec<_>) =
            conditions.into_iter().partition(is_period);
        let (periods, labels): (Vec<_>, Vec<_>) =
            periods.into_iter().map(|(period, label)| (period.test, label)).unzip();
        let any_period = Test::any(periods).map(|test| Condition { test, negated: false });
        conditions.extend(any_period.map(|condition| (condition, labels.join(" or "))));

        let hop = conditions.iter().rev().find_map(|(condition, _)| match condition.test {
            Test::Lost(slot) if !condition.negated => Some(slot),
            _ => None,
        });
        let mut names_psap = false;
        for (condition, _) in &mut conditions {
            match (&condition.test, hop) {
                (Test::NextHop(comparison), Some(hop)) => {
                    condition.test = Test::Fact(hop, comparison.clone());
                }
                (Test::NextHop(comparison), None) => {
                    names_psap |= !condition.negated && comparison.is_positive();
                }
                _ => {}
            }
        }
        // No query is made for a rule that fails anyway.
        conditions.sort_by_key(|(condition, _)| condition.test.may_wait(sources));
        Ok((Self { id, priority, actions, hop, names_psap }, conditions))
    }

    pub(super) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.actions.iter().filter_map(|action| match action {
            Action::Route(route) => Some(route),
            _ => None,
        })
    }

    pub(super) fn invokes(&self) -> Option<&Key> {
        self.actions.iter().find_map(|action| match action {
            Action::Invoke(key) => Some(key),
            _ => None,
        })
    }

    pub(super) fn is_busy(&self) -> bool {
        self.actions.iter().any(|action| matches!(action, Action::Busy))
    }
}

fn each<T>(
    what: &str,
    values: &[Value],
    mut read: impl FnMut(&Value) -> Result<T, String>,
) -> Result<Vec<T>, String> {
    let numbered = values.iter().zip(1..);
    numbered.map(|(value, n)| read(value).map_err(|why| format!("{what} {n}: {why}"))).collect()
}

impl Action {
    fn read(value: &Value) -> Result<Self, String> {
        type Reader = fn(&Object) -> Result<Action, String>;
        const TYPES: [(&str, Reader); 5] = [
            ("RouteAction", |object| Route::read(object).map(Action::Route)),
            ("NotifyAction", |object| {
                Ok(Action::Notify {
                    recipient: object.word("recipient")?,
                    code: object.require("eventCode")?,
                    urgency: object.require_integer("urgency")?,
                    comment: object.word("comment")?,
                })
            }),
            ("LogAction", |object| object.require("message").map(Action::Log)),
            ("BusyAction", |_| Ok(Action::Busy)),
            ("InvokePolicyAction", |object| Key::read(object).map(Action::Invoke)),
        ];
        let object = Object::new(value)?;
        let action = object.choice("actionType", &TYPES)?(&object)?;
        object.finish().map(|()| action)
    }

    /// Whether it has a say in where the call goes.
    pub(super) fn decides(&self) -> bool {
        matches!(self, Self::Route(_) | Self::Busy | Self::Invoke(_))
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Route(Route { uri, ring, cause }) => {
                write!(f, "route to {uri}")?;
                ring.iter().try_for_each(|time| write!(f, " for {} s", time.as_secs()))?;
                cause.iter().try_for_each(|cause| write!(f, " (cause {cause})"))
            }
            Self::Notify { code, .. } => write!(f, "notify {code}"),
            Self::Log(_) => f.write_str("log"),
            Self::Busy => f.write_str("busy"),
            Self::Invoke(key) => write!(f, "invoke {key}"),
        }
    }
}

impl Route {
    fn read(object: &Object) -> Result<Self, String> {
        let uri = object.require("recipientUri")?.trim_matches(['<', '>']).to_owned();
        uri.parse::<NextHop>().map_err(|error| format!("recipientUri is {uri:?}: {error}"))?;
        let ring = match object.integer("rnaTimer")? {
            None | Some(0) => None,
            Some(seconds @ 1..=MAX_RING_SECONDS) => Some(Duration::from_secs(seconds as u64)),
            Some(_) => return Err(format!("rnaTimer is in seconds, up to {MAX_RING_SECONDS}")),
        };
        let cause = object.word("cause")?;
        let unfit = |c: char| c.is_control() || c == '"' || c == '\\';
        if cause
            .as_ref()
            .is_some_and(|cause| cause.len() > MAX_CAUSE_BYTES || cause.contains(unfit))
        {
            return Err(format!(
                "cause may have {MAX_CAUSE_BYTES} bytes, and no quote or backslash"
            ));
        }
        Ok(Self { uri, ring, cause })
    }

    pub(super) fn target(&self) -> Target {
        let target = self.ring.into_iter().fold(Target::uri(&self.uri), Target::with_ring_time);
        // In RFC 3326 §2 a cause is digits, and words are text.
        match &self.cause {
            Some(code) if code.bytes().all(|byte| byte.is_ascii_digit()) => {
                target.with_reason(&format!("emergency;cause={code}"))
            }
            Some(text) => target.with_reason(&format!("emergency;text=\"{text}\"")),
            None => target,
        }
    }
}
