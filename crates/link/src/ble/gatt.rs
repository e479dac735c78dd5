//! Choosing a device's characteristics, and writing to it.

use packwatch_sdk::BleProfile;
use uuid::Uuid;

use super::backend::{Characteristic, Device, WriteKind};
use super::error::BleError;
use super::uuid::parse_uuid;

/// The MTU that every device supports, and the part of it that a write's header takes.
const MIN_MTU_BYTES: u16 = 23;
const WRITE_HEADER_BYTES: u16 = 3;

/// The two characteristics that carry a conversation. They may be one and the same.
pub(super) struct Channel {
    pub(super) profile: BleProfile,
    pub(super) notify: Characteristic,
    write: Characteristic,
}

impl Channel {
    /// Connects, and takes the first of `profiles` that the device has.
    pub(super) async fn connect(device: &mut dyn Device, profiles: &[BleProfile]) -> Result<Self, BleError> {
        let services: Vec<Uuid> = profiles.iter().filter_map(|profile| parse_uuid(&profile.service)).collect();
        let characteristics = device.connect(&services).await?;
        profiles.iter().find_map(|profile| Self::of_profile(profile, &characteristics)).ok_or_else(|| {
            let mut wanted: Vec<_> = profiles.iter().map(|profile| profile.service.to_uppercase()).collect();
            wanted.sort();
            wanted.dedup();
            BleError::NoProfile { address: device.identity().address.clone(), wanted: wanted.join(" or ") }
        })
    }

    /// Chooses by what each can do, since two may have the same UUID.
    fn of_profile(profile: &BleProfile, characteristics: &[Characteristic]) -> Option<Self> {
        let service = parse_uuid(&profile.service)?;
        let with_uuid = |uuid: &str| {
            let uuid = parse_uuid(uuid);
            characteristics.iter().filter(move |one| one.service == service && Some(one.uuid) == uuid)
        };
        let notify = with_uuid(&profile.notify).find(|one| one.can_notify)?;
        let write =
            with_uuid(&profile.write).find(|one| one.can_write_with_response || one.can_write_without_response)?;
        Some(Self { profile: profile.clone(), notify: notify.clone(), write: write.clone() })
    }

    /// Writes as the vendors' apps do: without response where that is offered.
    pub(super) async fn write(&self, device: &dyn Device, request: &[u8]) -> Result<(), BleError> {
        let kind =
            if self.write.can_write_without_response { WriteKind::WithoutResponse } else { WriteKind::WithResponse };
        let piece_bytes = self.write.mtu_bytes.unwrap_or_default().max(MIN_MTU_BYTES) - WRITE_HEADER_BYTES;
        for piece in request.chunks(piece_bytes.into()) {
            device.write(&self.write, piece, kind).await.map_err(|error| match error {
                BleError::Unpaired { .. } => error,
                _ => BleError::Lost { address: device.identity().address.clone() },
            })?;
        }
        Ok(())
    }
}
