//! The location information server.

mod answer;
mod choice;
mod hiding;
mod question;
mod reply;
mod token;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use esrp_pidf_lo::Location;

pub use answer::{Dereference, HttpAnswer};
pub use choice::Fix;

use crate::{DeviceIdentity, Reports, Route, Source};

/// What the LIS needs from the program around it.
pub trait Surroundings {
    /// The entry of the wiremap or the cell table for one identity.
    fn fixed(&self, device: &DeviceIdentity) -> Option<(Location, Source)>;

    /// Where calls for `service` go from `location` (RFC 7840), best first. If there are none, the
    /// LIS asks again for the more general service.
    fn routes(&self, location: &Location, service: &str)
    -> impl Future<Output = Vec<Route>> + Send;

    /// The URI that is given, marked as a default, where there is no route.
    fn default_route(&self) -> Option<String> {
        None
    }

    /// Whether `rough` lies wholly in the boundaries that serve `exact`. `rough` is a shape or an
    /// address, never both.
    fn same_psap(&self, exact: &Location, rough: &Location) -> bool;
}

/// How a [`Lis`] behaves.
#[derive(Clone)]
#[non_exhaustive]
pub struct LisSettings {
    /// How long a location URI works. The default is two hours.
    pub reference_lifetime: Duration,
    /// Whether only PSAPs get exact locations (RFC 6444).
    pub hide: bool,
    /// If set, each set of location URIs also has `sip:TOKEN@domain`.
    pub sip_domain: Option<String>,
    base_url: String,
    secret: [u8; 32],
}

impl LisSettings {
    /// Location URIs start with `base_url`. They work wherever `secret`, which must be random, is
    /// the same.
    pub fn new(base_url: impl Into<String>, secret: [u8; 32]) -> Self {
        Self {
            reference_lifetime: Duration::from_secs(2 * 60 * 60),
            hide: false,
            sip_domain: None,
            base_url: base_url.into().trim_end_matches('/').into(),
            secret,
        }
    }
}

/// Who is asking.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Client {
    /// The source of the request.
    pub address: SocketAddr,
    /// Whether it may ask about other devices.
    pub trusted: bool,
    /// Whether it gets exact locations while they are hidden from others.
    pub psap: bool,
}

impl Client {
    /// A client that is neither trusted nor a PSAP.
    pub fn new(address: SocketAddr) -> Self {
        Self { address, trusted: false, psap: false }
    }
}

/// A location URI. Whoever holds it can locate the device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// The base URL, `/location/` and the token.
    pub url: String,
    /// The same reference for SIP, if [`LisSettings::sip_domain`] is set.
    pub sip_uri: Option<String>,
    /// Letters, digits, `-` and `_`. Letter case matters.
    pub token: String,
    /// When it stops working: a whole second.
    pub expires: SystemTime,
}

/// A location information server (RFC 5985), without its HTTP.
pub struct Lis {
    settings: LisSettings,
    reports: Arc<Reports>,
    seal: token::Seal,
    grid: hiding::Grid,
}

impl Lis {
    /// A server that knows `reports`, and whatever its [`Surroundings`] know.
    pub fn new(settings: LisSettings, reports: Arc<Reports>) -> Self {
        let root = Salt::new(HKDF_SHA256, b"esrp LIS").extract(&settings.secret);
        Self { seal: token::Seal::new(&root), grid: hiding::Grid::new(&root), settings, reports }
    }

    /// Where a device is, given its identities with the most exact first.
    ///
    /// 1. Reports and the cell are compared by reach: the shape's radius, plus 2 m for each second
    ///    of age. One is out if another, newer by over a minute, puts the device elsewhere.
    /// 2. A wiremap entry for a URI, number or MAC address beats a winner from the radio network
    ///    or the cell table, unless its position lies outside the winner's reach. It never beats
    ///    the handset's own fix.
    /// 3. A wiremap entry for an IP address or a subnet comes last.
    pub fn locate(
        &self,
        surroundings: &impl Surroundings,
        devices: &[DeviceIdentity],
        now: SystemTime,
    ) -> Option<Fix> {
        choice::choose(surroundings, devices, self.reports.about(devices, now), now, now)
    }

    /// As [`locate`](Self::locate), for what [`open`](Self::open) gave. A cell in it is where the
    /// device was when the reference was made, so it ages like a report.
    pub fn locate_referenced(
        &self,
        surroundings: &impl Surroundings,
        devices: &[DeviceIdentity],
        expires: SystemTime,
        now: SystemTime,
    ) -> Option<Fix> {
        let made = expires.checked_sub(self.settings.reference_lifetime).unwrap_or(now).min(now);
        choice::choose(surroundings, devices, self.reports.about(devices, now), made, now)
    }

    /// A new location URI for a device. Nothing is stored: the token holds the identities, sealed.
    /// Those that do not fit into 512 bytes are left out, so the most exact go first.
    pub fn reference(&self, devices: &[DeviceIdentity], now: SystemTime) -> Reference {
        let since_epoch = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        let expires = since_epoch.saturating_add(self.settings.reference_lifetime).as_secs();
        let expires = expires.min(token::LAST_SECOND);
        let token = self.seal.close(devices, expires).unwrap_or_default();
        Reference {
            url: format!("{}/location/{token}", self.settings.base_url),
            sip_uri: self.settings.sip_domain.as_ref().map(|host| format!("sip:{token}@{host}")),
            token,
            expires: UNIX_EPOCH + Duration::from_secs(expires),
        }
    }

    /// The identities in a token and when it expires, unless it is forged or has expired.
    pub fn open(&self, token: &str, now: SystemTime) -> Option<(Vec<DeviceIdentity>, SystemTime)> {
        let (devices, expires) = self.seal.open(token)?;
        let expires = UNIX_EPOCH.checked_add(Duration::from_secs(expires))?;
        (now < expires).then_some((devices, expires))
    }

    /// What a client may see of a location. Under hiding, that is a rough location for all but a
    /// PSAP, or nothing where no rough location maps to the same PSAP.
    pub fn visible(
        &self,
        surroundings: &impl Surroundings,
        location: Location,
        psap: bool,
    ) -> Option<Location> {
        if psap || !self.settings.hide {
            return Some(location);
        }
        self.grid.roughen(&location, |rough| surroundings.same_psap(&location, rough))
    }
}
