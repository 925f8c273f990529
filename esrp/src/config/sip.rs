//! `[sip]`, and the `tls` table that any listener may have.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use esrp_sip::{Listener, Settings, Transport, Uri};

use super::Deadlines;
use super::reader::Section;
use super::value::{at_least, network, one_of};

const MAX_LISTENERS: usize = 255;

#[derive(Debug, Clone)]
pub(crate) struct Sip {
    /// Complete but for the route key, which is not in the file.
    pub(crate) settings: Settings,
    pub(crate) tls: Tls,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tls {
    /// The certificate chain and its key.
    pub(crate) identity: Option<(PathBuf, PathBuf)>,
    pub(crate) ca_files: Vec<PathBuf>,
    pub(crate) client_certificates: ClientCertificates,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ClientCertificates {
    #[default]
    None,
    Optional,
    Required,
}

impl Sip {
    pub(super) fn read(sip: &Section, deadlines: &Deadlines) -> Self {
        let advertise: Option<String> = sip.get_with("advertise", |text| {
            let any = Listener::new(Transport::Udp, ([0, 0, 0, 0], 0).into());
            any.advertise(text).map(|_| text.to_owned())
        });
        let listeners = sip.list("listen", |text| listeners(text, advertise.as_deref())).concat();
        let share = |name: &str| {
            let has_port = Uri::parse(&format!("sip:{name}")).and_then(Uri::port).is_some();
            let shared = listeners.iter().map(|own| own.clone().share(name));
            shared.collect::<Result<Vec<_>, _>>().map(|shared| (shared, has_port))
        };
        let (listeners, has_port) =
            sip.get_with("shared_name", share).unwrap_or((listeners, false));
        let is_tls = |listener: &Listener| listener.transport() == Transport::Tls;
        if has_port && listeners.iter().any(is_tls) && !listeners.iter().all(is_tls) {
            sip.problem(
                "shared_name",
                "has a port, which cannot serve both TLS and plain SIP; leave it out",
            );
        }
        if sip.lacks("listen") {
            sip.problem("listen", "is missing; write listen = [\"udp:127.0.0.1:5060\"]");
        }
        if listeners.len() > MAX_LISTENERS {
            sip.problem("listen", format_args!("has more than {MAX_LISTENERS} addresses"));
        }
        let local =
            |listener: &Listener| (listener.transport() == Transport::Udp, listener.address());
        for (position, listener) in listeners.iter().enumerate() {
            let mut earlier = listeners.iter().take(position);
            if listener.address().port() != 0
                && earlier.any(|other| local(other) == local(listener))
            {
                sip.problem("listen", format_args!("uses the port of {listener} twice"));
            }
        }
        let tls = Tls::read(&sip.section("tls"));
        if tls.identity.is_none() && listeners.iter().any(is_tls) {
            sip.problem(
                "listen",
                "has a tls: address, which needs certificate and key in [sip.tls]",
            );
        }

        let mut settings = Settings::new(listeners, [0; 32]);
        settings.trusted_peers = sip.list("trusted_peers", network);
        for (key, limit, least) in [
            ("max_message_bytes", &mut settings.max_message_bytes, 4096),
            ("max_transactions", &mut settings.max_transactions, 1),
            ("max_connections", &mut settings.max_connections, 1),
            ("max_connections_per_source", &mut settings.max_connections_per_source, 1),
        ] {
            *limit = sip.get_with(key, at_least(least)).unwrap_or(*limit);
        }
        settings.silence = deadlines.silence.unwrap_or(settings.silence);
        settings.progress = deadlines.progress.unwrap_or(settings.progress.max(settings.silence));
        settings.ring = deadlines.ring.unwrap_or(settings.ring);
        settings.dns = deadlines.dns.unwrap_or(settings.dns);
        Self { settings, tls }
    }
}

/// Peers cannot send to `0.0.0.0`, so unless something else is advertised it stands for one
/// listener on each of the machine's addresses.
fn listeners(text: &str, advertise: Option<&str>) -> Result<Vec<Listener>, String> {
    let mut listener = text.parse::<Listener>().map_err(|error| error.to_string())?;
    if let Some(advertise) = advertise.filter(|_| !listener.is_advertised()) {
        listener = listener.advertise(advertise).map_err(|error| error.to_string())?;
    }
    let wanted = listener.address();
    if listener.is_advertised() || !wanted.ip().is_unspecified() {
        return Ok(vec![listener]);
    }
    let interfaces = if_addrs::get_if_addrs().map_err(|error| error.to_string())?;
    let mut own: Vec<IpAddr> = (interfaces.iter().filter(|own| !own.is_link_local()))
        .map(if_addrs::Interface::ip)
        .filter(|ip| ip.is_ipv4() == wanted.is_ipv4())
        .collect();
    own.sort();
    own.dedup();
    if own.is_empty() {
        return Err("this machine has no address of that IP version".into());
    }
    let on = |ip| Listener::new(listener.transport(), SocketAddr::new(ip, wanted.port()));
    Ok(own.into_iter().map(on).collect())
}

impl Tls {
    pub(crate) fn read(tls: &Section) -> Self {
        use ClientCertificates::{Optional, Required};
        let identity = (tls.get_with("certificate", tls.path()), tls.get_with("key", tls.path()));
        match identity {
            (Some(_), None) => tls.problem("certificate", "needs key beside it"),
            (None, Some(_)) => tls.problem("key", "needs certificate beside it"),
            _ => {}
        }
        let ca_files = tls.list("ca_files", tls.path());
        let choices =
            [("none", ClientCertificates::None), ("optional", Optional), ("required", Required)];
        let client_certificates =
            tls.get_with("client_certificates", one_of(&choices)).unwrap_or_default();
        if client_certificates != ClientCertificates::None && ca_files.is_empty() {
            tls.problem("client_certificates", "needs ca_files, to say who may issue them");
        }
        if client_certificates != ClientCertificates::None && !tls.has("certificate") {
            tls.problem("client_certificates", "needs certificate and key, or there is no TLS");
        }
        Self { identity: identity.0.zip(identity.1), ca_files, client_certificates }
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;
    use crate::findings::Findings;

    fn errors(text: &str) -> String {
        let (file, mut findings) = (tempfile::NamedTempFile::new().unwrap(), Findings::default());
        std::fs::write(file.path(), text).unwrap();
        assert!(Config::open(file.path(), &mut findings).is_some());
        findings.errors.join("\n")
    }

    #[test]
    fn a_shared_name_has_no_port_if_it_serves_both_tls_and_plain_sip() {
        let both = "['udp:127.0.0.1:5060', 'tls:127.0.0.1:5061']";
        for (listen, name, is_refused) in [
            (both, "esrp.example.net:5060", true),
            (both, "[::1]:5060", true),
            (both, "esrp.example.net", false),
            (both, "[::1]", false),
            (both, "::1", false),
            (both, "not a name", false),
            ("'udp:127.0.0.1:5060'", "esrp.example.net:5060", false),
            ("'tls:127.0.0.1:5061'", "esrp.example.net:5061", false),
        ] {
            let found = errors(&format!("[sip]\nlisten = {listen}\nshared_name = '{name}'"));
            assert_eq!(found.contains("has a port"), is_refused, "{name}: {found}");
        }
    }

    #[test]
    fn client_certificates_cannot_be_required_without_tls() {
        for table in ["http", "admin", "sip"] {
            let text =
                format!("[{table}.tls]\nca_files = 'ca.pem'\nclient_certificates = 'required'");
            let problem = format!("{table}.tls.client_certificates needs certificate and key");
            assert!(errors(&text).contains(&problem), "{table}");
            let complete = format!("{text}\ncertificate = 'own.pem'\nkey = 'own.key'");
            assert!(!errors(&complete).contains(&problem), "{table}");
        }
    }
}
