//! SIP over UDP.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use smallvec::SmallVec;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use super::os;
use crate::flow::{Flow, MAX_DATAGRAM, Transport};
use crate::message::Message;
use crate::proxy::{FlowFailure, Input, Transmit};

/// Room for a burst of calls. The system may grant less (`net.core.rmem_max`).
const SOCKET_BUFFER_BYTES: usize = 8 * 1024 * 1024;
/// How many datagrams go out in one system call.
const MAX_TOGETHER: usize = 16;

struct Socket {
    listener: u8,
    udp: Arc<UdpSocket>,
    /// The wait for ICMP reports, which do not wake a wait for datagrams.
    reports: Pin<Box<dyn Future<Output = Vec<SocketAddr>> + Send + Sync>>,
}

pub(super) struct Datagrams {
    /// The last datagram, if it was not a message.
    unreadable: Option<Bytes>,
    sockets: Vec<Socket>,
    buffer: Vec<u8>,
    turn: usize,
    /// Peers that ICMP has reported, not yet passed to the proxy.
    unreachable: VecDeque<Flow>,
}

impl Datagrams {
    pub(super) fn new() -> Self {
        Self {
            unreadable: None,
            sockets: Vec::new(),
            buffer: vec![0; 65_536],
            turn: 0,
            unreachable: VecDeque::new(),
        }
    }

    pub(super) fn bind(&mut self, listener: u8, address: SocketAddr) -> io::Result<SocketAddr> {
        let socket = super::socket(address, socket2::Type::DGRAM)?;
        let _ = socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES);
        let _ = socket.set_send_buffer_size(SOCKET_BUFFER_BYTES);
        socket.bind(&address.into())?;
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        os::enable_reports(&socket, address);
        let bound = socket.local_addr()?;
        let reports = Box::pin(os::reported(socket.clone()));
        self.sockets.push(Socket { listener, udp: socket, reports });
        Ok(bound)
    }

    pub(super) fn has_reports(&self) -> bool {
        !self.unreachable.is_empty()
    }

    pub(super) fn take_unreadable(&mut self) -> Option<Bytes> {
        self.unreadable.take()
    }

    /// `Ready(None)` means that something came which the proxy need not see.
    pub(super) fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Option<Input>> {
        if let Some(flow) = self.unreachable.pop_front() {
            return Poll::Ready(Some(Input::Failed(flow, FlowFailure::Unreachable)));
        }
        for _ in 0..self.sockets.len() {
            self.turn = (self.turn + 1) % self.sockets.len();
            let Some(Socket { listener, udp: socket, reports }) = self.sockets.get_mut(self.turn)
            else {
                continue;
            };
            let flow = |peer| Flow::inbound(Transport::Udp, *listener, peer);
            let mut buffer = ReadBuf::new(&mut self.buffer);
            match socket.poll_recv_from(context, &mut buffer) {
                Poll::Pending => {
                    if let Poll::Ready(peers) = reports.as_mut().poll(context) {
                        *reports = Box::pin(os::reported(socket.clone()));
                        self.unreachable.extend(peers.into_iter().map(flow));
                        return Poll::Ready(None);
                    }
                }
                // Phones keep their NAT open with empty lines, or with zero bytes.
                Poll::Ready(Ok(_)) if buffer.filled().iter().all(|b| b"\r\n \0".contains(b)) => {
                    return Poll::Ready(None);
                }
                Poll::Ready(Ok(peer)) => {
                    let bytes = Bytes::copy_from_slice(buffer.filled());
                    let message = Message::parse(bytes.clone());
                    self.unreadable = message.is_err().then_some(bytes);
                    return Poll::Ready(Some(Input::Received(flow(peer), message)));
                }
                Poll::Ready(Err(_)) => {
                    self.unreachable.extend(os::unreachable(socket).into_iter().map(flow));
                    return Poll::Ready(None);
                }
            }
        }
        Poll::Pending
    }

    /// Sends at least the first of `unsent`. Returns its failure, if the proxy should hear of one.
    pub(super) fn send_some(&mut self, unsent: &mut VecDeque<Transmit>) -> Option<Input> {
        let listener = unsent.front()?.flow.listener;
        let is_alike =
            |next: &&Transmit| next.flow.listener == listener && next.bytes.len() <= MAX_DATAGRAM;
        let together: SmallVec<[_; MAX_TOGETHER]> =
            unsent.iter().take(MAX_TOGETHER).take_while(is_alike).collect();
        let socket = self.sockets.iter().find(|own| own.listener == listener);
        let Some(Socket { udp, .. }) = socket.filter(|_| together.len() > 1) else {
            drop(together);
            return self.send(unsent.pop_front()?);
        };
        let (tried, sent) = (together.len(), os::send_all(udp, &together));
        drop(together);
        unsent.drain(..sent.min(tried));
        if sent == tried {
            return None;
        }
        // The cause may be an ICMP report about an earlier datagram. If not, `send` will find it.
        let to_flow = |peer| Flow::inbound(Transport::Udp, listener, peer);
        self.unreachable.extend(os::unreachable(udp).into_iter().map(to_flow));
        self.send(unsent.pop_front()?)
    }

    fn send(&mut self, Transmit { flow, bytes, .. }: Transmit) -> Option<Input> {
        let failure = |why| Some(Input::Failed(flow.clone(), FlowFailure::Unsent(why)));
        let Some(Socket { udp: socket, .. }) =
            self.sockets.iter().find(|own| own.listener == flow.listener)
        else {
            return failure("no UDP listener".into());
        };
        // The fault of one response must not count against the flow, which other calls share.
        if bytes.len() > MAX_DATAGRAM {
            tracing::debug!(peer = %flow, "dropped a message that is too large for UDP");
            return None;
        }
        let mut tries = 0;
        loop {
            let error =
                socket2::SockRef::from(&**socket).send_to(&bytes, &flow.remote.into()).err()?;
            // The error may be an ICMP report about an earlier datagram, to somebody else.
            let reported = os::unreachable(socket);
            let stale = !reported.is_empty() || tries == 0;
            let to_flow = |peer| Flow::inbound(Transport::Udp, flow.listener, peer);
            self.unreachable.extend(reported.into_iter().map(to_flow));
            tries += 1;
            match error.kind() {
                // A full buffer is packet loss, which retransmission mends.
                io::ErrorKind::WouldBlock | io::ErrorKind::OutOfMemory => return None,
                _ if os::is_queue_full(&error) => return None,
                _ if stale && tries < 8 => {}
                io::ErrorKind::ConnectionRefused => return None,
                _ => return failure(error.to_string()),
            }
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::proxy::Dial;

    #[tokio::test]
    async fn a_dead_peer_among_many_is_reported_and_costs_the_others_nothing() {
        let mut datagrams = Datagrams::new();
        let own = datagrams.bind(0, ([127, 0, 0, 1], 0).into()).unwrap();
        let alive = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        alive.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        // Being connected elsewhere, it keeps its port and refuses what we send.
        let dead = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        dead.connect(alive.local_addr().unwrap()).unwrap();
        let [to_alive, to_dead] = [&alive, &dead]
            .map(|peer| Flow::inbound(Transport::Udp, 0, peer.local_addr().unwrap()));
        let transmit = |number: u8| Transmit {
            flow: if number == 3 { to_dead.clone() } else { to_alive.clone() },
            bytes: vec![number].into(),
            dial: Dial::Patiently,
        };
        let mut unsent = (0..40).map(transmit).collect::<VecDeque<_>>();
        while !unsent.is_empty() {
            assert!(datagrams.send_some(&mut unsent).is_none());
        }
        let mut received = [0];
        for number in (0..40).filter(|number| *number != 3) {
            assert_eq!((alive.recv_from(&mut received).unwrap(), received), ((1, own), [number]));
        }
        let report = std::future::poll_fn(|context| datagrams.poll_receive(context));
        let report = tokio::time::timeout(std::time::Duration::from_secs(30), report);
        let found = report
            .await
            .unwrap()
            .map(|input| matches!(input, Input::Failed(flow, _) if flow == to_dead));
        assert!(found.unwrap_or_else(|| datagrams.unreachable == [to_dead]));
    }
}
