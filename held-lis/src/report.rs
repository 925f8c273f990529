//! What a handset or a network says about where a device is.

use std::time::SystemTime;

use esrp_pidf_lo::Location;
use serde::{Deserialize, Serialize};

use crate::DeviceIdentity;

/// One measurement of one device.
///
/// Its JSON is stored, so later versions must read it: the location is PIDF-LO text, and the time
/// is in RFC 3339.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The names of the device.
    pub devices: Vec<DeviceIdentity>,
    /// `None` where the sender has no fix.
    #[serde(with = "pidf_lo")]
    pub location: Option<Location>,
    /// Who measured.
    pub source: Source,
    /// When.
    #[serde(with = "rfc3339")]
    pub measured: SystemTime,
}

impl Report {
    /// What `source` found at the time `measured`.
    pub fn new(
        devices: Vec<DeviceIdentity>,
        location: Option<Location>,
        source: Source,
        measured: SystemTime,
    ) -> Self {
        Self { devices, location, source, measured }
    }
}

/// Where the LIS has a location from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Source {
    /// The table of fixed devices.
    Wiremap,
    /// The handset.
    Aml,
    /// The radio network.
    Radio,
    /// The table of cells.
    Cell,
}

impl Source {
    /// The name in lower case, as in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Wiremap => "wiremap",
            Self::Aml => "aml",
            Self::Radio => "radio",
            Self::Cell => "cell",
        }
    }
}

mod pidf_lo {
    use esrp_pidf_lo::{Location, Presence};
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    pub(super) fn serialize<S: Serializer>(
        at: &Option<Location>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        let document = |at| Presence::new("pres:device@lis.invalid", [at]).to_xml();
        at.clone().map(document).serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Option<Location>, D::Error> {
        let Some(text) = Option::<String>::deserialize(from)? else { return Ok(None) };
        let presence = Presence::parse(text.as_bytes()).map_err(de::Error::custom)?;
        Ok(presence.into_locations().into_iter().next())
    }
}

mod rfc3339 {
    use std::time::SystemTime;

    use jiff::Timestamp;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub(super) fn serialize<S: Serializer>(time: &SystemTime, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&Timestamp::try_from(*time).map_err(ser::Error::custom)?)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SystemTime, D::Error> {
        let time: Timestamp = String::deserialize(from)?.parse().map_err(de::Error::custom)?;
        SystemTime::try_from(time).map_err(de::Error::custom)
    }
}
