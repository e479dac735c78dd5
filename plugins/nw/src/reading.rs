//! The registers that hold measurements.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::scaled;
use packwatch_sdk::{AlarmBits, Reading};

use crate::registers::{CALIBRATING, CELLS, PROTOCOL_VERSION, Registers, VERSION, WORKING_MINUTES};

/// Bits 2 and 3 are specified for the pack, but a cell always reaches its limit first.
const ALARM_BITS: AlarmBits = AlarmBits::new(&[
    (0, LOW_SOC),
    (1, MOSFET_OVERTEMPERATURE),
    (2, CELL_OVERVOLTAGE),
    (3, CELL_UNDERVOLTAGE),
    (4, BATTERY_OVERTEMPERATURE),
    (5, CHARGE_OVERCURRENT),
    (6, DISCHARGE_OVERCURRENT),
    (7, CELL_IMBALANCE),
    (8, BATTERY_OVERTEMPERATURE),
    (9, BATTERY_UNDERTEMPERATURE),
    (10, CELL_OVERVOLTAGE),
    (11, CELL_UNDERVOLTAGE),
    (12, FRONTEND_FAULT),
    (13, FRONTEND_FAULT),
]);

const VOLTAGE: u8 = 0x83;
const ALARMS: u8 = 0x8B;

/// As many as the byte count of the cell register has room for.
const MAX_CELLS: usize = 85;

/// Leaves the reading empty for a reply to a request for one other register.
pub(crate) fn decode(registers: &Registers, reading: &mut Reading) {
    if ![CELLS, VOLTAGE, ALARMS].into_iter().any(|id| registers.has(id)) {
        return;
    }
    let number = |id| registers.number(id);
    let status = |bit: u32| number(0x8C).map(|status| status >> bit & 1 == 1);
    reading.voltage_v = number(VOLTAGE).map(|raw| scaled(raw, 100));
    reading.current_a = current_a(registers);
    reading.soc_percent = number(0x85).map(f64::from);
    reading.cycles = number(0x87);
    reading.cycled_ah = number(0x89).map(f64::from);
    reading.charge_enabled = status(0);
    reading.discharge_enabled = status(1);
    reading.balancing = status(2);
    reading.capacity_ah = number(0xAA).map(f64::from);
    reading.uptime_s = number(WORKING_MINUTES).map(|minutes| u64::from(minutes) * 60);
    if let Some([_byte_count, entries @ ..]) = registers.bytes(CELLS) {
        set_cells(reading, entries);
    }
    if let Some(alarms) = number(ALARMS) {
        ALARM_BITS.set_protections(reading, alarms.into());
    }
    for (id, sensor) in [(0x80, "mosfet"), (0x81, "probe1"), (0x82, "probe2")] {
        reading.temperatures_c.set_known(sensor, number(id).and_then(temperature_c));
    }
    reading.extra.set_known("probe_count", number(0x86));
    reading.extra.set_known("cell_count", number(0x8A));
    reading.extra.set_known("calibrating_current", number(CALIBRATING).map(|raw| raw != 0));
}

/// An entry that is cut short or has an impossible cell number costs only itself.
fn set_cells(reading: &mut Reading, entries: &[u8]) {
    let (entries, leftover) = entries.as_chunks();
    reading.suspect |= !leftover.is_empty();
    reading.cells_v = vec![None; entries.len()];
    for &[number, high, low] in entries {
        let number = usize::from(number);
        if !(1..=MAX_CELLS).contains(&number) {
            reading.suspect = true;
            continue;
        }
        if reading.cells_v.len() < number {
            reading.cells_v.resize(number, None);
        }
        reading.cells_v[number - 1] = Some(scaled(u16::from_be_bytes([high, low]), 1000));
    }
}

fn current_a(registers: &Registers) -> Option<f64> {
    let raw = registers.number(0x84)? as i32;
    let centiamperes = match protocol_version(registers)? {
        0 => 10_000 - raw,
        _ if raw & 0x8000 != 0 => raw & 0x7FFF,
        _ => -raw,
    };
    Some(scaled(centiamperes, 100))
}

/// The version that selects the current's encoding. A wrong guess turns 0 A into 100 A, so none is made.
fn protocol_version(registers: &Registers) -> Option<u32> {
    let ends_like_old_firmware = registers.has(VERSION) && !registers.has(CALIBRATING);
    registers.number(PROTOCOL_VERSION).or(match registers.unread() {
        [] => Some(0),
        // It is the last register, so it can be found behind an unknown one.
        [.., PROTOCOL_VERSION, version @ (0 | 1)] => Some(u32::from(*version)),
        _ => ends_like_old_firmware.then_some(0),
    })
}

/// Frost is counted up from 100. What lies above 140 is no probe.
fn temperature_c(raw: u32) -> Option<f64> {
    match raw {
        0..100 => Some(f64::from(raw)),
        100..=140 => Some(100.0 - f64::from(raw)),
        _ => None,
    }
}
