//! HELD from both ends, and the reports that a LIS takes.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use esrp_held_lis::{
    Client, Dereference, DeviceIdentity, Error, Lis, LisSettings, Located, Report, Reports, Route,
    Source, Surroundings, aml, radio,
};
use esrp_pidf_lo::Location;

use super::location::{address, circle, put_to_use};
use super::{assert_fits_a_header, assert_xml, block_on, now};

struct World;

impl Surroundings for World {
    fn fixed(&self, device: &DeviceIdentity) -> Option<(Location, Source)> {
        let desk = || circle("40.5,-74.5", 10.0).with_civic(address());
        (!matches!(device, DeviceIdentity::Imsi(_))).then(|| (desk(), Source::Wiremap))
    }

    async fn routes(&self, _: &Location, service: &str) -> Vec<Route> {
        let route = Route { service: service.into(), uris: vec!["sip:psap@example.net".into()] };
        if service.ends_with("sos") { vec![route] } else { Vec::new() }
    }

    fn same_psap(&self, _: &Location, _: &Location) -> bool {
        true
    }
}

fn lis(reports: Arc<Reports>) -> Lis {
    let mut settings = LisSettings::new("https://lis.example.net", [7; 32]);
    (settings.hide, settings.sip_domain) = (true, Some("lis.example.net".into()));
    Lis::new(settings, reports)
}

pub(super) fn request(input: &[u8]) {
    static LIS: LazyLock<Lis> = LazyLock::new(|| lis(Arc::default()));
    let mut client = Client::new("198.51.100.7:4000".parse().unwrap());
    client.trusted = true;
    client.psap = input.len().is_multiple_of(2);
    let reply = block_on(LIS.answer(&World, client, input, now()));
    assert_xml(&reply);
    match Located::parse(reply.as_bytes()) {
        Ok(located) => {
            let Some((_, token)) = located.uris.first().and_then(|uri| uri.rsplit_once('/')) else {
                return;
            };
            let post = Dereference::Post(input);
            assert_xml(block_on(LIS.dereference(&World, client, token, post, now())).body);
        }
        Err(error) => assert!(matches!(error, Error::Refused(_)), "{error}: {reply}"),
    }
}

pub(super) fn response(input: &[u8]) {
    let Ok(located) = Located::parse(input) else { return };
    assert!(located.presence.is_some() || !located.uris.is_empty());
    let routes = located.routes.iter().chain(&located.default_routes).flat_map(|route| &route.uris);
    routes.chain(&located.uris).for_each(|uri| assert_fits_a_header(uri));
    located.presence.iter().filter_map(|presence| presence.best()).for_each(put_to_use);
}

/// AML in both forms, or a radio network's estimate.
pub(super) fn report(input: &[u8]) {
    let read = if input.starts_with(b"{") { radio::read } else { aml::read };
    let Ok(report) = read(input, now()) else { return };
    report.location.iter().for_each(put_to_use);
    let stored = serde_json::to_string(&report).unwrap();
    let loaded: Report = serde_json::from_str(&stored).unwrap_or_else(|e| panic!("{e}: {stored}"));
    assert_eq!((loaded.key(), loaded.measured), (report.key(), report.measured));
    let reports = Arc::new(Reports::new());
    reports.add(loaded, Duration::from_secs(600), now());
    lis(reports).locate(&World, &report.devices, now());
}
