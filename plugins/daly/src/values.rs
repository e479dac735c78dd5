//! What each command's reply adds to a reading.

use packwatch_sdk::wire::{NoValue, Wire, scaled};
use packwatch_sdk::{Reading, extra, set_balancing_cells};

use crate::faults;
use crate::frame::*;

const MAX_BURST_FRAMES: u8 = 16;
const CELLS_PER_FRAME: u8 = 3;
const PROBES_PER_FRAME: u8 = 7;
const MAX_CELLS: u8 = MAX_BURST_FRAMES * CELLS_PER_FRAME;
/// The specification allows three frames.
const MAX_PROBES: u8 = 3 * PROBES_PER_FRAME;
const ZERO_AMPERES: i32 = 30_000;
const STATES: [&str; 3] = ["idle", "charging", "discharging"];

/// What command 94 says the board has.
#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub(crate) cells: u8,
    pub(crate) probes: u8,
}

/// How many frames of the answer to `CELLS` or `PROBES` hold values.
pub(crate) fn burst_length(command: u8, counts: Option<Counts>) -> u8 {
    let needed = match command {
        CELLS => possible_cell_count(counts).map(|cells| cells.div_ceil(CELLS_PER_FRAME)),
        _ => possible_probe_count(counts).map(|probes| probes.div_ceil(PROBES_PER_FRAME)),
    };
    needed.unwrap_or(MAX_BURST_FRAMES).clamp(1, MAX_BURST_FRAMES)
}

/// The board's own count, or else the number of the last cell that is not zero.
pub(crate) fn cell_count(reading: &Reading, counts: Option<Counts>) -> usize {
    let filled = || reading.cells_v.iter().rposition(|cell_v| *cell_v > Some(0.0)).map_or(0, |last| last + 1);
    possible_cell_count(counts).map_or_else(filled, usize::from)
}

/// An impossible count must not hide the cells.
fn possible_cell_count(counts: Option<Counts>) -> Option<u8> {
    counts.map(|counts| counts.cells).filter(|cells| (1..=MAX_CELLS).contains(cells))
}

fn possible_probe_count(counts: Option<Counts>) -> Option<u8> {
    counts.map(|counts| counts.probes).filter(|probes| *probes <= MAX_PROBES)
}

/// `part` is the frame's place in its burst, from 0.
pub(crate) fn decode(message: Message, part: u8, counts: Option<Counts>, reading: &mut Reading) {
    let data = message.data;
    match message.command {
        POWER => {
            reading.voltage_v = data.u16_be(0).map(|raw| scaled(raw, 10));
            reading.current_a = data.u16_be(4).map(|raw| scaled(ZERO_AMPERES - i32::from(raw), 10));
            reading.soc_percent = data.u16_be(6).map(|raw| scaled(raw, 10));
            reading.extra.set_known("second_voltage_v", data.u16_be(2).unless(0).map(|raw| scaled(raw, 10)));
        }
        CELL_EXTREMES => {
            reading.extra.set_known(extra::CELL_MAX_V, data.u16_be(0).map(|mv| scaled(mv, 1000)));
            reading.extra.set_known(extra::CELL_MIN_V, data.u16_be(3).map(|mv| scaled(mv, 1000)));
        }
        TEMPERATURE_EXTREMES => {
            reading.temperatures_c.set_known("max", temperature_c(data[0], 1, counts));
            reading.temperatures_c.set_known("min", temperature_c(data[2], 1, counts));
        }
        MOSFETS => {
            reading.extra.set("state", STATES.get(usize::from(data[0])).copied().unwrap_or("unknown"));
            reading.extra.set(extra::CHARGING, data[0] == 1);
            reading.charge_enabled = Some(data[1] != 0);
            reading.discharge_enabled = Some(data[2] != 0);
            reading.remaining_ah = data.u32_be(4).map(|mah| scaled(mah, 1000));
        }
        COUNTS => {
            reading.suspect |= possible_cell_count(counts).is_none() || possible_probe_count(counts).is_none();
            reading.extra.set("charger_connected", data[2] != 0);
            reading.extra.set("load_connected", data[3] != 0);
            reading.extra.set("digital_inputs", data[4] & 0xF);
            reading.extra.set("digital_outputs", data[4] >> 4);
            reading.cycles = data.u16_be(5).map(u32::from);
        }
        CELLS => set_cells(reading, &data, part, counts),
        PROBES => {
            for (raw, number) in data[1..].iter().zip(part * PROBES_PER_FRAME + 1..) {
                reading.temperatures_c.set_known(format!("probe{number}"), temperature_c(*raw, number, counts));
            }
        }
        BALANCING => set_balancing(reading, u64::from_le_bytes(data), cell_count(reading, counts)),
        FAULTS => faults::set(reading, u64::from_le_bytes(data)),
        _ => {}
    }
}

/// Frames get lost, so each has its own place, and the cells of a lost one are gaps.
fn set_cells(reading: &mut Reading, data: &[u8], part: u8, counts: Option<Counts>) {
    let slots = burst_length(CELLS, counts).max(part + 1) * CELLS_PER_FRAME;
    if reading.cells_v.len() < usize::from(slots) {
        reading.cells_v.resize(slots.into(), None);
    }
    let first = usize::from(part * CELLS_PER_FRAME);
    for (cell_v, offset) in reading.cells_v[first..].iter_mut().zip([1, 3, 5]) {
        *cell_v = data.u16_be(offset).map(|mv| scaled(mv, 1000));
    }
}

fn set_balancing(reading: &mut Reading, mask: u64, cell_count: usize) {
    if cell_count > 0 {
        reading.balancing = Some(mask & ((1 << cell_count) - 1) != 0);
        set_balancing_cells(reading, mask, cell_count);
    }
}

/// `None` unless the board has probe `number`. Without a count, only its zero tells a spare place from -40 °C.
fn temperature_c(raw: u8, number: u8, counts: Option<Counts>) -> Option<f64> {
    let is_fitted = possible_probe_count(counts).map_or(raw != 0, |probes| number <= probes);
    is_fitted.then(|| f64::from(raw) - 40.0)
}
