//! A device's services, as a proxy lists them.

use uuid::Uuid;

use super::proto;
use crate::ble::backend::Characteristic;
use crate::ble::uuid::short_uuid;

/// A battery has a few. Those of the wanted services beyond this many are left out.
const MAX_CHARACTERISTICS: usize = 256;
/// The most that Bluetooth allows.
const MAX_MTU_BYTES: u32 = 517;

const WRITE_WITHOUT_RESPONSE: u32 = 0x04;
const WRITE: u32 = 0x08;
const NOTIFY: u32 = 0x10;
const INDICATE: u32 = 0x20;

/// The Client Characteristic Configuration Descriptor, and its values.
const CCCD: u32 = 0x2902;
const NOTIFICATIONS_ON: [u8; 2] = [1, 0];
const INDICATIONS_ON: [u8; 2] = [2, 0];

/// The characteristics of the wanted services. A [`Characteristic::handle`] is a place in `attributes`.
#[derive(Default)]
pub(super) struct GattTable {
    pub(super) characteristics: Vec<Characteristic>,
    pub(super) attributes: Vec<Attribute>,
}

#[derive(Clone, Copy)]
pub(super) struct Attribute {
    pub(super) handle: u32,
    /// Some modules have none, and notify unasked.
    pub(super) cccd: Option<Cccd>,
}

/// The write that makes a characteristic send its values.
#[derive(Clone, Copy)]
pub(super) struct Cccd {
    pub(super) handle: u32,
    pub(super) value: [u8; 2],
}

impl GattTable {
    pub(super) fn add(&mut self, services: &[proto::Service], wanted: &[Uuid], mtu_bytes: u32) {
        let mtu_bytes = Some(mtu_bytes.min(MAX_MTU_BYTES) as u16).filter(|mtu_bytes| *mtu_bytes > 0);
        for service in services {
            let service_uuid = uuid(&service.uuid, service.short_uuid);
            if !wanted.contains(&service_uuid) {
                continue;
            }
            let room = MAX_CHARACTERISTICS - self.attributes.len();
            for listed in service.characteristics.iter().take(room) {
                self.characteristics.push(Characteristic {
                    handle: self.attributes.len(),
                    service: service_uuid,
                    uuid: uuid(&listed.uuid, listed.short_uuid),
                    can_notify: listed.properties & (NOTIFY | INDICATE) != 0,
                    can_write_with_response: listed.properties & WRITE != 0,
                    can_write_without_response: listed.properties & WRITE_WITHOUT_RESPONSE != 0,
                    mtu_bytes,
                });
                self.attributes.push(Attribute { handle: listed.handle, cccd: cccd(listed) });
            }
        }
    }
}

fn cccd(characteristic: &proto::Characteristic) -> Option<Cccd> {
    let mut descriptors = characteristic.descriptors.iter();
    let descriptor =
        descriptors.find(|descriptor| uuid(&descriptor.uuid, descriptor.short_uuid) == short_uuid(CCCD))?;
    let value = if characteristic.properties & NOTIFY != 0 { NOTIFICATIONS_ON } else { INDICATIONS_ON };
    Some(Cccd { handle: descriptor.handle, value })
}

fn uuid(halves: &[u64], short: u32) -> Uuid {
    match *halves {
        [high, low] if short == 0 => Uuid::from_u64_pair(high, low),
        _ => short_uuid(short),
    }
}
