//! NENA i3 policy routing.
//!
//! - At load, [`file`] opens JSON and JWS, [`rule`] and [`condition`] compile it with [`object`],
//!   and [`review`] finds what is wrong between rules.
//! - For a call, [`run`] tries the rules on [`facts`], and leaves a [`Trace`].
//! - [`comparison`], [`period`], [`place`], [`offer`] and [`lookup`] each serve a kind of condition.

mod comparison;
mod condition;
mod facts;
mod file;
mod lookup;
mod object;
mod offer;
mod period;
mod place;
mod review;
mod rule;
mod run;
mod trace;

use std::collections::{BTreeSet, HashMap};

use esrp_sip::{Address, NextHop, Uri};

use self::facts::{Source, Sources};
use self::rule::{Key, Kind, Policy};
pub(crate) use self::run::apply;
pub(crate) use self::trace::Trace;
use crate::config::Config;
use crate::findings::Findings;

/// In all policies together.
const MAX_RULES: usize = 10_000;
/// How many policies may be open at once, each invoked by the one before.
const MAX_DEPTH: usize = 8;

/// The policies that `routing.policies` names.
#[derive(Default)]
pub(crate) struct Policies {
    all: Vec<Policy>,
    by_key: HashMap<Key, usize>,
    sources: Sources,
}

impl Policies {
    pub(crate) fn load(config: &Config, findings: &mut Findings) -> Self {
        let mut policies = Self::default();
        let keys = config.routing.policy_keys.iter();
        let keys: Vec<_> = keys.map(|path| findings.take(file::read_keys(path))).collect();
        let Some(keys) = keys.into_iter().collect::<Option<Vec<_>>>() else { return policies };
        let keys = keys.concat();
        for path in &config.routing.policies {
            let name = path.display().to_string();
            let objects = file::read(path, &keys).map_err(|why| format!("{name}: {why}"));
            for object in findings.take(objects).unwrap_or_default() {
                if let Some(policy) = Policy::read(&name, &object, &mut policies.sources, findings)
                {
                    policies.add(policy, findings);
                }
            }
        }
        if policies.all.iter().map(|policy| policy.rules.len()).sum::<usize>() > MAX_RULES {
            findings.error(format_args!("routing.policies: over {MAX_RULES} rules in all"));
        } else {
            review::review(&policies, config, findings);
        }
        policies
    }

    fn add(&mut self, policy: Policy, findings: &mut Findings) {
        if let Some((_, first)) = self.find(&policy.key) {
            let (place, file) = (policy.place(), &first.file);
            return findings.error(format_args!("{place}: also in {file}; merge their rules"));
        }
        self.by_key.insert(policy.key.clone(), self.all.len());
        self.all.push(policy);
    }

    fn find(&self, key: &Key) -> Option<(usize, &Policy)> {
        let index = *self.by_key.get(key)?;
        Some((index, self.all.get(index)?))
    }

    /// The policy of the first of these queues that has one, or else the one for all queues.
    fn for_queue(&self, kind: Kind, queues: &[String]) -> Option<(usize, &Policy)> {
        let mut queues = queues.iter().map(String::as_str).chain([""]);
        queues.find_map(|queue| self.find(&Key::new(kind, queue)))
    }

    /// Every URI that a rule routes to, or asks the state of.
    pub(crate) fn next_hops(&self) -> Vec<String> {
        let rules = self.all.iter().flat_map(|policy| &policy.rules);
        let routed = rules.flat_map(|rule| rule.routes()).map(|route| route.uri.clone());
        let asked = self.sources.iter().filter_map(|(_, source)| match source {
            Source::Queue(name) | Source::Service(name) | Source::Posture(name) => {
                Some(crate::health::as_uri(name)).filter(|uri| uri.parse::<NextHop>().is_ok())
            }
            _ => None,
        });
        routed.chain(asked).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

fn has_purpose(info: Address, purpose: &str) -> bool {
    info.params().get("purpose").is_some_and(|own| own.eq_ignore_ascii_case(purpose))
}

/// A URI as queues are compared: in lower case, without brackets, parameters or headers.
fn bare(uri: &str) -> String {
    let uri = uri.trim().trim_matches(['<', '>']);
    let uri = Uri::parse(uri).map_or(uri, Uri::without_headers);
    let host = uri.find('@').unwrap_or(0);
    let end = uri.get(host..).and_then(|rest| rest.find(';')).map_or(uri.len(), |at| host + at);
    uri.get(..end).unwrap_or(uri).to_lowercase()
}

/// Of a [`bare`] URI. A queue is the same one over TLS or with SIP's own port spelt out, and some
/// stores write its name with no scheme.
fn queue_name(uri: &str) -> &str {
    let queue = ["sip:", "sips:"].iter().find_map(|scheme| uri.strip_prefix(scheme));
    let queue = queue.unwrap_or(uri);
    [":5060", ":5061"].iter().find_map(|port| queue.strip_suffix(port)).unwrap_or(queue)
}
