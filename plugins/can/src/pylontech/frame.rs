//! The frames that the driver reads, and their fields' marks for "no value".

use std::time::Duration;

use packwatch_sdk::wire::Wire;

/// The frames come about once a second, from some batteries every two.
pub(super) const MAX_AGE: Duration = Duration::from_secs(5);

pub(super) mod id {
    pub(crate) const LIMITS: u16 = 0x351;
    /// Sent by LG and Discover.
    pub(crate) const STATUS: u16 = 0x354;
    pub(crate) const CHARGE: u16 = 0x355;
    pub(crate) const MEASUREMENTS: u16 = 0x356;
    pub(crate) const ALARMS: u16 = 0x359;
    pub(crate) const SMA_ALARMS: u16 = 0x35A;
    pub(crate) const REQUESTS: u16 = 0x35C;
    pub(crate) const NAME: u16 = 0x35E;
    pub(crate) const MODEL: u16 = 0x35F;
    pub(crate) const CHARGE_NOW: u16 = 0x360;
    pub(crate) const DEYE_EXTREMES: u16 = 0x361;
    pub(crate) const DEYE_MODULE_COUNTS: u16 = 0x364;
    pub(crate) const SEPLOS_EXTREMES: u16 = 0x370;
    pub(crate) const MODULE_COUNTS: u16 = 0x372;
    pub(crate) const EXTREMES: u16 = 0x373;
    pub(crate) const LOWEST_CELL: u16 = 0x374;
    pub(crate) const HIGHEST_CELL: u16 = 0x375;
    pub(crate) const COLDEST_SENSOR: u16 = 0x376;
    pub(crate) const HOTTEST_SENSOR: u16 = 0x377;
    pub(crate) const CAPACITY: u16 = 0x379;
    pub(crate) const PRODUCT: u16 = 0x382;

    /// These only help to tell the dialect and the model.
    pub(crate) const SIGNS: [u16; 2] = [STATUS, PRODUCT];
}

/// A frame that is part of a reading.
pub(super) struct Part {
    pub(super) id: u16,
    min_bytes: usize,
    /// Whether some makes use the id for something else, so that another length is no fault.
    is_reused: bool,
}

const fn common(id: u16, min_bytes: usize) -> Part {
    Part { id, min_bytes, is_reused: false }
}

const fn reused(id: u16, min_bytes: usize) -> Part {
    Part { id, min_bytes, is_reused: true }
}

pub(super) const PARTS: [Part; 19] = [
    common(id::NAME, 1),
    common(id::LIMITS, 6),
    common(id::CHARGE, 2),
    common(id::MEASUREMENTS, 4),
    common(id::ALARMS, 2),
    common(id::SMA_ALARMS, 4),
    common(id::REQUESTS, 1),
    common(id::CAPACITY, 2),
    reused(id::MODEL, 4),
    reused(id::CHARGE_NOW, 1),
    reused(id::DEYE_EXTREMES, 8),
    reused(id::DEYE_MODULE_COUNTS, 4),
    reused(id::SEPLOS_EXTREMES, 8),
    reused(id::MODULE_COUNTS, 8),
    reused(id::EXTREMES, 8),
    reused(id::LOWEST_CELL, 1),
    reused(id::HIGHEST_CELL, 1),
    reused(id::COLDEST_SENSOR, 1),
    reused(id::HOTTEST_SENSOR, 1),
];
pub(super) const NAME_PART: usize = 0;

/// A frame of the battery, of a length that makes sense.
pub(super) struct Frame {
    pub(super) id: u16,
    pub(super) data: Vec<u8>,
    pub(super) received: Duration,
}

#[derive(Debug, thiserror::Error)]
#[error("frame {id:X} has {length} bytes, not {min_bytes} to 8")]
pub(super) struct WrongLength {
    id: u16,
    length: usize,
    min_bytes: usize,
}

impl Frame {
    /// `None` for a frame that the driver does not read.
    pub(super) fn new(id: u16, data: &[u8], received: Duration) -> Result<Option<Self>, WrongLength> {
        let length = data.len();
        match part_of(id).map(|index| &PARTS[index]) {
            Some(&Part { min_bytes, is_reused, .. }) if !(min_bytes..=8).contains(&length) => {
                if is_reused {
                    Ok(None)
                } else {
                    Err(WrongLength { id, length, min_bytes })
                }
            }
            None if !id::SIGNS.contains(&id) => Ok(None),
            _ => Ok(Some(Self { id, data: data.into(), received })),
        }
    }

    pub(super) fn part(&self) -> Option<usize> {
        part_of(self.id)
    }
}

/// The index in [`PARTS`].
pub(super) fn part_of(id: u16) -> Option<usize> {
    PARTS.iter().position(|part| part.id == id)
}

/// `FFFF` marks the field as not available.
pub(super) fn unsigned(data: &[u8], offset: usize) -> Option<u16> {
    data.u16_le(offset).filter(|raw| *raw != u16::MAX)
}

/// `8000` marks the field as not available.
pub(super) fn signed(data: &[u8], offset: usize) -> Option<i16> {
    data.i16_le(offset).filter(|raw| *raw != i16::MIN)
}

/// A field that may be mere padding.
pub(super) fn optional(data: &[u8], offset: usize) -> Option<u16> {
    unsigned(data, offset).filter(|raw| *raw != 0)
}

/// The text up to the first byte that is not printable. Some makes put a version or a code behind it.
pub(super) fn text(data: &[u8]) -> Option<&str> {
    let length = data.iter().take_while(|byte| matches!(byte, b' '..=b'~')).count();
    let text = str::from_utf8(&data[..length]).ok()?.trim();
    (!text.is_empty()).then_some(text)
}
