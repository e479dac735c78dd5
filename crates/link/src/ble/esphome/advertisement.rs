//! Reads advertisements as they are on the air (Bluetooth Core Specification Supplement, part A), and remembers of each
//! device what a connection needs.

use std::collections::HashMap;

use uuid::Uuid;

use super::proto::RawAdvertisement;
use crate::ble::advertisement::Advertisement;
use crate::ble::uuid::short_uuid;

/// Phones change their address every few minutes, so the device that was heard longest ago makes room.
const MAX_SIGHTINGS: usize = 512;
const MAX_ADDRESS: u64 = 0xFFFF_FFFF_FFFF;

/// The devices that a proxy has heard, by address.
#[derive(Default)]
pub(super) struct Sightings {
    devices: HashMap<u64, Sighting>,
    count: u64,
}

#[derive(Clone, Default)]
pub(super) struct Sighting {
    /// Public or random. A connection to the wrong kind is never answered.
    pub(super) address_type: u32,
    /// The best of its names. An advertisement may have a shortened one, and the scan response the whole.
    pub(super) name: Option<String>,
    is_name_complete: bool,
    /// The count of advertisements at its last.
    heard_at: u64,
}

impl Sightings {
    pub(super) fn get(&self, address: u64) -> Option<&Sighting> {
        self.devices.get(&address)
    }

    /// What an advertisement or a scan response says. What follows a damaged structure is left out.
    pub(super) fn handle(&mut self, raw: &RawAdvertisement) -> Option<Advertisement> {
        if !(1..=MAX_ADDRESS).contains(&raw.address) {
            return None;
        }
        let mut heard = Advertisement {
            address: address_text(raw.address),
            rssi_dbm: raw.rssi_dbm.try_into().ok()?,
            ..Advertisement::default()
        };
        let sighting = self.entry(raw.address);
        sighting.address_type = raw.address_type;
        for (kind, data) in structures(&raw.data) {
            match kind {
                0x02 | 0x03 => heard.services.extend(uuids(data, 2)),
                0x04 | 0x05 => heard.services.extend(uuids(data, 4)),
                0x06 | 0x07 => heard.services.extend(uuids(data, 16)),
                0x08 => sighting.handle_name(data, false),
                0x09 => sighting.handle_name(data, true),
                0x16 => heard.service_data.extend(uuids(data, 2).next()),
                0x20 => heard.service_data.extend(uuids(data, 4).next()),
                0x21 => heard.service_data.extend(uuids(data, 16).next()),
                0xFF => {
                    if let Some((company, rest)) = data.split_first_chunk() {
                        heard.manufacturer_data.insert(u16::from_le_bytes(*company), rest.into());
                    }
                }
                _ => {}
            }
        }
        heard.name.clone_from(&sighting.name);
        Some(heard)
    }

    fn entry(&mut self, address: u64) -> &mut Sighting {
        if self.devices.len() >= MAX_SIGHTINGS && !self.devices.contains_key(&address) {
            let oldest = self.devices.values().map(|sighting| sighting.heard_at).min();
            self.devices.retain(|_, sighting| Some(sighting.heard_at) != oldest);
        }
        self.count += 1;
        let sighting = self.devices.entry(address).or_default();
        sighting.heard_at = self.count;
        sighting
    }
}

impl Sighting {
    fn handle_name(&mut self, data: &[u8], is_complete: bool) {
        // Some modules pad their name with NULs.
        let text = data.split(|byte| *byte == 0).next().unwrap_or_default();
        if !text.is_empty() && (is_complete || !self.is_name_complete) {
            self.name = Some(String::from_utf8_lossy(text).into());
            self.is_name_complete = is_complete;
        }
    }
}

/// The type and the data of each structure. Zeros may stand between an advertisement and its scan response.
fn structures(mut rest: &[u8]) -> Vec<(u8, &[u8])> {
    let mut found = Vec::new();
    while let Some((length, tail)) = rest.split_first()
        && let Some((structure, tail)) = tail.split_at_checked(usize::from(*length))
    {
        if let Some((kind, data)) = structure.split_first() {
            found.push((*kind, data));
        }
        rest = tail;
    }
    found
}

/// Little-endian UUIDs of `size_bytes` each.
fn uuids(data: &[u8], size_bytes: usize) -> impl Iterator<Item = Uuid> {
    data.chunks_exact(size_bytes).map(move |bytes| {
        let number = bytes.iter().rev().fold(0, |number, byte| number << 8 | u128::from(*byte));
        if size_bytes == 16 { Uuid::from_u128(number) } else { short_uuid(number as u32) }
    })
}

fn address_text(address: u64) -> String {
    let octets: Vec<_> = address.to_be_bytes()[2..].iter().map(|octet| format!("{octet:02X}")).collect();
    octets.join(":")
}

pub(super) fn address_number(text: &str) -> Option<u64> {
    u64::from_str_radix(&text.replace(':', ""), 16).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn raw(address: u64, data: &str) -> RawAdvertisement {
        RawAdvertisement { address, rssi_dbm: -71, address_type: 1, data: hex::decode(data.replace(' ', "")).unwrap() }
    }

    #[test]
    fn each_kind_of_structure_is_read() {
        let data = "020106 0503e0ffe7fe 050578563412 1107 9ecadc240ee5a9e093f3a3b50100406e 0000 \
                    0516333301 02 05ffe1021002 0609 4a4b2d3100";
        let heard = Sightings::default().handle(&raw(0x0A47_8C01_02F3, data)).unwrap();
        assert_eq!(heard.address, "0A:47:8C:01:02:F3");
        assert_eq!(address_number(&heard.address), Some(0x0A47_8C01_02F3));
        assert_eq!(heard.name.as_deref(), Some("JK-1"));
        assert_eq!(heard.rssi_dbm, -71);
        let services: Vec<_> = heard.services.iter().map(Uuid::to_string).collect();
        let expected = [
            "0000ffe0-0000-1000-8000-00805f9b34fb",
            "0000fee7-0000-1000-8000-00805f9b34fb",
            "12345678-0000-1000-8000-00805f9b34fb",
            "6e400001-b5a3-f393-e0a9-e50e24dcca9e",
        ];
        assert_eq!(services, expected);
        assert_eq!(heard.service_data, [short_uuid(0x3333)]);
        assert_eq!(Vec::from_iter(heard.manufacturer_data), [(0x02E1, vec![0x10, 0x02])]);
    }

    #[test]
    fn damage_costs_only_what_follows_it() {
        let heard = Sightings::default().handle(&raw(1, "02ffe1 0403e0ffe7 09094a4b")).unwrap();
        assert_eq!(heard.services, [short_uuid(0xFFE0)]);
        assert!(heard.name.is_none() && heard.manufacturer_data.is_empty());
        assert!(Sightings::default().handle(&raw(0, "")).is_none());
        assert!(Sightings::default().handle(&raw(1 << 48, "")).is_none());
    }

    #[test]
    fn a_complete_name_outlasts_a_shortened_one() {
        let mut sightings = Sightings::default();
        let names =
            ["03084a4b", "05094a4b2d31", "03084a4b", ""].map(|data| sightings.handle(&raw(1, data)).unwrap().name);
        assert_eq!(names.map(Option::unwrap), ["JK", "JK-1", "JK-1", "JK-1"]);
    }

    #[test]
    fn passers_by_do_not_crowd_out_a_device_that_keeps_advertising() {
        let mut sightings = Sightings::default();
        sightings.handle(&raw(1, "03094a4b"));
        for passer_by in 2..1000 {
            sightings.handle(&raw(passer_by, ""));
            sightings.handle(&raw(1, ""));
        }
        assert_eq!(sightings.devices.len(), MAX_SIGHTINGS);
        assert_eq!(sightings.get(1).unwrap().name.as_deref(), Some("JK"));
        assert!(sightings.get(2).is_none());
    }
}
