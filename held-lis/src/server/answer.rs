//! Who is told what: HELD requests (RFC 5985, RFC 6155) and dereferences (RFC 6753).

use std::time::SystemTime;

use esrp_pidf_lo::Location;

use super::reply::{Refusal, Reply, presence};
use super::{Client, Lis, Surroundings, question};
use crate::LocationType::{Civic, Geodetic, LocationUri};
use crate::route::SOS;
use crate::{DeviceIdentity, ErrorCode, LocationRequest, LocationType, MEDIA_TYPE, Route};

const PIDF: &str = "application/pidf+xml";
/// Each step to a more general service may cost a LoST query.
const MAX_SERVICE_STEPS: usize = 3;

const UNKNOWN: Refusal = Refusal(ErrorCode::LocationUnknown, "The device's location is not known");
const NOT_THAT_TYPE: Refusal =
    Refusal(ErrorCode::CannotProvideLiType, "A location of that type cannot be provided");

/// A request to a location URI.
#[derive(Clone, Copy, Debug)]
pub enum Dereference<'a> {
    /// A POST with this body.
    Post(&'a [u8]),
    /// A GET.
    Get {
        /// The `Accept` header.
        accept: Option<&'a str>,
    },
}

/// An HTTP response. Send it with `Cache-Control: no-store`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HttpAnswer {
    /// 200, also for a HELD error, or 404.
    pub status: u16,
    /// The media type of the body.
    pub content_type: &'static str,
    /// The body.
    pub body: String,
}

impl Lis {
    /// Answers a HELD request. Send the result with status 200 as [`MEDIA_TYPE`].
    ///
    /// It waits for nothing but [`Surroundings::routes`], whatever the `responseTime`.
    pub async fn answer(
        &self,
        surroundings: &impl Surroundings,
        client: Client,
        body: &[u8],
        now: SystemTime,
    ) -> String {
        let reply = self.reply(surroundings, client, body, now).await;
        reply.map_or_else(|refusal| refusal.to_xml(), Reply::into_xml)
    }

    async fn reply(
        &self,
        surroundings: &impl Surroundings,
        client: Client,
        body: &[u8],
        now: SystemTime,
    ) -> Result<Reply, Refusal> {
        let request = question::read(body)?;
        let devices = subject(&request, client)?;
        let exact = self.locate(surroundings, &devices, now).map(|fix| fix.location);
        if exact.is_none() && !awaits_report(&request) {
            return Err(if request.device.is_empty() {
                Refusal(ErrorCode::NotLocatable, "This LIS does not serve your address")
            } else {
                UNKNOWN
            });
        }

        let visible = exact.clone().filter(|_| request.types != [LocationUri]);
        let visible = visible.and_then(|exact| self.visible(surroundings, exact, client.psap));
        let locations = values(visible.as_ref(), &request)?;
        let hidden = self.settings.hide && !client.psap;
        let by_reference = request.types.is_empty()
            || request.types.contains(&LocationUri)
            || (!request.exact && (hidden || locations.is_empty()));
        let reference = by_reference.then(|| self.reference(&devices, now));
        if reference.as_ref().is_some_and(|reference| reference.token.is_empty()) {
            return Err(Refusal(ErrorCode::GeneralLisError, "No location URI could be made"));
        }
        let route = match &request.routing {
            Some(service) => route(surroundings, exact.as_ref(), service).await,
            None => None,
        };
        Ok(Reply { reference, locations, route, device: request.device })
    }

    /// Answers a request to a location URI with the device's newest location. A token that is
    /// forged and one that has expired get the same 404.
    pub async fn dereference(
        &self,
        surroundings: &impl Surroundings,
        client: Client,
        token: &str,
        request: Dereference<'_>,
        now: SystemTime,
    ) -> HttpAnswer {
        let Some((devices, expires)) = self.open(token, now) else {
            return HttpAnswer {
                status: 404,
                content_type: "text/plain",
                body: "Not found\n".into(),
            };
        };
        let bare = matches!(request, Dereference::Get { accept: Some(list) } if prefers_pidf(list));
        let locations = dereference_request(request).and_then(|request| {
            let fix =
                self.locate_referenced(surroundings, &devices, expires, now).ok_or(UNKNOWN)?;
            let visible = self.visible(surroundings, fix.location, client.psap).ok_or(UNKNOWN)?;
            Some(values(Some(&visible), &request)?).filter(|found| !found.is_empty()).ok_or(UNKNOWN)
        });
        let (content_type, body) = match locations {
            Ok(locations) if bare => (PIDF, presence(locations).to_xml()),
            Ok(locations) => (MEDIA_TYPE, Reply { locations, ..Reply::default() }.into_xml()),
            Err(refusal) => (MEDIA_TYPE, refusal.to_xml()),
        };
        HttpAnswer { status: 200, content_type, body }
    }
}

/// The device that a client may be told about. This is settled before any look-up, so that a
/// refusal cannot depend on whether the device is known.
fn subject(request: &LocationRequest, client: Client) -> Result<Vec<DeviceIdentity>, Refusal> {
    let own = client.address.ip().to_canonical();
    let is_own = |identity: &DeviceIdentity| match identity {
        DeviceIdentity::Ip(address) => address.to_canonical() == own,
        DeviceIdentity::TcpPort(port) => *port == client.address.port(),
        _ => false,
    };
    if request.device.iter().all(is_own) {
        Ok(vec![DeviceIdentity::Ip(own)])
    } else if client.trusted {
        Ok(request.device.clone())
    } else {
        Err(Refusal(ErrorCode::BadIdentifier, "You may ask only for your own location"))
    }
}

/// Whether only a reference is wanted, for a handset that may yet be reported.
fn awaits_report(request: &LocationRequest) -> bool {
    use DeviceIdentity::{Imei, Imsi, Msisdn};
    request.types == [LocationUri]
        && request.device.iter().any(|device| matches!(device, Msisdn(_) | Imsi(_) | Imei(_)))
}

/// RFC 6753 §3.1 and §3.2.
fn dereference_request(request: Dereference<'_>) -> Result<LocationRequest, Refusal> {
    let Dereference::Post(body) = request else { return Ok(LocationRequest::default()) };
    let request = question::read(body)?;
    if !request.device.is_empty() {
        return Err(Refusal(ErrorCode::BadIdentifier, "A dereference cannot name a device"));
    }
    if request.exact && request.types.contains(&LocationUri) {
        return Err(NOT_THAT_TYPE);
    }
    Ok(request)
}

/// A location for each type, in the order asked for (RFC 5985 §6.2).
fn values(
    location: Option<&Location>,
    request: &LocationRequest,
) -> Result<Vec<Location>, Refusal> {
    let form = |kind: &LocationType| kind.part_of(location?, request.exact);
    let wanted = request.types.iter().filter(|kind| **kind != LocationUri);
    if request.exact {
        return wanted.map(form).collect::<Option<_>>().ok_or(NOT_THAT_TYPE);
    }
    let found: Vec<_> = wanted.filter_map(form).collect();
    Ok(if found.is_empty() { [Geodetic, Civic].iter().filter_map(form).collect() } else { found })
}

/// RFC 7840 §4: the service, then its parents, then `urn:service:sos`, then the default.
async fn route(
    surroundings: &impl Surroundings,
    location: Option<&Location>,
    service: &str,
) -> Option<(Route, bool)> {
    if let Some(location) = location {
        let parents = service.rmatch_indices('.').filter_map(|(at, _)| service.get(..at));
        let mut services: Vec<_> =
            [service].into_iter().chain(parents).take(MAX_SERVICE_STEPS).chain([SOS]).collect();
        services.dedup();
        for service in services {
            let routes = surroundings.routes(location, service).await;
            // The schema has room for one service.
            if let Some(route) = routes.into_iter().find(|route| !route.uris.is_empty()) {
                return Some((route, false));
            }
        }
    }
    Some((Route { service: SOS.into(), uris: vec![surroundings.default_route()?] }, true))
}

/// Whether an `Accept` header ranks a bare PIDF-LO above HELD. Of equals, the first counts.
fn prefers_pidf(accept: &str) -> bool {
    let mut best = (0.0, false);
    for range in accept.split(',') {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let weight = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0);
        let is_pidf = name.eq_ignore_ascii_case(PIDF);
        if (is_pidf || name.eq_ignore_ascii_case(MEDIA_TYPE)) && weight > best.0 {
            best = (weight, is_pidf);
        }
    }
    best.1
}
