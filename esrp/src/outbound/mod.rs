//! The `outbound` role: ordinary traffic between phones and `next_hop`, and who is on each flow.
//!
//! - `relay` passes ordinary requests. It tells their direction by `next_hop` and the `path`
//!   token, and may apply `digest` (against `users`) and `barring`.
//! - `registration` reads each REGISTER's outcome into `accounts`.
//! - `subscriber` says from those who makes an emergency call, and `screen` holds the operator's
//!   rules for not routing one.
//!
//! All of it runs on the SIP thread, so nothing here waits.

mod accounts;
mod barring;
mod digest;
mod next_hop;
mod path;
mod registration;
mod relay;
mod screen;
mod seal;
mod subscriber;
mod users;

use std::sync::{Mutex, MutexGuard};

pub(crate) use self::barring::HomeNetwork;
pub(crate) use self::digest::Algorithm;
pub(crate) use self::next_hop::{is_trusted as trusts_next_hop, refresh as refresh_next_hop};
pub(crate) use self::relay::{hides_identity, relay};
pub(crate) use self::screen::screen;
pub(crate) use self::subscriber::{Cause, Subscriber, mark, subscriber};
use crate::config::{Config, Role};
use crate::findings::Findings;
use crate::identity::now;
use crate::lock;
use crate::store::Entry;

/// What `[outbound]` names, loaded.
pub(crate) struct Outbound {
    users: Option<users::Users>,
}

impl Outbound {
    pub(crate) fn load(config: &Config, findings: &mut Findings) -> Self {
        let own = &config.outbound;
        let is_used = own.users.is_some()
            || own.alternative_service
            || !own.barring.is_empty()
            || !own.refuse_unauthenticated.is_empty();
        if is_used && config.role != Role::Outbound {
            findings.warn("[outbound] is used only with role = \"outbound\"");
        } else if !own.refuse_unauthenticated.is_empty() {
            findings.warn("outbound.refuse_unauthenticated is set: some emergency calls get 403");
        }
        Self { users: own.users.as_ref().map(|file| users::Users::load(file, config, findings)) }
    }
}

/// What must outlive a reload.
#[derive(Default)]
pub(crate) struct Memory {
    accounts: Mutex<accounts::Accounts>,
    next_hop: next_hop::Resolved,
    redirected: Mutex<screen::Redirected>,
}

impl Memory {
    /// Takes a stored entry back into memory. `None` if it is not ours, or cannot be read.
    pub(crate) fn restore(&self, entry: &Entry) -> Option<()> {
        self.accounts().restore(entry).or_else(|| self.next_hop.restore(entry))
    }

    fn accounts(&self) -> MutexGuard<'_, accounts::Accounts> {
        lock(&self.accounts)
    }
}
