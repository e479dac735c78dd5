//! The frames from 35F up, which Victron, Seplos and Deye have added, and whose ids some makes use for other things.

use std::ops::RangeInclusive;

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Reading, extra};

use super::dialect::{Dialect, ModelCharge};
use super::frame::{id, optional, signed, text, unsigned};

/// Frame 373 has whole kelvins, so 273.15 would add false digits and put 0 °C below freezing.
const ZERO_CELSIUS_K: f64 = 273.0;
/// Where frame 370 holds anything else, such as a name, it is not Seplos's.
const SEPLOS_CELL_MV: RangeInclusive<u16> = 1000..=5000;

const MODULE_COUNTS: [&str; 4] =
    ["modules_working", "modules_blocking_charge", "modules_blocking_discharge", "modules_offline"];
const LOCATIONS: [(u16, &str); 4] = [
    (id::LOWEST_CELL, "cell_min_location"),
    (id::HIGHEST_CELL, "cell_max_location"),
    (id::COLDEST_SENSOR, "temperature_min_location"),
    (id::HOTTEST_SENSOR, "temperature_max_location"),
];

/// The lowest and highest cell and temperature of a stack or a module.
#[derive(Clone, Copy, Default)]
pub(super) struct Extremes {
    cell_min_v: Option<f64>,
    cell_max_v: Option<f64>,
    min_c: Option<f64>,
    max_c: Option<f64>,
}

impl Extremes {
    /// Frames 361 and 200.
    pub(super) fn of_deye(data: &[u8]) -> Self {
        Self {
            cell_max_v: cell_v(data, 0),
            cell_min_v: cell_v(data, 2),
            max_c: tenths(data, 4),
            min_c: tenths(data, 6),
        }
    }

    fn of_victron(data: &[u8]) -> Self {
        let celsius = |offset| optional(data, offset).map(|kelvins| f64::from(kelvins) - ZERO_CELSIUS_K);
        Self { cell_min_v: cell_v(data, 0), cell_max_v: cell_v(data, 2), min_c: celsius(4), max_c: celsius(6) }
    }

    fn of_seplos(data: &[u8]) -> Self {
        let is_cell = |offset| data.u16_le(offset).is_some_and(|mv| SEPLOS_CELL_MV.contains(&mv));
        if !is_cell(4) || !is_cell(6) {
            return Self::default();
        }
        Self {
            max_c: tenths(data, 0),
            min_c: tenths(data, 2),
            cell_max_v: cell_v(data, 4),
            cell_min_v: cell_v(data, 6),
        }
    }

    /// The extremes of both together.
    pub(super) fn join(self, other: Self) -> Self {
        let lower = |one: Option<f64>, other| one.into_iter().chain(other).reduce(f64::min);
        let higher = |one: Option<f64>, other| one.into_iter().chain(other).reduce(f64::max);
        Self {
            cell_min_v: lower(self.cell_min_v, other.cell_min_v),
            cell_max_v: higher(self.cell_max_v, other.cell_max_v),
            min_c: lower(self.min_c, other.min_c),
            max_c: higher(self.max_c, other.max_c),
        }
    }

    /// Replaces what the reading has with those that are known.
    pub(super) fn add_to(self, reading: &mut Reading) {
        reading.extra.set_known(extra::CELL_MIN_V, self.cell_min_v);
        reading.extra.set_known(extra::CELL_MAX_V, self.cell_max_v);
        reading.temperatures_c.set_known("min", self.min_c);
        reading.temperatures_c.set_known("max", self.max_c);
    }
}

/// `frame` gives the data for an id, which is empty if that frame has not come.
pub(super) fn set_extremes<'a>(reading: &mut Reading, dialect: &Dialect, frame: impl Fn(u16) -> &'a [u8]) {
    if dialect.has_victron_frames {
        Extremes::of_victron(frame(id::EXTREMES)).add_to(reading);
    }
    // These have finer temperatures.
    if dialect.has_deye_frames {
        Extremes::of_deye(frame(id::DEYE_EXTREMES)).add_to(reading);
    } else if dialect.has_victron_frames {
        Extremes::of_seplos(frame(id::SEPLOS_EXTREMES)).add_to(reading);
    }
}

/// Adds what is too little to make a reading by itself.
pub(super) fn set_rest<'a>(reading: &mut Reading, dialect: &Dialect, frame: impl Fn(u16) -> &'a [u8]) {
    if dialect.has_deye_frames {
        for (name, count) in MODULE_COUNTS.into_iter().zip(frame(id::DEYE_MODULE_COUNTS)) {
            reading.extra.set(name, *count);
        }
    }
    if !dialect.has_victron_frames {
        return;
    }
    let charge_ah = optional(frame(id::MODEL), 4).map(f64::from);
    match dialect.model_charge {
        ModelCharge::Unknown => {}
        ModelCharge::Capacity => reading.capacity_ah = reading.capacity_ah.or(charge_ah),
        ModelCharge::Remaining => reading.remaining_ah = charge_ah,
    }
    if let Some(byte) = frame(id::CHARGE_NOW).first() {
        let is_requested = *byte != 0 || reading.extra.flag("charge_requested") == Some(true);
        reading.extra.set("charge_requested", is_requested);
    }
    for (index, name) in MODULE_COUNTS.into_iter().enumerate() {
        reading.extra.set_known(name, unsigned(frame(id::MODULE_COUNTS), 2 * index));
    }
    for (id, name) in LOCATIONS {
        reading.extra.set_known(name, text(frame(id)).map(String::from));
    }
}

fn cell_v(data: &[u8], offset: usize) -> Option<f64> {
    optional(data, offset).map(|mv| scaled(mv, 1000))
}

fn tenths(data: &[u8], offset: usize) -> Option<f64> {
    signed(data, offset).map(|raw| scaled(raw, 10))
}
