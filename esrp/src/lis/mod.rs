//! The location server: the tables and reports that it knows, and what it asks of the rest.

mod held;
mod learned;
mod sources;

use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use axum::Router;
use axum::routing::{get, post};
use esrp_held_lis::cells::Cells;
use esrp_held_lis::wiremap::Wiremap;
use esrp_held_lis::{DeviceIdentity, Fix, Lis, LisSettings, Route, Source, Surroundings};
use esrp_lost::{Query, ServiceUrn};
use esrp_pidf_lo::Location;

pub(crate) use self::learned::Learned;
use crate::config::Config;
use crate::findings::Findings;
use crate::live::Live;
use crate::services::Services;
use crate::state::State;
use crate::token::Token;
use crate::upstream::Upstream;

/// What `[lis]` names, loaded.
pub(crate) struct Tables {
    pub(crate) wiremap: Wiremap,
    cells: Cells,
    token: Option<Token>,
}

impl Tables {
    pub(crate) fn load(config: &Config, findings: &mut Findings) -> Self {
        fn table<T: Default>(loaded: Option<Result<T, Vec<String>>>, findings: &mut Findings) -> T {
            loaded
                .and_then(|loaded| loaded.map_err(|errors| findings.errors.extend(errors)).ok())
                .unwrap_or_default()
        }
        let lis = &config.lis;
        let wiremap = table(lis.wiremap.as_deref().map(Wiremap::load), findings);
        let cells = table(lis.cells.as_deref().map(Cells::load), findings);
        wiremap
            .warnings()
            .iter()
            .chain(cells.warnings())
            .for_each(|warning| findings.warn(warning));
        let token = lis.api_token_file.as_deref().and_then(|file| findings.take(Token::read(file)));
        Self { wiremap, cells, token }
    }
}

pub(crate) fn server(config: &Config, state: &State) -> Lis {
    let mut settings =
        LisSettings::new(config.public_url.clone().unwrap_or_default(), state.secret);
    settings.hide = config.lis.hide_location;
    settings.reference_lifetime =
        config.lis.reference_lifetime.unwrap_or(settings.reference_lifetime);
    let listener = config.sip.as_ref().and_then(|sip| sip.settings.listeners.first());
    settings.sip_domain = listener.map(|listener| match listener.transport() {
        esrp_sip::Transport::Udp => listener.shared_name().into(),
        named => format!("{};transport={named}", listener.shared_name()),
    });
    Lis::new(settings, state.learned.reports.clone())
}

pub(crate) fn routes() -> Router<Live> {
    Router::new()
        .route("/held", post(held::answer))
        .route("/location/{token}", get(held::dereference).post(held::dereference))
        .route("/aml", post(sources::aml))
        .route("/estimate", post(sources::estimate))
        .route("/wiremap/{*id}", get(sources::entry).put(sources::entry).delete(sources::entry))
}

/// What the LIS may use for one request.
struct Around<'a> {
    services: &'a Services,
    asked: Instant,
}

impl Services {
    fn around(&self) -> Around<'_> {
        Around { services: self, asked: Instant::now() }
    }

    /// The best that our own tables and reports say of a device.
    pub(crate) fn locate_device(&self, device: &[DeviceIdentity]) -> Option<Fix> {
        self.lis.locate(&self.around(), device, SystemTime::now())
    }

    /// What a watcher at this address may see behind a location URI, and when the URI expires.
    pub(crate) fn watch_location(
        &self,
        token: &str,
        watcher: IpAddr,
    ) -> Option<(Option<Location>, SystemTime)> {
        let (device, expires) = self.lis.open(token, SystemTime::now())?;
        let is_psap = self.config.lis.psaps.networks.iter().any(|net| net.contains(&watcher));
        let around = self.around();
        let fix = self.lis.locate_referenced(&around, &device, expires, SystemTime::now());
        let location = fix.and_then(|fix| self.lis.visible(&around, fix.location, is_psap));
        Some((location, expires))
    }
}

impl Surroundings for Around<'_> {
    fn fixed(&self, device: &DeviceIdentity) -> Option<(Location, Source)> {
        let wired = self.services.state.learned.edits.find(&self.services.tables.wiremap, device);
        let by_cell = || self.services.tables.cells.find(device).map(|cell| (cell, Source::Cell));
        wired.map(|location| (location, Source::Wiremap)).or_else(by_cell)
    }

    async fn routes(&self, location: &Location, service: &str) -> Vec<Route> {
        let Ok(service) = service.parse::<ServiceUrn>() else { return Vec::new() };
        let services = self.services;
        let found = services.boundaries.load().find(&service, location);
        // A coverage region names the LoST server to ask.
        let server = found.as_ref().and_then(|found| found.boundary.server());
        let local = found.as_ref().filter(|_| server.is_none()).map(|found| found.mapping.clone());
        let mut mapping =
            local.or_else(|| services.lost.cached(&service, location, SystemTime::now()));
        if mapping.is_none() {
            // The location waits for the route, and must reach a proxy before that gives up.
            let deadlines = &services.config.deadlines;
            let time = deadlines.lost.min(deadlines.location / 2);
            let time = time.saturating_sub(self.asked.elapsed());
            let upstream = Upstream { fetcher: &services.configured, time };
            let query = Query::new(service, location.clone());
            let outcome = match server {
                Some(server) => services.lost.find_from(&upstream, server, &query, time).await,
                None => services.lost.find(&upstream, &query, time).await,
            };
            mapping = outcome.answer.map(|answer| answer.mapping);
        }
        Vec::from_iter(mapping.map(|mapping| Route {
            service: mapping.service.to_string(),
            uris: mapping.uris.clone(),
        }))
    }

    fn default_route(&self) -> Option<String> {
        self.services.config.routing.default_route.first().cloned()
    }

    fn same_psap(&self, exact: &Location, rough: &Location) -> bool {
        let index = self.services.boundaries.load();
        index.services().iter().all(|service| {
            match (index.find(service, exact), index.find(service, rough)) {
                (Some(exact), Some(rough)) => {
                    exact.mapping.uris == rough.mapping.uris
                        && rough
                            .overlap
                            .is_none_or(|share| share >= exact.overlap.unwrap_or(1.0) - 0.001)
                }
                (exact, rough) => exact.is_none() && rough.is_none(),
            }
        })
    }
}
