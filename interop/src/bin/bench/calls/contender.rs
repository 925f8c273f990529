//! What stands between the callers and the PSAPs.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use esrp_interop::{Esrp, Lab, Process, Transport, free_address, listens, wait_until};

use super::stage::Stage;

/// One for each core, where no worker ever waits; and Kamailio's default, where they do.
const BARE_WORKERS: usize = 2;
const LOST_WORKERS: usize = 8;
const KAMAILIO_MEGABYTES: u32 = 2048;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Blind,
    KamailioBare,
    KamailioLost,
    Esrp,
    /// A call that lasts is stored in more steps.
    Talking,
    Tenfold,
    Console,
    Callback,
    Tcp,
    Tls,
    Stir,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Blind => "blind UDP relay",
            Self::KamailioBare => "Kamailio, bare relay",
            Self::KamailioLost => "Kamailio with lost",
            Self::Esrp => "esrp",
            Self::Talking => "esrp, calls of 0.5 s",
            Self::Tenfold => "esrp, ten times the boundaries",
            Self::Console => "esrp with [admin]",
            Self::Callback => "esrp with [callback]",
            Self::Tcp => "esrp over TCP",
            Self::Tls => "esrp over TLS",
            Self::Stir => "esrp verifying STIR",
        }
    }

    pub(super) fn routes(self) -> bool {
        !matches!(self, Self::Blind | Self::KamailioBare)
    }
}

pub(super) struct Contender {
    pub(super) kind: Kind,
    pub(super) address: SocketAddr,
    /// Where SIPp must answer.
    pub(super) psap: SocketAddr,
    pub(super) probe: SocketAddr,
    /// The first of these is measured; failing that, `esrp` is.
    measured: Option<Process>,
    /// The proxy, or Kamailio's LoST server.
    esrp: Option<Esrp>,
    /// SIPp has no TLS, so Kamailio stands on each side.
    bridges: Vec<Process>,
}

impl Contender {
    pub(super) fn start(stage: &Stage, kind: Kind) -> Self {
        let (lab, address, psap) = (&stage.lab, free_address(), free_address());
        let mut own = Self {
            kind,
            address,
            psap,
            probe: free_address(),
            measured: None,
            esrp: None,
            bridges: Vec::new(),
        };
        let kamailio = |file, workers: usize, definition: String| {
            let common = [
                format!("UDP_PORT={}", address.port()),
                format!("WORKERS={workers}"),
                "QUIET".into(),
            ];
            lab.kamailio(file, &[&common[..], &[definition]].concat(), KAMAILIO_MEGABYTES)
        };
        let by_udp = format!("{psap};transport=udp");
        own.measured = match kind {
            Kind::Blind => {
                let mut command = Command::new(std::env::current_exe().unwrap());
                Some(lab.spawn(command.args([
                    "blind-relay",
                    &address.to_string(),
                    &psap.to_string(),
                ])))
            }
            Kind::KamailioBare => {
                Some(kamailio("relay.cfg", BARE_WORKERS, format!("NEXT_HOP=\"sip:{by_udp}\"")))
            }
            Kind::KamailioLost => {
                let server = lab.serve(&format!(
                    "data_dir = 'data-{}'\nhttp.listen = '$HTTP'\n{}",
                    psap.port(),
                    layers(lab, &stage.map, &by_udp, own.probe)
                ));
                let definition = format!("LOST=\"lost=>http://{}/lost\"", server.http);
                own.esrp = Some(server);
                Some(kamailio("lost-router.cfg", LOST_WORKERS, definition))
            }
            _ => {
                own.serve(stage);
                return own;
            }
        };
        assert!(listens("udp", address), "{:?}", own.measured.as_ref().map(Process::output));
        own
    }

    /// Beside what it must have, the one setting is that SIPp is a trusted peer: a stranger may
    /// not send 1,000 calls a second.
    fn serve(&mut self, stage: &Stage) {
        let (lab, psap) = (&stage.lab, self.psap);
        let (transport, hop) = match self.kind {
            Kind::Tcp => ("tcp", psap),
            Kind::Tls => {
                lab.certify("lab", &["127.0.0.1"]);
                ("tls", self.bridge(lab, &format!("sip:{psap}")).1)
            }
            _ => ("udp", psap),
        };
        let extra = match self.kind {
            Kind::Tls => {
                "sip.tls = { certificate = 'lab.pem', key = 'lab.key', ca_files = 'lab-ca.pem' }"
            }
            Kind::Stir => "stir.trust_anchors = 'sti-ca.pem'",
            Kind::Console => "admin.listen = '$ADMIN'",
            Kind::Callback => "callback.psaps = 'tel:+12025550100'",
            _ => "",
        };
        let map =
            if self.kind == Kind::Tenfold { tenfold(lab, &stage.map) } else { stage.map.clone() };
        let hop = format!("{hop};transport={transport}");
        let mut esrp = lab.serve(&format!(
            "data_dir = 'data-{}'\nsip.listen = '{transport}:$SIP'\nsip.trusted_peers = '127.0.0.1'\n\
             routing.default_route = 'sip:default@{hop}'\n\
             fetch = {{ allow = '127.0.0.1', plain_http = true }}\n{extra}\n{}",
            psap.port(),
            layers(lab, &map, &hop, self.probe)
        ));
        if self.kind == Kind::Tenfold {
            eprintln!("{}", esrp.line_with("INFO ready"));
        }
        self.address = match self.kind {
            Kind::Tls => self.bridge(lab, &format!("sip:{};transport=tls", esrp.sip)).0,
            _ => esrp.sip,
        };
        self.esrp = Some(esrp);
    }

    /// Returns its UDP and its TLS address.
    fn bridge(&mut self, lab: &Lab, next_hop: &str) -> (SocketAddr, SocketAddr) {
        let (process, udp, tls) = lab.tls_bridge("lab", "lab", next_hop, KAMAILIO_MEGABYTES / 4);
        self.bridges.push(process);
        (udp, tls)
    }

    pub(super) fn process(&self) -> u32 {
        self.measured.as_ref().or(self.esrp.as_deref()).unwrap().id()
    }

    pub(super) fn transport(&self) -> Transport {
        if self.kind == Kind::Tcp { Transport::Tcp } else { Transport::Udp }
    }

    /// Checks what SIPp cannot see: that at least this many calls were logged, and verified.
    pub(super) fn confirm(&self, calls: usize) {
        let (None, Some(esrp)) = (&self.measured, &self.esrp) else { return };
        let text = if self.kind == Kind::Stir { "identity=\"passed" } else { "call answered" };
        let logged = wait_until(|| (esrp.output().matches(text).count() >= calls).then_some(()));
        assert!(logged.is_some(), "too few lines with {text}: {:.2000}", esrp.output());
    }
}

fn layers(lab: &Lab, map: &Path, hop: &str, probe: SocketAddr) -> String {
    lab.write("probe.geojson", super::probe::SQUARE);
    format!(
        "[[boundaries]]\npath = '{}'\nuri = 'sip:psap-{{GEOID}}@{hop}'\nname = '{{NAME}}'\n\
         [[boundaries]]\npath = 'probe.geojson'\nname = 'Probe'\nuri = 'sip:probe@{probe};transport=udp'\n",
        map.display()
    )
}

/// The counties cut into about ten times as many pieces, each with its county's attributes.
fn tenfold(lab: &Lab, map: &Path) -> PathBuf {
    let pieces = lab.path("pieces.shp");
    let name = map.file_stem().unwrap().display();
    let query = format!("SELECT GEOID, NAME, ST_Subdivide(geometry, 72) FROM {name}");
    let mut command = Command::new("ogr2ogr");
    command.args("-oo ENCODING=UTF-8 -lco ENCODING=UTF-8 -explodecollections".split(' '));
    let ran = lab.run(command.args(["-dialect", "sqlite", "-sql", &query]).arg(&pieces).arg(map));
    assert_eq!(ran.code, 0, "{ran:?}");
    pieces
}
