//! Matching a device against the file and the edits together.

use std::net::IpAddr;

use esrp_pidf_lo::Location;
use ipnet::IpNet;

use super::edits::Overlay;
use super::id::{Home, Id};
use super::place::Place;
use super::{Kind, Wiremap};
use crate::DeviceIdentity;
use crate::number::Number;

pub(super) struct View<'a> {
    pub(super) file: &'a Wiremap,
    pub(super) edits: &'a Overlay,
}

impl<'a> View<'a> {
    pub(super) fn find(&self, device: &DeviceIdentity) -> Option<Location> {
        let by_number = || self.by_number(device.number()?, true);
        match device {
            DeviceIdentity::Ip(address) => self.longest_prefix(address.to_canonical()),
            DeviceIdentity::Mac(octets) => self.entry(&Id::Mac(*octets)),
            DeviceIdentity::Uri(uri) => {
                let by_extension = || self.entry(&Id::of_extension(uri)?);
                let own = Id::of_uri(uri).and_then(|id| self.entry(&id));
                own.or_else(by_number).or_else(by_extension)
            }
            _ => by_number(),
        }?
        .location()
    }

    /// The place of this very id, and not of a subnet or a number that covers it.
    pub(super) fn entry(&self, id: &Id) -> Option<Place<'a>> {
        if let Id::Number(number) = id {
            return self.by_number(*number, false);
        }
        let home = id.home();
        match self.edits.at(&home).next() {
            Some(edit) => edit.place(),
            None => {
                self.file.at(&home).find(|record| record.id == id.to_string()).map(|it| it.place)
            }
        }
    }

    fn longest_prefix(&self, address: IpAddr) -> Option<Place<'a>> {
        let mut lengths: Vec<u8> = (self.file.tables.keys().chain(self.edits.kinds()))
            .filter_map(|kind| match *kind {
                Kind::Subnet { is_v6, length } if is_v6 == address.is_ipv6() => Some(length),
                _ => None,
            })
            .collect();
        lengths.sort_unstable();
        lengths.dedup();
        lengths
            .into_iter()
            .rev()
            .find_map(|length| self.entry(&Id::Net(IpNet::new(address, length).ok()?.trunc())))
    }

    /// Entries for the number itself count first, and SIP URIs with it only if there are none.
    fn by_number(&self, number: Number, or_in_uris: bool) -> Option<Place<'a>> {
        let home = Home::Numbers(number.bucket());
        let edited = (self.edits.at(&home))
            .filter(|edit| edit.id.number().is_some_and(|it| it.matches(&number)))
            .filter_map(|edit| Some((matches!(edit.id, Id::Uri(_)), edit.place()?)));
        let filed = self.file.at(&home).filter_map(|record| {
            let own = Number::parse(record.id).filter(|it| it.matches(&number))?;
            let is_uri = record.id.starts_with("sip:");
            let id = if is_uri { Id::Uri(record.id.into()) } else { Id::Number(own) };
            let is_replaced = self.edits.at(&home).any(|edit| edit.id.is(&id));
            (!is_replaced).then_some((is_uri, record.place))
        });
        let (uris, numbers): (Vec<_>, Vec<_>) =
            edited.chain(filed).partition(|(is_uri, _)| *is_uri);
        let candidates = if numbers.is_empty() && or_in_uris { uris } else { numbers };
        let (_, place) = *candidates.first()?;
        candidates.iter().all(|(_, other)| *other == place).then_some(place)
    }
}
