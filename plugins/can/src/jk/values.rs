//! What the frames hold. All numbers are little-endian.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{AlarmBits, Reading, extra};

use super::frame::{CELL_PAGES, Kind};

const CURRENT_OFFSET_TENTHS: i32 = 4000;
const TEMPERATURE_OFFSET_C: f64 = 50.0;
const CELLS_IN_PAGE: usize = 4;
const PROBES: [&str; 5] = ["probe1", "probe2", "mosfet", "probe3", "probe4"];

const FAULTS: AlarmBits = AlarmBits::new(&[
    (0, SENSE_WIRE_FAULT),
    (1, MOSFET_OVERTEMPERATURE),
    (2, CELL_COUNT_MISMATCH),
    (3, CURRENT_SENSOR_FAULT),
    (4, CELL_OVERVOLTAGE),
    (5, PACK_OVERVOLTAGE),
    (6, CHARGE_OVERCURRENT),
    (7, SHORT_CIRCUIT),
    (8, CHARGE_OVERTEMPERATURE),
    (9, CHARGE_UNDERTEMPERATURE),
    (10, FRONTEND_FAULT),
    (11, CELL_UNDERVOLTAGE),
    (12, PACK_UNDERVOLTAGE),
    (13, DISCHARGE_OVERCURRENT),
    (14, SHORT_CIRCUIT),
    (15, DISCHARGE_OVERTEMPERATURE),
    (16, CHARGE_MOSFET_FAULT),
    (17, DISCHARGE_MOSFET_FAULT),
]);

/// By the lower of each alarm's two bits, which hold its level.
pub(super) const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (2, CELL_UNDERVOLTAGE),
    (4, PACK_OVERVOLTAGE),
    (6, PACK_UNDERVOLTAGE),
    (8, CELL_IMBALANCE),
    (10, DISCHARGE_OVERCURRENT),
    (12, CHARGE_OVERCURRENT),
    (14, BATTERY_OVERTEMPERATURE),
    (16, BATTERY_UNDERTEMPERATURE),
    (18, "temperature_imbalance"),
    (20, LOW_SOC),
    (28, FRONTEND_FAULT),
]);
const LOWER_BITS: u32 = 0x5555_5555;

/// `frame` gives the data of each kind, which is empty if that frame has not come lately.
pub(super) fn reading<'a>(frame: impl Fn(Kind) -> &'a [u8], would_have_alarmed: bool) -> Reading {
    let mut reading = Reading { cells_v: cells_v(&frame), ..Reading::default() };
    set_status(&mut reading, frame(Kind::Status));
    set_capacity(&mut reading, frame(Kind::Capacity));
    set_health(&mut reading, frame(Kind::Health));
    set_switches(&mut reading, frame(Kind::Switches));
    set_probes(&mut reading, frame(Kind::Probes));
    set_extremes(&mut reading, frame(Kind::CellExtremes), frame(Kind::TemperatureExtremes));
    let faults = frame(Kind::Faults);
    let alarms = frame(Kind::Alarms);
    if would_have_alarmed || !faults.is_empty() || !alarms.is_empty() {
        set_protections(&mut reading, word(faults), word(alarms));
    }
    reading
}

/// The first four bytes, of which the last may be missing.
pub(super) fn word(data: &[u8]) -> u32 {
    data.iter().take(4).rfold(0, |word, byte| word << 8 | u32::from(*byte))
}

fn set_status(reading: &mut Reading, data: &[u8]) {
    reading.voltage_v = data.u16_le(0).map(|raw| scaled(raw, 10));
    reading.current_a = data.u16_le(2).map(|raw| scaled(i32::from(raw) - CURRENT_OFFSET_TENTHS, 10));
    reading.soc_percent = data.u8_at(4).map(f64::from);
}

fn set_capacity(reading: &mut Reading, data: &[u8]) {
    let charge_ah = |offset| data.u16_le(offset).map(|raw| scaled(raw, 10));
    reading.remaining_ah = charge_ah(0);
    reading.capacity_ah = charge_ah(2);
    reading.cycled_ah = charge_ah(4);
    reading.cycles = data.u16_le(6).map(u32::from);
}

fn set_health(reading: &mut Reading, data: &[u8]) {
    reading.uptime_s = data.u32_le(0).map(u64::from);
    reading.extra.set_known("heater_current_a", data.u16_le(4).map(|ma| scaled(ma, 1000)));
    reading.soh_percent = data.u8_at(6).map(f64::from);
}

fn set_switches(reading: &mut Reading, data: &[u8]) {
    let is_on = |bit: u8| data.u8_at(0).map(|byte| byte >> bit & 1 == 1);
    reading.charge_enabled = is_on(0);
    reading.discharge_enabled = is_on(1);
    reading.balancing = is_on(2);
    reading.extra.set_known(extra::HEATING, is_on(3));
    reading.extra.set_known("charger_connected", is_on(4));
}

fn set_probes(reading: &mut Reading, data: &[u8]) {
    let Some((fitted, probes)) = data.split_first() else { return };
    for (index, (name, raw)) in PROBES.into_iter().zip(probes).enumerate() {
        if fitted >> index & 1 == 1 && !matches!(raw, 0x00 | 0xFF) {
            reading.temperatures_c.set(name, celsius(*raw));
        }
    }
}

fn set_extremes(reading: &mut Reading, cells: &[u8], temperatures: &[u8]) {
    reading.temperatures_c.set_known("max", temperatures.u8_at(0).map(celsius));
    reading.temperatures_c.set_known("min", temperatures.u8_at(2).map(celsius));
    reading.extra.set_known(extra::CELL_MAX_V, cells.u16_le(0).map(|mv| scaled(mv, 1000)));
    reading.extra.set_known("cell_max_number", cells.u8_at(2));
    // JK's sheet has the lowest cell at byte 4, but real frames have it here.
    reading.extra.set_known(extra::CELL_MIN_V, cells.u16_le(3).map(|mv| scaled(mv, 1000)));
    reading.extra.set_known("cell_min_number", cells.u8_at(5));
}

/// Level 1 of an alarm is the gravest and a protection. Levels 2 and 3 are warnings.
fn set_protections(reading: &mut Reading, faults: u32, alarms: u32) {
    let warnings = alarms >> 1 & LOWER_BITS;
    let trips = alarms & LOWER_BITS & !warnings;
    let mut protections = FAULTS.active(faults.into());
    for name in ALARMS.active(trips.into()).iter() {
        protections.insert(name.clone());
    }
    reading.protections = Some(protections);
    reading.protections_raw = Some(u64::from(trips) << 32 | u64::from(faults));
    ALARMS.set_warnings(reading, warnings.into());
}

/// A page that is missing is a gap. The zeros that fill the last pages are no cells.
fn cells_v<'a>(frame: impl Fn(Kind) -> &'a [u8]) -> Vec<Option<f64>> {
    let mut cells_mv = Vec::new();
    for page in 0..CELL_PAGES {
        let data = frame(Kind::Cells(page));
        cells_mv.extend((0..CELLS_IN_PAGE).map(|index| data.u16_le(2 * index)));
    }
    while matches!(cells_mv.last(), Some(None | Some(0))) {
        cells_mv.pop();
    }
    cells_mv.into_iter().map(|cell_mv| cell_mv.map(|mv| scaled(mv, 1000))).collect()
}

fn celsius(raw: u8) -> f64 {
    f64::from(raw) - TEMPERATURE_OFFSET_C
}
