//! The reply to command 98, read as one little-endian word.

use packwatch_sdk::protection::*;
use packwatch_sdk::{AlarmBits, Reading};

/// In bytes 0-3 each of these bits is the trip, and the bit below it the warning.
pub(crate) const FAULT_BITS: AlarmBits = AlarmBits::new(&[
    (1, CELL_OVERVOLTAGE),
    (3, CELL_UNDERVOLTAGE),
    (5, PACK_OVERVOLTAGE),
    (7, PACK_UNDERVOLTAGE),
    (9, CHARGE_OVERTEMPERATURE),
    (11, CHARGE_UNDERTEMPERATURE),
    (13, DISCHARGE_OVERTEMPERATURE),
    (15, DISCHARGE_UNDERTEMPERATURE),
    (17, CHARGE_OVERCURRENT),
    (19, DISCHARGE_OVERCURRENT),
    (21, "high_soc"),
    (23, LOW_SOC),
    (25, CELL_IMBALANCE),
    (27, "temperature_imbalance"),
    (32, MOSFET_OVERTEMPERATURE),
    (33, MOSFET_OVERTEMPERATURE),
    (34, "mosfet_sensor_fault"),
    (35, "mosfet_sensor_fault"),
    (36, CHARGE_MOSFET_FAULT),
    (37, DISCHARGE_MOSFET_FAULT),
    (38, CHARGE_MOSFET_FAULT),
    (39, DISCHARGE_MOSFET_FAULT),
    (40, FRONTEND_FAULT),
    (41, SENSE_WIRE_FAULT),
    (42, "temperature_sensor_fault"),
    (43, "eeprom_fault"),
    (44, "clock_fault"),
    (45, "precharge_fault"),
    (46, "vehicle_link_fault"),
    (47, "internal_link_fault"),
    (48, CURRENT_SENSOR_FAULT),
    (49, "voltage_sensor_fault"),
    (50, SHORT_CIRCUIT),
    (51, "too_low_to_charge"),
]);

const WARNING_MASK: u64 = 0x5555_5555;
/// Byte 7 is not specified as bits.
const USED_MASK: u64 = u64::MAX >> 8;

pub(crate) fn set(reading: &mut Reading, word: u64) {
    FAULT_BITS.set_protections(reading, word & USED_MASK & !WARNING_MASK);

    let warnings = word & WARNING_MASK;
    FAULT_BITS.set_warnings(reading, warnings << 1);
    reading.extra.set("warnings_raw", warnings as u32);
}
