//! The fields that the brands' layouts share. Numbers are big-endian.

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Info, Reading, set_balancing_cells};

const MAX_CELLS: u8 = 32;
const MAX_SENSORS: u8 = 16;

/// The codes that a reply to `44` has for each cell and each sensor.
pub(crate) const NORMAL: u8 = 0x00;
pub(crate) const TOO_LOW: u8 = 0x01;
pub(crate) const TOO_HIGH: u8 = 0x02;
const OTHER: u8 = 0xF0;

/// Reads fields one after another. Each gives `None` if the bytes end first.
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
}

/// The start of a reply to `44`.
pub(crate) struct Codes<'a> {
    pub(crate) cells: &'a [u8],
    pub(crate) sensors: &'a [u8],
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// At the first record of a reply, behind the flags and the address or the number of packs.
    pub(crate) fn at_record(info: &'a [u8]) -> Option<Self> {
        info.get(2..).map(Self::new)
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(crate) fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..count)
    }

    pub(crate) fn u8(&mut self) -> Option<u8> {
        self.take(1)?.u8_at(0)
    }

    pub(crate) fn u16(&mut self) -> Option<u16> {
        self.take(2)?.u16_be(0)
    }

    pub(crate) fn i16(&mut self) -> Option<i16> {
        self.take(2)?.i16_be(0)
    }

    pub(crate) fn u24(&mut self) -> Option<u32> {
        let [high, middle, low] = self.take(3)?.array(0)?;
        Some(u32::from_be_bytes([0, high, middle, low]))
    }

    /// A count, and that many words.
    pub(crate) fn words(&mut self) -> Option<Vec<u16>> {
        let count = self.u8()?;
        (0..count).map(|_| self.u16()).collect()
    }

    /// The list of cells, in millivolts.
    pub(crate) fn cells(&mut self) -> Option<Vec<u16>> {
        self.expect_count_up_to(MAX_CELLS)?;
        self.words()
    }

    /// The list of sensors.
    pub(crate) fn sensors(&mut self) -> Option<Vec<u16>> {
        self.expect_count_up_to(MAX_SENSORS)?;
        self.words()
    }

    pub(crate) fn codes(&mut self) -> Option<Codes<'a>> {
        let cells = self.bytes_up_to(MAX_CELLS)?;
        let sensors = self.bytes_up_to(MAX_SENSORS)?;
        // Where these are the cells of a reply to `42`, at least every other byte is no code.
        let known = cells.iter().filter(|code| [NORMAL, TOO_LOW, TOO_HIGH, OTHER].contains(code)).count();
        (2 * known > cells.len()).then_some(Codes { cells, sensors })
    }

    fn bytes_up_to(&mut self, limit: u8) -> Option<&'a [u8]> {
        self.expect_count_up_to(limit)?;
        let count = self.u8()?;
        self.take(count.into())
    }

    fn expect_count_up_to(&self, limit: u8) -> Option<()> {
        (1..=limit).contains(self.rest.first()?).then_some(())
    }
}

pub(crate) fn cells_v<T: Into<f64>>(millivolts: impl IntoIterator<Item = T>) -> Vec<Option<f64>> {
    millivolts.into_iter().map(|cell| Some(scaled(cell, 1000))).collect()
}

/// Degrees Celsius from tenths of a kelvin, where the brands disagree on `freezing`.
pub(crate) fn celsius(raw: impl Into<i32>, freezing: i32) -> f64 {
    scaled(raw.into() - freezing, 10)
}

/// The name of a sensor in a list that has the probes first, and then the two in `last`.
pub(crate) fn sensor_name(index: usize, count: usize, last: [&str; 2]) -> String {
    match count - index {
        2 if count > 2 => last[0].into(),
        1 if count > 2 => last[1].into(),
        _ => format!("probe{}", index + 1),
    }
}

/// The state of charge, to a tenth, of a pack that does not send it.
pub(crate) fn charge_percent(remaining_ah: f64, capacity_ah: f64) -> Option<f64> {
    (capacity_ah > 0.0).then(|| (1000.0 * remaining_ah / capacity_ah).round() / 10.0)
}

pub(crate) fn is_set(bits: impl Into<u16>, bit: u32) -> bool {
    bits.into() >> bit & 1 == 1
}

/// `mask` has cell 1 in its lowest bit.
pub(crate) fn set_balancing(reading: &mut Reading, mask: u16, cell_count: usize) {
    reading.balancing = Some(mask != 0);
    set_balancing_cells(reading, mask.into(), cell_count.min(16));
}

/// Whether `field` is printable up to its padding of NULs.
pub(crate) fn is_text(field: &[u8]) -> bool {
    field.iter().take_while(|byte| **byte != 0).all(|byte| matches!(byte, b' '..=b'~'))
}

/// The reply to `51` of Pylontech and Seplos.
pub(crate) struct Identity {
    model: String,
    version: [u8; 2],
    /// Each brand has its own use for this.
    pub(crate) text: Option<String>,
}

impl Identity {
    pub(crate) const BYTES: usize = 32;

    pub(crate) fn parse(info: &[u8]) -> Option<Self> {
        let model = info.text(0, 10).filter(|model| is_text(model.as_bytes()))?;
        Some(Self { model, version: info.array(10)?, text: info.text(12, 20) })
    }

    pub(crate) fn set_model_and_version(&self, info: &mut Info) {
        let [major, minor] = self.version;
        info.model = Some(self.model.clone());
        info.firmware_version = Some(format!("{major}.{minor}"));
    }
}
