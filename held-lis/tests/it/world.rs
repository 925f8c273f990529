//! Two PSAPs that meet at 74° W, and a few devices.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use esrp_held_lis::{
    Client, DeviceIdentity, Lis, LisSettings, Report, Reports, Route, Source, Surroundings,
};
use esrp_pidf_lo::{CivicAddress, Location, Shape};

pub(crate) const DESK: &str = "sip:desk@example.com";
pub(crate) const MOBILE: &str = "+12025550123";
pub(crate) const LIFETIME: Duration = Duration::from_secs(600);

pub(crate) struct World;

impl Surroundings for World {
    fn fixed(&self, device: &DeviceIdentity) -> Option<(Location, Source)> {
        match device {
            DeviceIdentity::Uri(uri) if uri == DESK => Some((desk(), Source::Wiremap)),
            DeviceIdentity::Ip(ip) if ip.to_string() == "192.0.2.7" => {
                Some((circle("40.9,-74.5", 5.0), Source::Wiremap))
            }
            DeviceIdentity::Cell(at) => Some((circle(at, 3000.0), Source::Cell)),
            _ => None,
        }
    }

    async fn routes(&self, location: &Location, service: &str) -> Vec<Route> {
        let uris = ["sip:west@example.com", "sip:spare@example.com", "sips:west@example.com"];
        let route = Route { service: service.into(), uris: uris.map(Into::into).into() };
        if service == "urn:service:sos" && location.civic.is_some() { vec![route] } else { vec![] }
    }

    fn default_route(&self) -> Option<String> {
        Some("sip:default@example.com".into())
    }

    fn same_psap(&self, exact: &Location, rough: &Location) -> bool {
        match (&exact.shape, &rough.shape) {
            (Some(exact), Some(Shape::Polygon(rough))) => (rough.exterior().iter())
                .all(|at| (at.longitude() < -74.0) == (exact.centre().longitude() < -74.0)),
            _ => rough.civic.as_ref().is_some_and(|civic| civic.get("A3").is_some()),
        }
    }
}

pub(crate) fn circle(at: &str, radius: f64) -> Location {
    Location::from_shape(Shape::circle(at.parse().unwrap(), radius))
}

pub(crate) fn desk() -> Location {
    let mut civic = CivicAddress::new();
    for (name, value) in
        [("country", "US"), ("A1", "NJ"), ("A3", "Dover"), ("RD", "Elm"), ("HNO", "12")]
    {
        civic.set(name, value).unwrap();
    }
    circle("40.8123,-74.4321", 10.0).with_civic(civic)
}

pub(crate) fn at(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_800_000_000 + seconds)
}

pub(crate) fn id(text: &str) -> DeviceIdentity {
    text.parse().unwrap()
}

pub(crate) fn report(device: &str, source: Source, location: Location, seconds: u64) -> Report {
    Report::new(vec![id(device)], Some(location), source, at(seconds))
}

pub(crate) fn lis(hide: bool) -> (Lis, Arc<Reports>) {
    let mut settings = LisSettings::new("https://lis.example.com/", [7; 32]);
    settings.hide = hide;
    settings.sip_domain = Some("lis.example.com".into());
    let reports = Arc::new(Reports::new());
    (Lis::new(settings, reports.clone()), reports)
}

pub(crate) fn stranger() -> Client {
    Client::new("198.51.100.1:4000".parse().unwrap())
}

pub(crate) fn trusted() -> Client {
    let mut client = stranger();
    client.trusted = true;
    client
}
