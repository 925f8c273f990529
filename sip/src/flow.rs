//! Where messages come from and go to: transports, listeners, next hops and flows.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;

use crate::uri::{Uri, split_host_port};

/// The most bytes that a UDP datagram can carry over IPv4.
pub(crate) const MAX_DATAGRAM: usize = 65_507;
/// Stored flows outlive an upgrade: a new layout takes a new number, and the old one stays readable.
const TOKEN_FORMAT: &str = "1";

/// A transport protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Transport {
    /// UDP.
    Udp,
    /// TCP.
    Tcp,
    /// TLS over TCP.
    Tls,
}

impl Transport {
    pub(crate) const ALL: [Self; 3] = [Self::Udp, Self::Tcp, Self::Tls];

    /// The port used where none is given.
    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }

    pub(crate) fn is_stream(self) -> bool {
        self != Self::Udp
    }

    pub(crate) fn in_via(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }
}

impl FromStr for Transport {
    type Err = AddressError;

    fn from_str(name: &str) -> Result<Self, AddressError> {
        let known = Self::ALL.into_iter().find(|known| known.in_via().eq_ignore_ascii_case(name));
        known.ok_or(AddressError("the transport must be udp, tcp or tls"))
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        })
    }
}

/// Why text does not name a listener or a next hop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct AddressError(&'static str);

/// An IP address or a name.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Host {
    Ip(IpAddr),
    Name(Arc<str>),
}

impl Host {
    pub(crate) fn new(text: &str) -> Self {
        match text.parse::<IpAddr>() {
            Ok(ip) => Self::Ip(ip.to_canonical()),
            Err(_) => Self::Name(text.trim_end_matches('.').to_ascii_lowercase().into()),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
            Self::Ip(ip) => ip.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// A local socket, and the address by which peers know it.
///
/// Written `udp:192.0.2.1:5060`, or `udp:10.0.0.1:5060 as esrp.example.net:5060` behind NAT.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Listener {
    pub(crate) transport: Transport,
    pub(crate) address: SocketAddr,
    advertised: Option<(Host, Option<u16>)>,
    shared: Option<(Host, Option<u16>)>,
    /// The fields above as text, which every request needs.
    sent_by: String,
    shared_name: String,
}

impl Listener {
    /// A listener that peers reach at its own address. Port 0 lets the system choose.
    pub fn new(transport: Transport, address: SocketAddr) -> Self {
        let (advertised, shared, sent_by, shared_name) = Default::default();
        Self { transport, address, advertised, shared, sent_by, shared_name }.named()
    }

    /// The listener with the address that it has really got.
    pub(crate) fn bound_to(&self, address: SocketAddr) -> Self {
        Self { address, ..self.clone() }.named()
    }

    fn named(mut self) -> Self {
        let (host, port) = self.public();
        self.sent_by = format!("{host}:{port}");
        self.shared_name = match &self.shared {
            Some((host, Some(port))) => format!("{host}:{port}"),
            Some((host, None)) => host.to_string(),
            None => self.sent_by.clone(),
        };
        self
    }

    /// Sets the `host` or `host:port` that goes into `Via` and `Record-Route`.
    pub fn advertise(mut self, host_port: &str) -> Result<Self, AddressError> {
        let (host, port) = split_host_port(host_port)
            .ok_or(AddressError("the advertised address must be HOST or HOST:PORT"))?;
        self.advertised = Some((Host::new(host), port));
        Ok(self.named())
    }

    /// Sets the `host` or `host:port` that leads to any of several proxies with one route key.
    /// It goes into `Record-Route`, but not into `Via`: a response is for this proxy alone.
    pub fn share(mut self, host_port: &str) -> Result<Self, AddressError> {
        let (host, port) = split_host_port(host_port)
            .ok_or(AddressError("the shared name must be HOST or HOST:PORT"))?;
        self.shared = Some((Host::new(host), port));
        Ok(self.named())
    }

    /// The transport.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// The local address.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Whether an advertised address is set.
    pub fn is_advertised(&self) -> bool {
        self.advertised.is_some()
    }

    /// The `host:port` by which peers know this listener.
    pub fn sent_by(&self) -> &str {
        &self.sent_by
    }

    /// The shared name, or else [`Self::sent_by`]. No port is added to the name, since a port
    /// keeps peers from looking for SRV records (RFC 3263 §4.2).
    pub fn shared_name(&self) -> &str {
        &self.shared_name
    }

    /// Whether a URI's host and port are this listener's.
    pub fn is_named_by(&self, uri: Uri<'_>) -> bool {
        let Some(host) = uri.host().map(Host::new) else { return false };
        let or_default = |port: Option<u16>| port.unwrap_or(self.transport.default_port());
        let named = (host, or_default(uri.port()));
        let is_shared = |(host, port): &(Host, _)| named.0 == *host && named.1 == or_default(*port);
        self.shared.as_ref().is_some_and(is_shared)
            || named == self.public()
            || named == (Host::Ip(self.address.ip()), self.address.port())
    }

    fn public(&self) -> (Host, u16) {
        let (host, port) = self.advertised.clone().unwrap_or((Host::Ip(self.address.ip()), None));
        (host, port.unwrap_or(self.address.port()))
    }

    /// How well this listener suits traffic to `remote`; higher is better, `None` is unusable.
    pub(crate) fn fitness(&self, transport: Transport, remote: IpAddr) -> Option<impl Ord> {
        let local = self.address.ip();
        let shared_bits = match (local, remote) {
            (IpAddr::V4(a), IpAddr::V4(b)) => Some((a.to_bits() ^ b.to_bits()).leading_zeros()),
            (IpAddr::V6(a), IpAddr::V6(b)) => Some((a.to_bits() ^ b.to_bits()).leading_zeros()),
            _ => None,
        };
        let same_transport = self.transport == transport;
        let same_scope = local.is_unspecified() || Scope::of(local) == Scope::of(remote);
        let reaches = shared_bits.is_some() && (remote.is_loopback() || !local.is_loopback());
        // A connection needs no listener of its own transport; it only borrows an address.
        let usable = transport.is_stream() || (same_transport && shared_bits.is_some());
        usable.then_some((reaches, same_transport, same_scope, shared_bits))
    }
}

impl FromStr for Listener {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let form = AddressError("write TRANSPORT:ADDRESS:PORT, as in udp:127.0.0.1:5060");
        let (local, advertised) = text.split_once(" as ").unzip();
        let (transport, address) = local.unwrap_or(text).trim().split_once(':').ok_or(form)?;
        let address = address.parse().map_err(|_| form)?;
        let listener = Self::new(transport.parse()?, address);
        match advertised {
            Some(advertised) => listener.advertise(advertised),
            None => Ok(listener),
        }
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.transport, self.address)?;
        if self.is_advertised() { write!(f, " as {}", self.sent_by()) } else { Ok(()) }
    }
}

/// How far an address is visible. Peers in different scopes have a NAT between them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Machine,
    Private,
    Public,
}

impl Scope {
    pub(crate) fn of(ip: IpAddr) -> Self {
        match ip {
            _ if ip.is_loopback() || ip.is_unspecified() => Self::Machine,
            IpAddr::V4(ip) if ip.is_private() || ip.is_link_local() => Self::Private,
            IpAddr::V4(ip) if matches!(ip.octets(), [100, 64..128, ..]) => Self::Private,
            IpAddr::V6(ip) if ip.is_unique_local() || ip.is_unicast_link_local() => Self::Private,
            _ => Self::Public,
        }
    }
}

/// The parts of a SIP URI that say where to send a request (RFC 3263 §4).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct NextHop {
    pub(crate) host: Host,
    pub(crate) port: Option<u16>,
    pub(crate) transport: Option<Transport>,
}

impl NextHop {
    /// The host and port if the host is an IP address, so that no DNS is needed.
    pub fn address(&self) -> Option<SocketAddr> {
        let Host::Ip(ip) = self.host else { return None };
        let default = self.transport.unwrap_or(Transport::Udp).default_port();
        Some(SocketAddr::new(ip, self.port.unwrap_or(default)))
    }

    /// The transport, if the URI names one.
    pub fn transport(&self) -> Option<Transport> {
        self.transport
    }

    /// The flow to one of this hop's addresses, for a sender that resolves names itself in order
    /// to vet them. TLS verifies the hop's host. `None` if no listener can send there.
    pub fn flow_to(&self, endpoint: Endpoint, listeners: &[Listener]) -> Option<Flow> {
        let by_tcp = Endpoint { transport: Transport::Tcp, ..endpoint };
        Flow::toward(listeners, endpoint, &self.host).or_else(|| {
            Flow::toward(listeners, by_tcp, &self.host).filter(|_| self.transport.is_none())
        })
    }
}

impl FromStr for NextHop {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let breaks_header = |c: char| c.is_whitespace() || c.is_control() || "<>\"".contains(c);
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b'<' | b'>' | b'"');
        let uri = Uri::parse(text)
            .filter(|_| text.bytes().all(is_plain) || !text.contains(breaks_header));
        let (uri, host) = (uri.zip(uri.and_then(Uri::host)))
            .ok_or(AddressError("not a SIP URI such as sip:psap@example.net:5060"))?;
        let maddr = uri.params().get("maddr").and_then(split_host_port).map(|(host, _)| host);
        let transport = match uri.params().get("transport") {
            _ if uri.has_scheme("sips") => Some(Transport::Tls),
            named => named.map(str::parse).transpose()?,
        };
        Ok(Self { host: Host::new(maddr.unwrap_or(host)), port: uri.port(), transport })
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sip:{}", self.host)?;
        self.port.iter().try_for_each(|port| write!(f, ":{port}"))?;
        self.transport.iter().try_for_each(|transport| write!(f, ";transport={transport}"))
    }
}

/// One address that a next hop resolves to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Endpoint {
    /// The transport.
    pub transport: Transport,
    /// The address.
    pub address: SocketAddr,
}

/// A path between one of our listeners and one peer: a connection, or a pair of UDP addresses.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Flow {
    pub(crate) transport: Transport,
    pub(crate) listener: u8,
    pub(crate) remote: SocketAddr,
    /// For a connection that we open: the host whose certificate TLS must show. It is part of
    /// the flow's identity, so a connection verified for one name never serves another.
    pub(crate) dialled: Option<Host>,
}

impl Flow {
    /// The flow of a message that `remote` sent to the listener at this position.
    pub fn inbound(transport: Transport, listener: u8, remote: SocketAddr) -> Self {
        Self { transport, listener, remote, dialled: None }
    }

    /// The transport.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// The peer's address.
    pub fn remote(&self) -> SocketAddr {
        self.remote
    }

    /// Our end of the flow, whose [`Listener::sent_by`] the peer knows us by.
    pub fn listener<'l>(&self, listeners: &'l [Listener]) -> Option<&'l Listener> {
        listeners.get(usize::from(self.listener))
    }

    /// The URI at which the peer can reach us, for a `Contact`. It never leads from TLS to a
    /// transport without encryption.
    pub fn contact(&self, listeners: &[Listener]) -> Option<String> {
        let own = self.listener(listeners)?;
        Some(match if self.transport == Transport::Tls { self.transport } else { own.transport } {
            Transport::Udp => format!("sip:{}", own.sent_by()),
            named => format!("sip:{};transport={named}", own.sent_by()),
        })
    }

    /// The flow as text to store. It is not signed, so it must not pass through a peer's hands.
    pub fn to_token(&self) -> String {
        let Self { transport, listener, remote, dialled } = self;
        let dialled = dialled.as_ref().map(Host::to_string).unwrap_or_default();
        format!("{TOKEN_FORMAT},{transport},{listener},{remote},{dialled}")
    }

    /// Reads what [`Flow::to_token`] wrote, in this run or an earlier one. Where its listener is
    /// gone, the one that suits the peer best stands in. `None` also if there is none.
    pub fn from_token(token: &str, listeners: &[Listener]) -> Option<Self> {
        let fields: Vec<&str> = token.splitn(5, ',').collect();
        let [TOKEN_FORMAT, transport, listener, remote, dialled] = *fields.as_slice() else {
            return None;
        };
        let dialled = match dialled {
            "" => None,
            host => Some(Host::new(split_host_port(host)?.0)),
        };
        let (transport, remote) = (transport.parse().ok()?, remote.parse().ok()?);
        let flow = Self { transport, listener: listener.parse().ok()?, remote, dialled };
        let suits = |own: &Listener| {
            own.transport == transport && own.fitness(transport, remote.ip()).is_some()
        };
        if flow.listener(listeners).is_some_and(suits) {
            return Some(flow);
        }
        let endpoint = Endpoint { transport, address: remote };
        let listener = Self::toward(listeners, endpoint, &Host::Ip(remote.ip()))?.listener;
        Some(Self { listener, ..flow })
    }

    /// The flow to `endpoint` from the listener that suits it best.
    pub(crate) fn toward(listeners: &[Listener], endpoint: Endpoint, host: &Host) -> Option<Self> {
        let Endpoint { transport, address: remote } = endpoint;
        let rated = (0..=u8::MAX).zip(listeners).filter_map(|(position, listener)| {
            Some((listener.fitness(transport, remote.ip())?, std::cmp::Reverse(position)))
        });
        let (_, std::cmp::Reverse(listener)) = rated.max()?;
        let dialled = match transport {
            Transport::Udp => None,
            Transport::Tcp => Some(Host::Ip(remote.ip())),
            Transport::Tls => Some(host.clone()),
        };
        Some(Self { transport, listener, remote, dialled })
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.transport, self.remote)
    }
}
