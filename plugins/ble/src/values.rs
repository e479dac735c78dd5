//! Turns raw numbers into the parts of a reading, in the ways that several brands share.

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{AlarmBits, Reading, RejectReason, Rejection, Value, extra};

pub(crate) const DESIGN_CAPACITY_AH: &str = "design_capacity_ah";
pub(crate) const MANUFACTURE_DATE: &str = "manufacture_date";
pub(crate) const TIME_TO_EMPTY_S: &str = "time_to_empty_s";
pub(crate) const TIME_TO_FULL_S: &str = "time_to_full_s";
pub(crate) const WARNINGS_RAW: &str = "warnings_raw";

pub(crate) const CELL_FAULT: &str = "cell_fault";
pub(crate) const BOARD_UNDERTEMPERATURE: &str = "board_undertemperature";
pub(crate) const TEMPERATURE_SENSOR_FAULT: &str = "temperature_sensor_fault";

/// For a word of alarms in which no bit's meaning is public.
pub(crate) const UNKNOWN_ALARMS: AlarmBits = AlarmBits::new(&[]);

/// Some boards count a little past full. A higher state of charge shows that the bytes are something else.
pub(crate) const MAX_SOC_PERCENT: u16 = 150;
const MAX_CELL_MV: u16 = 5000;
const ZERO_CELSIUS_DECIKELVIN: i32 = 2731;

pub(crate) fn tenths(raw: impl Into<f64>) -> f64 {
    scaled(raw, 10)
}

pub(crate) fn hundredths(raw: impl Into<f64>) -> f64 {
    scaled(raw, 100)
}

pub(crate) fn thousandths(raw: impl Into<f64>) -> f64 {
    scaled(raw, 1000)
}

pub(crate) fn celsius(decikelvin: u16) -> f64 {
    tenths(i32::from(decikelvin) - ZERO_CELSIUS_DECIKELVIN)
}

pub(crate) fn minutes_as_s(minutes: u16) -> u32 {
    60 * u32::from(minutes)
}

/// The signed current, from its size. A size of 0 gives no negative zero.
pub(crate) fn signed(size: u16, is_discharging: bool) -> i32 {
    if is_discharging { -i32::from(size) } else { size.into() }
}

pub(crate) fn has_bit(word: impl Into<u64>, bit: u32) -> bool {
    word.into() >> bit & 1 == 1
}

pub(crate) fn u24_le(data: &[u8], offset: usize) -> Option<u32> {
    let [low, middle, high] = data.array(offset)?;
    Some(u32::from_le_bytes([low, middle, high, 0]))
}

/// Up to `count` big-endian words from `offset`, as far as `data` holds them.
pub(crate) fn words_be(data: &[u8], offset: usize, count: usize) -> impl Iterator<Item = u16> {
    (0..count).map_while(move |index| data.u16_be(offset + 2 * index))
}

/// Up to `count` little-endian words from `offset`, as far as `data` holds them.
pub(crate) fn words_le(data: &[u8], offset: usize, count: usize) -> impl Iterator<Item = u16> {
    words_be(data, offset, count).map(u16::swap_bytes)
}

/// A list of big-endian words behind a byte that counts them, and what follows it.
pub(crate) fn counted_words(data: &[u8]) -> Option<(Vec<u16>, &[u8])> {
    let (count, rest) = data.split_first()?;
    let (list, rest) = rest.split_at_checked(2 * usize::from(*count))?;
    Some((words_be(list, 0, usize::from(*count)).collect(), rest))
}

pub(crate) fn cells_v(cells_mv: impl IntoIterator<Item = u16>) -> Vec<Option<f64>> {
    cells_mv.into_iter().map(|mv| Some(thousandths(mv))).collect()
}

/// The cells in a list whose unused slots are 0. A 0 before the last cell is a measurement.
pub(crate) fn fitted_cells_v(slots_mv: impl IntoIterator<Item = u16>) -> Vec<Option<f64>> {
    let mut cells = cells_v(slots_mv);
    drop_unused_slots(&mut cells);
    cells
}

pub(crate) fn drop_unused_slots(cells_v: &mut Vec<Option<f64>>) {
    while matches!(cells_v.last(), Some(None | Some(0.0))) {
        cells_v.pop();
    }
}

/// Sets the cell at `index`, from 0. Cells before it that have not come stay gaps.
pub(crate) fn place_cell(reading: &mut Reading, index: usize, mv: u32) {
    if reading.cells_v.len() <= index {
        reading.cells_v.resize(index + 1, None);
    }
    reading.cells_v[index] = Some(thousandths(mv));
}

/// Fails if most of the words cannot be cells. One that is impossible costs only itself, as it may be a real fault.
pub(crate) fn expect_cells(cells_mv: &[u16]) -> Result<(), Rejection> {
    let impossible = cells_mv.iter().filter(|mv| **mv > MAX_CELL_MV).count();
    if cells_mv.is_empty() || 2 * impossible > cells_mv.len() {
        return Err(implausible("cell voltages"));
    }
    Ok(())
}

/// Cuts the extra of the balancing cells to the cells of the reading.
pub(crate) fn fit_balancing_cells(reading: &mut Reading) {
    let cell_count = reading.cells_v.len();
    reading.extra.retain(|name, value| match value {
        Value::PerCell(cells) if name == extra::BALANCING_CELLS => {
            cells.truncate(cell_count);
            cell_count > 0
        }
        _ => true,
    });
}

/// Sets `probe1` and the following. A probe that is `None` keeps its number free.
pub(crate) fn set_probes(reading: &mut Reading, probes_c: impl IntoIterator<Item = impl Into<Option<f64>>>) {
    for (temperature_c, number) in probes_c.into_iter().zip(1..) {
        reading.temperatures_c.set_known(format!("probe{number}"), temperature_c.into());
    }
}

/// Adds a protection to those that a table of bits has given.
pub(crate) fn add_protection(reading: &mut Reading, name: &'static str) {
    reading.protections.get_or_insert_default().insert(name);
}

/// The text up to the first NUL or line end, unless it is empty or holds other bytes, such as a filler of `FF`.
pub(crate) fn plain_text(data: &[u8]) -> Option<String> {
    let text = data.split(|byte| matches!(byte, 0 | b'\r' | b'\n')).next()?;
    let is_plain = text.iter().all(|byte| (b' '..=b'~').contains(byte));
    text.text(0, text.len()).filter(|_| is_plain)
}

pub(crate) fn date(year: u16, month: u8, day: u8) -> Option<String> {
    let is_date = (1..=12).contains(&month) && (1..=31).contains(&day);
    is_date.then(|| format!("{year}-{month:02}-{day:02}"))
}

pub(crate) fn too_short(what: &str) -> Rejection {
    Rejection::malformed(format!("the reply is too short for {what}"))
}

/// Fails unless `data` has the `length` bytes that `what` takes.
pub(crate) fn expect_length(data: &[u8], length: usize, what: &str) -> Result<(), Rejection> {
    if data.len() < length { Err(too_short(what)) } else { Ok(()) }
}

/// Fails unless `frame` ends with `end`.
pub(crate) fn expect_end(frame: &[u8], end: &[u8]) -> Result<(), Rejection> {
    if frame.ends_with(end) {
        return Ok(());
    }
    Err(Rejection::malformed("the frame does not end where its length says; bytes were lost"))
}

pub(crate) fn implausible(what: &str) -> Rejection {
    Rejection::new(RejectReason::Implausible, format!("the frame's values cannot be a battery's {what}"))
}

/// For a frame of hex digits.
pub(crate) fn broken_off() -> Rejection {
    Rejection::new(RejectReason::Truncated, "the frame's hex digits break off; a piece of it was lost")
}
