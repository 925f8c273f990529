//! The `locationRequest` message (RFC 5985 §5.1).

use std::time::Duration;

use esrp_pidf_lo::xml::escape;
use esrp_pidf_lo::{CivicAddress, Location};

use crate::{DeviceIdentity, route};

/// A HELD `locationRequest`. The default asks for the sender's own location, of any type.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LocationRequest {
    /// How long the LIS may take.
    pub response_time: Option<ResponseTime>,
    /// The types wanted, most wanted first. Empty means any.
    pub types: Vec<LocationType>,
    /// Whether an error is better than other types than those wanted.
    pub exact: bool,
    /// The device to locate. Empty means the sender.
    pub device: Vec<DeviceIdentity>,
    /// The service URN to get routing information for (RFC 7840).
    pub routing: Option<String>,
}

/// How long a LIS may take (RFC 5985 §6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResponseTime {
    /// At once, and good enough to choose a PSAP.
    EmergencyRouting,
    /// As long as it takes to get a location that responders can be sent to.
    EmergencyDispatch,
    /// No longer than this, in whole milliseconds.
    Within(Duration),
}

/// A form in which a LIS gives a location (RFC 5985 §6.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LocationType {
    /// A shape.
    Geodetic,
    /// An address.
    Civic,
    /// A URI that can be dereferenced later.
    LocationUri,
}

impl LocationType {
    /// The part of a location that is of this type, if it has one. A floor or a room alone is no
    /// address: it refines the shape, and unless `exact` stays with it (RFC 5491, rule 6).
    pub fn part_of(self, location: &Location, exact: bool) -> Option<Location> {
        let mut part = location.clone();
        let is_address = part.civic.as_ref().is_some_and(is_address);
        match self {
            Self::Geodetic if part.shape.is_some() => {
                part.civic = part.civic.filter(|_| !is_address && !exact);
            }
            Self::Civic if is_address => (part.shape, part.confidence) = (None, None),
            _ => return None,
        }
        Some(part)
    }
}

fn is_address(civic: &CivicAddress) -> bool {
    let indoors = ["BLD", "FLR", "UNIT", "ROOM", "SEAT", "LOC", "PLC"];
    civic.fields().any(|field| field.namespace().is_none() && !indoors.contains(&field.name()))
}

impl LocationRequest {
    /// Asks for a shape or an address, quickly enough to route a call on.
    pub fn emergency_routing() -> Self {
        let request =
            Self { response_time: Some(ResponseTime::EmergencyRouting), ..Self::default() };
        request.with_types([LocationType::Geodetic, LocationType::Civic])
    }

    /// Sets the types wanted.
    #[must_use]
    pub fn with_types(self, types: impl IntoIterator<Item = LocationType>) -> Self {
        Self { types: types.into_iter().collect(), ..self }
    }

    /// Sets the device to locate.
    #[must_use]
    pub fn with_device(self, identities: impl IntoIterator<Item = DeviceIdentity>) -> Self {
        Self { device: identities.into_iter().collect(), ..self }
    }

    /// Asks where calls for a service go.
    #[must_use]
    pub fn with_routing(self, service: impl Into<String>) -> Self {
        Self { routing: Some(service.into()), ..self }
    }

    /// The message in UTF-8.
    pub fn to_xml(&self) -> String {
        let mut out = String::with_capacity(384);
        out.push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        out.push_str("<locationRequest xmlns=\"urn:ietf:params:xml:ns:geopriv:held\"");
        if let Some(time) = self.response_time {
            let time = match time {
                ResponseTime::EmergencyRouting => "emergencyRouting",
                ResponseTime::EmergencyDispatch => "emergencyDispatch",
                ResponseTime::Within(time) => &time.as_millis().to_string(),
            };
            out.extend([" responseTime=\"", time, "\""]);
        }
        let names = self.types.iter().map(|kind| match kind {
            LocationType::Geodetic => "geodetic",
            LocationType::Civic => "civic",
            LocationType::LocationUri => "locationURI",
        });
        let types =
            if self.types.is_empty() { "any" } else { &names.collect::<Vec<_>>().join(" ") };
        let exact = if self.exact { "true" } else { "false" };
        out.extend(["><locationType exact=\"", exact, "\">", types, "</locationType>"]);
        DeviceIdentity::write_all(&self.device, &mut out);
        if let Some(service) = &self.routing {
            out.extend(["<requestRoutingInformation xmlns=\"", route::NAMESPACE]);
            out.extend(["\" service=\"", &escape(service), "\"/>"]);
        }
        out.push_str("</locationRequest>");
        out
    }
}
