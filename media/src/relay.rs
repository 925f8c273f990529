//! What all calls share: settings, ports, the DTLS certificate and counters.

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::runtime::Handle;

use crate::dtls::Identity;
use crate::ports::Pool;
use crate::{Error, Loopback, Session};

/// The protection that the relay offers to the callee.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protection {
    /// The kind that the caller uses, with other keys.
    Same,
    /// Plain RTP.
    #[default]
    Plain,
    /// SDES-SRTP (RFC 4568).
    Sdes,
    /// DTLS-SRTP (RFC 5763).
    Dtls,
}

/// The settings of a [`Relay`].
#[derive(Clone)]
#[non_exhaustive]
pub struct RelaySettings {
    /// The address that the sockets bind to.
    pub bind: IpAddr,
    /// The address written into SDP, if not `bind`.
    pub advertise: Option<IpAddr>,
    /// The ports to use; a stream takes four. By default 20000 to 29999.
    pub ports: RangeInclusive<u16>,
    /// What the callee is offered.
    pub callee_protection: Protection,
    /// The silence after which [`Session::is_idle`] is true. By default five minutes.
    pub idle: Duration,
    /// Whether an SDP may make the relay send to an address that has sent it nothing.
    /// By default any but a link-local one. Multicast and broadcast are always refused.
    pub permitted: Arc<dyn Fn(IpAddr) -> bool + Send + Sync>,
    /// Where the packets are relayed. By default the runtime that made the settings.
    pub runtime: Option<Handle>,
}

impl RelaySettings {
    /// The defaults, for sockets on `bind`.
    pub fn new(bind: IpAddr) -> Self {
        Self {
            bind,
            advertise: None,
            ports: 20000..=29999,
            callee_protection: Protection::default(),
            idle: Duration::from_secs(300),
            permitted: Arc::new(|ip| match ip {
                IpAddr::V4(ip) => !ip.is_link_local(),
                IpAddr::V6(ip) => !ip.is_unicast_link_local(),
            }),
            runtime: Handle::try_current().ok(),
        }
    }
}

impl fmt::Debug for RelaySettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RelaySettings")
            .field("bind", &self.bind)
            .field("advertise", &self.advertise)
            .field("ports", &self.ports)
            .field("callee_protection", &self.callee_protection)
            .field("idle", &self.idle)
            .finish_non_exhaustive()
    }
}

/// Totals since the relay was made, and the ports now held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// RTP and RTCP packets sent on or looped back.
    pub relayed: u64,
    /// SRTP and SRTCP packets that failed authentication.
    pub failed_authentication: u64,
    /// SRTP and SRTCP packets seen before, or too old to tell.
    pub replayed: u64,
    /// Plain or DTLS packets from a source that is not the peer.
    pub from_strangers: u64,
    /// DTLS handshakes that failed, as on a wrong fingerprint, or timed out.
    pub failed_handshakes: u64,
    /// Other packets not sent on: malformed, or with no address or key yet, or on hold.
    pub dropped: u64,
    /// UDP ports now bound.
    pub ports_in_use: u64,
}

/// What became of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Relayed,
    Forged,
    Replayed,
    Stranger,
    FailedHandshake,
    Dropped,
}

/// The media anchor. Clones share ports and counters.
#[derive(Clone)]
pub struct Relay(Arc<Shared>);

struct Shared {
    settings: RelaySettings,
    pool: Arc<Pool>,
    identity: Option<Identity>,
    fates: [AtomicU64; 6],
}

impl Relay {
    /// Makes a relay and its DTLS certificate. No port is bound until a call needs it.
    pub fn new(mut settings: RelaySettings) -> Self {
        settings.runtime = settings.runtime.or_else(|| Handle::try_current().ok());
        Self(Arc::new(Shared {
            pool: Arc::new(Pool::new(settings.bind, settings.ports.clone())),
            identity: Identity::generate().ok(),
            fates: Default::default(),
            settings,
        }))
    }

    /// Starts the media of one call. Plain RTP from `caller_ip` may latch the caller's leg.
    pub fn session(&self, caller_ip: Option<IpAddr>) -> Session {
        Session::new(self.clone(), caller_ip)
    }

    /// Answers `offer` as a mirror (RFC 6849), or as an echo if it asks for no loopback.
    pub fn loopback(
        &self,
        offer: &[u8],
        caller_ip: Option<IpAddr>,
    ) -> Result<(Loopback, Vec<u8>), Error> {
        Loopback::answer(self, offer, caller_ip)
    }

    /// The counters now.
    pub fn counters(&self) -> Counters {
        let total = |fate: Fate| self.0.fates.get(fate as usize).map_or(0, |n| n.load(Relaxed));
        Counters {
            relayed: total(Fate::Relayed),
            failed_authentication: total(Fate::Forged),
            replayed: total(Fate::Replayed),
            from_strangers: total(Fate::Stranger),
            failed_handshakes: total(Fate::FailedHandshake),
            dropped: total(Fate::Dropped),
            ports_in_use: self.0.pool.in_use(),
        }
    }

    pub(crate) fn count(&self, fate: Fate) {
        if let Some(total) = self.0.fates.get(fate as usize) {
            total.fetch_add(1, Relaxed);
        }
    }

    pub(crate) fn settings(&self) -> &RelaySettings {
        &self.0.settings
    }

    pub(crate) fn pool(&self) -> &Arc<Pool> {
        &self.0.pool
    }

    pub(crate) fn identity(&self) -> Result<&Identity, Error> {
        self.0.identity.as_ref().ok_or(Error::Keys)
    }

    /// The address for SDP.
    pub(crate) fn address(&self) -> Result<IpAddr, Error> {
        Some(self.settings().advertise.unwrap_or(self.settings().bind))
            .filter(|ip| !ip.is_unspecified())
            .ok_or(Error::Settings("it binds to every address; set the one to advertise"))
    }

    pub(crate) fn may_send_to(&self, ip: IpAddr) -> bool {
        let broadcast = matches!(ip, IpAddr::V4(ip) if ip.is_broadcast());
        !(broadcast || ip.is_multicast() || ip.is_unspecified()) && (self.settings().permitted)(ip)
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Relay").field(self.settings()).finish()
    }
}
