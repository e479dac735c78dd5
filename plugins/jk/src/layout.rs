//! Which of the three layouts a device uses. The names count slots in the frame, not cells or the model's rating.

use packwatch_sdk::wire::Wire;

use crate::frame::Frame;

/// No lithium cell reaches this, so a slot that does is not a cell voltage.
const CELL_LIMIT_MV: u16 = 6000;
/// A lost lead upsets the cells on both of its sides. More wild slots than that mean another layout.
const MAX_WILD_CELLS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    Jk02(Slots),
    /// The balancers, which send floating-point numbers.
    Jk04,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slots {
    S24,
    S32,
}

impl Layout {
    const ALL: [Self; 3] = [Self::Jk02(Slots::S32), Self::Jk02(Slots::S24), Self::Jk04];

    /// The layout in which a cell-info frame's cells add up. A BMS without cells, or with a lost lead, has none.
    pub(crate) fn proven_by(cell_info: &Frame) -> Option<Self> {
        Self::ALL.into_iter().find(|layout| match layout {
            Self::Jk02(slots) => slots.cells_are_normal(cell_info) && slots.cells_add_up(cell_info) == Some(true),
            Self::Jk04 => {
                let used = || jk04_cells_v(cell_info).filter(|cell_v| *cell_v != 0.0);
                used().all(|cell_v| (0.3..=5.5).contains(&cell_v)) && used().count() >= 2
            }
        })
    }

    /// A guess from the unused end of a cell-info frame.
    pub(crate) fn from_tail(cell_info: &Frame) -> Option<Self> {
        if cell_info[222..299].iter().all(|byte| *byte == 0) {
            return Some(Self::Jk02(Slots::S24));
        }
        (cell_info[287] == 0xFE).then_some(Self::Jk02(Slots::S32))
    }

    /// A guess from a settings frame, for a capture that holds nothing else.
    pub(crate) fn from_settings(settings: &Frame) -> Self {
        let has_overvoltage_limit = settings.u32_le(18).is_some_and(|mv| (1..CELL_LIMIT_MV.into()).contains(&mv));
        let uses_tail = settings[270..299].iter().any(|byte| *byte != 0);
        match (has_overvoltage_limit, uses_tail) {
            (false, _) => Self::Jk04,
            (true, false) => Self::Jk02(Slots::S24),
            (true, true) => Self::Jk02(Slots::S32),
        }
    }

    /// Whether the slots hold cells, however sick. A wild value among them must not cost the frame with its alarms.
    pub(crate) fn is_possible(self, cell_info: &Frame) -> bool {
        match self {
            Self::Jk02(slots) => {
                // All ones is a failed measurement, and says nothing about the layout.
                let wild = slots.cells_mv(cell_info).filter(|mv| (CELL_LIMIT_MV..u16::MAX).contains(mv));
                wild.count() <= MAX_WILD_CELLS || slots.cells_add_up(cell_info) == Some(true)
            }
            Self::Jk04 => jk04_cells_v(cell_info).filter(|cell_v| !is_jk04_cell(*cell_v)).count() <= MAX_WILD_CELLS,
        }
    }
}

impl Slots {
    pub(crate) fn count(self) -> usize {
        match self {
            Self::S24 => 24,
            Self::S32 => 32,
        }
    }

    /// Where a field that follows both per-cell lists lies, given its offset in the 24S layout.
    pub(crate) fn at(self, offset_24s: usize) -> usize {
        offset_24s + 4 * (self.count() - 24)
    }

    /// One bit for each slot that holds a cell.
    pub(crate) fn present(self, cell_info: &Frame) -> Option<u32> {
        Some(cell_info.u32_le(6 + 2 * self.count())? & (u32::MAX >> (32 - self.count())))
    }

    pub(crate) fn cells_mv(self, cell_info: &Frame) -> impl Iterator<Item = u16> {
        self.words(cell_info, 6)
    }

    pub(crate) fn leads_milliohm(self, cell_info: &Frame) -> impl Iterator<Item = u16> {
        self.words(cell_info, 16 + 2 * self.count())
    }

    fn words(self, frame: &Frame, offset: usize) -> impl Iterator<Item = u16> {
        frame[offset..][..2 * self.count()].as_chunks().0.iter().map(|word| u16::from_le_bytes(*word))
    }

    fn cells_are_normal(self, cell_info: &Frame) -> bool {
        self.cells_mv(cell_info).fold(0, u16::max) < CELL_LIMIT_MV
    }

    fn cells_add_up(self, cell_info: &Frame) -> Option<bool> {
        let pack_mv = cell_info.u32_le(self.at(118))?;
        let sum_mv: u32 = self.cells_mv(cell_info).map(u32::from).sum();
        let agrees = sum_mv.abs_diff(pack_mv) <= (pack_mv / 50).max(100);
        Some(self.present(cell_info)? != 0 && pack_mv != 0 && agrees)
    }
}

pub(crate) fn jk04_cells_v(cell_info: &Frame) -> impl Iterator<Item = f32> {
    floats(cell_info, 6)
}

pub(crate) fn jk04_leads_ohm(cell_info: &Frame) -> impl Iterator<Item = f32> {
    floats(cell_info, 102)
}

/// Whether a JK04 slot is empty or holds the voltage of a cell.
pub(crate) fn is_jk04_cell(cell_v: f32) -> bool {
    cell_v == 0.0 || (1e-4..6.0).contains(&cell_v)
}

/// A JK04 number to four decimals, which is finer than the device measures and prints without a binary tail.
///
/// NaN becomes infinity, which is as impossible and lets two reports be compared.
pub(crate) fn jk04_number(number: impl Into<f64>) -> f64 {
    let rounded = (number.into() * 1e4).round() / 1e4;
    if rounded.is_nan() { f64::INFINITY } else { rounded }
}

fn floats(frame: &Frame, offset: usize) -> impl Iterator<Item = f32> {
    frame[offset..][..4 * 24].as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes))
}
