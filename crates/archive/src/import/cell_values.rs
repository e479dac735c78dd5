//! What a row's cell voltages mean where a logger does not write them plainly.

use packwatch_model::{Reading, extra};

use super::unit::tidy;

/// A BMS whose lowest cell is above this has none that is dead or reversed.
const MIN_SOUND_V: f64 = 0.5;
/// A cell that is being balanced is no further than this share from the mean.
const MAX_BALANCING_SHARE: f64 = 0.2;

/// Whether the BMS's own lowest cell denies that any is at or below 0 V.
pub(super) fn is_lowest_sound(reading: &Reading) -> bool {
    reading.extra.number(extra::CELL_MIN_V).is_some_and(|lowest_v| lowest_v > MIN_SOUND_V)
}

/// Whether every cell is at 0 V. In a row without the cells, the BMS's own highest shows that.
pub(super) fn are_all_zero(reading: &Reading) -> bool {
    if reading.cells_v.is_empty() {
        return reading.extra.number(extra::CELL_MAX_V) == Some(0.0);
    }
    reading.cells_v.len() > 1 && reading.cells().all(|(_, voltage_v)| voltage_v == 0.0)
}

/// Turns voltages from the pack's negative end into those of the cells. A missing one leaves two cells unknown.
pub(super) fn subtract_taps(cells_v: &mut [Option<f64>]) {
    let mut below_v = Some(0.0);
    for cell_v in cells_v {
        let tap_v = *cell_v;
        *cell_v = tap_v.zip(below_v).map(|(tap_v, below_v)| tidy(tap_v - below_v));
        below_v = tap_v;
    }
}

/// LeafSpy puts a minus before a cell that is being balanced. A reversed cell is a fault, so the minus goes only if the
/// BMS's lowest cell, or else the pack's voltage, shows that there is none. Returns how many went.
pub(super) fn drop_balancing_signs(reading: &mut Reading) -> usize {
    if reading.cells().all(|(_, voltage_v)| voltage_v >= 0.0) {
        return 0;
    }
    let unsigned_sum_v: f64 = reading.cells().map(|(_, voltage_v)| voltage_v.abs()).sum();
    let mean_v = unsigned_sum_v / reading.cells().count() as f64;
    // One reversed cell takes twice its voltage off the pack's.
    let adds_up = reading.voltage_v.is_some_and(|pack_v| (pack_v - unsigned_sum_v).abs() < mean_v);
    if !is_lowest_sound(reading) && !adds_up {
        return 0;
    }
    let mut count = 0;
    for cell_v in reading.cells_v.iter_mut().flatten() {
        if (*cell_v + mean_v).abs() <= MAX_BALANCING_SHARE * mean_v {
            *cell_v = -*cell_v;
            count += 1;
        }
    }
    count
}
