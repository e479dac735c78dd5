//! Choosing a device's characteristics, and writing to it.

use packwatch_sdk::ble::{Gatt, WriteType};

use super::backend::{Characteristic, Device, Identity, WriteKind};
use super::error::BleError;
use super::uuid::parse_uuid;

/// The MTU that every device supports, and the part of it that a write's header takes.
const MIN_MTU_BYTES: u16 = 23;
const WRITE_HEADER_BYTES: u16 = 3;

/// A connected device's characteristics, and those of them that are in use.
pub(super) struct Conversation {
    characteristics: Vec<Characteristic>,
    channel: Channel,
    is_unlocked: bool,
}

impl Conversation {
    /// Connects, and takes the first of `layouts` that the device has.
    pub(super) async fn connect(device: &mut dyn Device, layouts: &[Gatt]) -> Result<Self, BleError> {
        let mut services: Vec<_> = layouts.iter().flat_map(Gatt::services).map(|uuid| uuid.to_uppercase()).collect();
        services.sort();
        services.dedup();
        let wanted: Vec<_> = services.iter().filter_map(|service| parse_uuid(service)).collect();
        let characteristics = device.connect(&wanted).await?;
        match Channel::first_of(layouts, &characteristics) {
            Some(channel) => Ok(Self { characteristics, channel, is_unlocked: false }),
            None => {
                let Identity { address, is_local, .. } = device.identity();
                Err(BleError::NoProfile {
                    address: address.clone(),
                    wanted: services.join(" or "),
                    is_local: *is_local,
                })
            }
        }
    }

    pub(super) fn notifying(&self) -> &Characteristic {
        &self.channel.notify
    }

    pub(super) fn has_any(&self, layouts: &[Gatt]) -> bool {
        Channel::first_of(layouts, &self.characteristics).is_some()
    }

    /// Takes the first of `layouts` that the device has, if that notifies where the present one does.
    pub(super) fn change(&mut self, layouts: &[Gatt]) -> bool {
        match Channel::first_of(layouts, &self.characteristics) {
            Some(channel) if channel.notify.handle == self.channel.notify.handle => {
                self.channel = channel;
                true
            }
            _ => false,
        }
    }

    /// Writes the layout's constant once, if it has one and the device has a place for it.
    pub(super) async fn unlock(&mut self, device: &dyn Device) -> Result<(), BleError> {
        if let Some((writer, value)) = self.channel.unlock.as_ref().filter(|_| !self.is_unlocked) {
            writer.write(device, value).await?;
            self.is_unlocked = true;
        }
        Ok(())
    }

    pub(super) async fn write(&self, device: &dyn Device, request: &[u8]) -> Result<(), BleError> {
        self.channel.requests.as_ref().ok_or(BleError::NothingToWriteTo)?.write(device, request).await
    }
}

/// A layout as one device has it.
struct Channel {
    notify: Characteristic,
    requests: Option<Writer>,
    unlock: Option<(Writer, Vec<u8>)>,
}

impl Channel {
    fn first_of(layouts: &[Gatt], characteristics: &[Characteristic]) -> Option<Self> {
        layouts.iter().find_map(|layout| Self::of(layout, characteristics))
    }

    /// Chooses by what each can do, since two may have the same UUID.
    fn of(layout: &Gatt, characteristics: &[Characteristic]) -> Option<Self> {
        let find = |service: &str, uuid: &str, is_able: fn(&Characteristic) -> bool| {
            let service = parse_uuid(service)?;
            let uuid = parse_uuid(uuid)?;
            characteristics.iter().find(|one| one.service == service && one.uuid == uuid && is_able(one))
        };
        let can_write = |one: &Characteristic| one.can_write_with_response || one.can_write_without_response;

        let notify = find(&layout.service, &layout.notify, |one| one.can_notify)?.clone();
        let requests = match &layout.write {
            Some(uuid) => {
                let service = layout.write_service.as_ref().unwrap_or(&layout.service);
                Some(Writer::new(find(service, uuid, can_write)?, layout.write_type, layout.write_bytes))
            }
            None => None,
        };
        let unlock = layout.unlock.as_ref().and_then(|unlock| {
            let characteristic = find(&layout.service, &unlock.characteristic, can_write)?;
            // The response shows that it has arrived before the first request does.
            Some((Writer::new(characteristic, Some(WriteType::WithResponse), None), unlock.value.clone()))
        });
        Some(Self { notify, requests, unlock })
    }
}

/// How one characteristic is written.
struct Writer {
    characteristic: Characteristic,
    kind: WriteKind,
    piece_bytes: u16,
}

impl Writer {
    /// Without a wish, it writes as the vendors' apps do: without response where that is offered.
    fn new(characteristic: &Characteristic, wish: Option<WriteType>, write_bytes: Option<u16>) -> Self {
        let wants_response = wish == Some(WriteType::WithResponse) && characteristic.can_write_with_response;
        let has_response = wants_response || !characteristic.can_write_without_response;
        let fitting_bytes = characteristic.mtu_bytes.unwrap_or_default().max(MIN_MTU_BYTES) - WRITE_HEADER_BYTES;
        let piece_bytes = match write_bytes {
            // The stack makes a long write of what does not fit.
            Some(bytes) if has_response => bytes,
            Some(bytes) => bytes.min(fitting_bytes),
            None => fitting_bytes,
        };
        let kind = if has_response { WriteKind::WithResponse } else { WriteKind::WithoutResponse };
        Self { characteristic: characteristic.clone(), kind, piece_bytes: piece_bytes.max(1) }
    }

    async fn write(&self, device: &dyn Device, value: &[u8]) -> Result<(), BleError> {
        for piece in value.chunks(self.piece_bytes.into()) {
            device.write(&self.characteristic, piece, self.kind).await.map_err(|error| match error {
                BleError::Unpaired { .. } | BleError::Proxy(_) => error,
                _ => device.loss(),
            })?;
        }
        Ok(())
    }
}
