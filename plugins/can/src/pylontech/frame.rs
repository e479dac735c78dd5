//! The frames that the driver reads, and their fields' marks for "no value".

use std::time::Duration;

use packwatch_sdk::wire::Wire;

/// The frames come about once a second, from some batteries every two.
pub(super) const MAX_AGE: Duration = Duration::from_secs(5);

pub(super) mod id {
    use std::ops::Range;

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
    pub(crate) const EXTREMES: u16 = 0x373;
    pub(crate) const CAPACITY: u16 = 0x379;

    /// These only help to tell the dialect.
    pub(crate) const SIGNS: [u16; 2] = [STATUS, MODEL];
    /// Deye's, one for each module.
    pub(crate) const MODULE_ALARMS: Range<u16> = 0x110..0x150;
}

/// A frame that is part of a reading.
pub(super) struct Part {
    pub(super) id: u16,
    min_bytes: usize,
}

pub(super) const PARTS: [Part; 9] = [
    Part { id: id::NAME, min_bytes: 1 },
    Part { id: id::LIMITS, min_bytes: 6 },
    Part { id: id::CHARGE, min_bytes: 2 },
    Part { id: id::MEASUREMENTS, min_bytes: 4 },
    Part { id: id::ALARMS, min_bytes: 2 },
    Part { id: id::SMA_ALARMS, min_bytes: 4 },
    Part { id: id::REQUESTS, min_bytes: 1 },
    Part { id: id::EXTREMES, min_bytes: 8 },
    Part { id: id::CAPACITY, min_bytes: 2 },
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
        match part_of(id).map(|index| PARTS[index].min_bytes) {
            // Discover uses this id for something shorter.
            Some(min_bytes) if id == id::EXTREMES && length < min_bytes => Ok(None),
            Some(min_bytes) if !(min_bytes..=8).contains(&length) => Err(WrongLength { id, length, min_bytes }),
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
