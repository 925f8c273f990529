//! Stands in for `linux.rs` on other systems.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::UdpSocket;

use crate::proxy::Transmit;

pub(super) fn enable_reports(_: &UdpSocket, _: SocketAddr) {}

pub(super) fn is_queue_full(_: &std::io::Error) -> bool {
    false
}

pub(super) async fn reported(_: Arc<UdpSocket>) -> Vec<SocketAddr> {
    std::future::pending().await
}

pub(super) fn unreachable(_: &UdpSocket) -> Vec<SocketAddr> {
    Vec::new()
}

pub(super) fn send_all(_: &UdpSocket, _: &[&Transmit]) -> usize {
    0
}
