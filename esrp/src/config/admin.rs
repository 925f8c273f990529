//! `[admin]`

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use super::reader::Section;
use super::value::{domain, socket_address};
use super::{ClientCertificates, Tls};

const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8081);

#[derive(Debug, Clone)]
pub(crate) struct Admin {
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) token_file: Option<PathBuf>,
    /// A token that opens `/metrics` alone.
    pub(crate) metrics_token_file: Option<PathBuf>,
    pub(crate) tls: Tls,
    /// With none, any certificate from `tls.ca_files` will do.
    pub(crate) trusted_certificates: Vec<String>,
    /// The names that `Host` may have, beside `localhost`.
    pub(crate) hosts: Vec<String>,
}

impl Admin {
    pub(super) fn read(section: &Section) -> Self {
        let default = (section.exists() && !section.has("listen")).then_some(DEFAULT_ADDRESS);
        let admin = Self {
            listen: section.get_with("listen", socket_address).or(default),
            token_file: section.get_with("token_file", section.path()),
            metrics_token_file: section.get_with("metrics_token_file", section.path()),
            tls: Tls::read(&section.section("tls")),
            trusted_certificates: section.list("trusted_certificates", domain),
            hosts: section.list("hosts", domain),
        };
        let clients = admin.tls.client_certificates;
        if clients == ClientCertificates::None && !admin.trusted_certificates.is_empty() {
            section.problem("trusted_certificates", "needs client_certificates in [admin.tls]");
        }
        if admin.is_exposed()
            && !section.has("token_file")
            && clients != ClientCertificates::Required
        {
            section.problem(
                "listen",
                "is not on loopback, so it needs token_file, \
                 or client_certificates = \"required\" in [admin.tls]",
            );
        }
        admin
    }

    /// Whether another machine can connect.
    pub(crate) fn is_exposed(&self) -> bool {
        self.listen.is_some_and(|listen| !listen.ip().to_canonical().is_loopback())
    }
}
