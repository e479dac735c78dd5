//! The frames of a pack, and their ids.

use std::fmt;

use packwatch_sdk::CanId;

pub(super) const MAX_ADDRESS: u8 = 11;
pub(super) const CELL_PAGES: u8 = 7;
/// The last byte of every id of the pack at address 0.
const FIRST_SENDER: u8 = 0xF4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Status,
    CellExtremes,
    TemperatureExtremes,
    /// Sent only during an alarm.
    Alarms,
    Capacity,
    Probes,
    Faults,
    Health,
    Switches,
    /// Four cells, by the page's number from 0.
    Cells(u8),
}

impl Kind {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        use Kind::*;
        let single = [Status, CellExtremes, TemperatureExtremes, Alarms, Capacity, Probes, Faults, Health, Switches];
        single.into_iter().chain((0..CELL_PAGES).map(Cells))
    }

    /// The kind of the frame with this id, and the address of its pack.
    pub(super) fn of(id: CanId) -> Option<(Self, u8)> {
        let sender = match id {
            CanId::Standard(id) => id.to_le_bytes()[0],
            CanId::Extended(id) => id.to_le_bytes()[0],
        };
        let address = sender.checked_sub(FIRST_SENDER)?;
        Self::all().find(|kind| kind.id(address) == id).map(|kind| (kind, address))
    }

    pub(super) fn id(self, address: u8) -> CanId {
        let standard = |first: u16| CanId::Standard(first + u16::from(address));
        let extended = |first: u32| CanId::Extended(first + u32::from(address));
        match self {
            Self::Status => standard(0x2F4),
            Self::CellExtremes => standard(0x4F4),
            Self::TemperatureExtremes => standard(0x5F4),
            Self::Alarms => standard(0x7F4),
            Self::Capacity => extended(0x18F1_28F4),
            Self::Probes => extended(0x18F2_28F4),
            Self::Faults => extended(0x18F3_28F4),
            Self::Health => extended(0x18F4_28F4),
            Self::Switches => extended(0x18F5_28F4),
            Self::Cells(page) => extended(0x18E0_28F4 + (u32::from(page) << 16)),
        }
    }

    /// Boards leave out the bytes that they do not use.
    pub(super) fn min_bytes(self) -> usize {
        match self {
            Self::Alarms | Self::Faults | Self::Switches => 1,
            Self::Capacity | Self::Probes | Self::Cells(_) => 2,
            Self::TemperatureExtremes => 3,
            Self::Status | Self::Health => 4,
            Self::CellExtremes => 5,
        }
    }
}

/// As JK's sheet names it, by the id of the first pack.
impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.id(0) {
            CanId::Standard(id) => write!(formatter, "{id:X}"),
            CanId::Extended(id) => write!(formatter, "{id:X}"),
        }
    }
}
