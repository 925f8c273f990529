//! What only Linux offers for UDP: ICMP reports on an unconnected socket (RFC 3261 §18.4), and
//! several datagrams in one system call.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::proxy::Transmit;

const MAX_REPORTS_AT_ONCE: usize = 1024;

pub(super) fn enable_reports(socket: &UdpSocket, address: SocketAddr) {
    let _ = match address {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4RecvErr, &true),
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvErr, &true),
    };
}

/// With reports on, Linux also tells of a datagram that an interface's queue has dropped.
pub(super) fn is_queue_full(error: &io::Error) -> bool {
    error.raw_os_error() == Some(Errno::ENOBUFS as i32)
}

/// Waits until some peers cannot be reached.
pub(super) async fn reported(socket: Arc<UdpSocket>) -> Vec<SocketAddr> {
    let read = || {
        let peers = Some(unreachable(&socket)).filter(|peers| !peers.is_empty());
        peers.ok_or_else(|| io::ErrorKind::WouldBlock.into())
    };
    match socket.async_io(Interest::ERROR, read).await {
        Ok(peers) => peers,
        // The runtime is shutting down.
        Err(_) => std::future::pending().await,
    }
}

/// Empties the socket's error queue, and returns the peers that cannot be reached.
pub(super) fn unreachable(socket: &UdpSocket) -> Vec<SocketAddr> {
    let reports = std::iter::from_fn(|| {
        let mut control = vec![0; 256];
        let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
        let report =
            recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut [], Some(&mut control), flags)
                .ok()?;
        let fatal = report.cmsgs().ok()?.any(|message| match message {
            ControlMessageOwned::Ipv4RecvErr(error, _)
            | ControlMessageOwned::Ipv6RecvErr(error, _) => matches!(
                Errno::from_raw(error.ee_errno.cast_signed()),
                Errno::ECONNREFUSED | Errno::EHOSTUNREACH | Errno::ENETUNREACH
            ),
            _ => false,
        });
        let peer = report.address.filter(|_| fatal).and_then(|peer| {
            let v4 = peer.as_sockaddr_in().map(|v4| SocketAddr::from(*v4));
            v4.or_else(|| peer.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)))
        });
        Some(peer)
    });
    reports.take(MAX_REPORTS_AT_ONCE).flatten().collect()
}

/// Says how many were sent before the first that failed. The error of that one is lost.
pub(super) fn send_all(socket: &UdpSocket, all: &[&Transmit]) -> usize {
    let parts =
        |one: &&Transmit| (SocketAddrAny::from(one.flow.remote), SendAncillaryBuffer::default());
    let mut parts: Vec<_> = all.iter().map(parts).collect();
    let payloads: Vec<_> = all.iter().map(|one| [IoSlice::new(&one.bytes)]).collect();
    let headers = parts.iter_mut().zip(&payloads);
    let mut headers: Vec<_> = headers
        .map(|((peer, control), bytes)| MMsgHdr::new_with_addr(peer, bytes, control))
        .collect();
    sendmmsg(socket, &mut headers, SendFlags::empty()).unwrap_or(0)
}
