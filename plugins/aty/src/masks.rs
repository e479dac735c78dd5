//! The two 64-bit masks in the status reply of boards from 2021 on.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{AlarmBits, Reading, extra};

use crate::status::SELF_TEST_FAILED;

pub(crate) const PROTECTIONS_OFFSET: usize = 10;
const WARNINGS_OFFSET: usize = 18;

pub(crate) const PROTECTION_BITS: AlarmBits = AlarmBits::new(&[
    (1, CELL_OVERVOLTAGE),
    (2, CELL_OVERVOLTAGE),
    (3, PACK_OVERVOLTAGE),
    (4, CELL_UNDERVOLTAGE),
    (5, CELL_UNDERVOLTAGE),
    (6, PACK_UNDERVOLTAGE),
    (7, CELL_IMBALANCE),
    (8, CHARGE_OVERTEMPERATURE),
    (9, DISCHARGE_OVERTEMPERATURE),
    (10, MOSFET_OVERTEMPERATURE),
    (11, CHARGE_UNDERTEMPERATURE),
    (12, DISCHARGE_UNDERTEMPERATURE),
    (13, CHARGE_OVERCURRENT),
    (14, DISCHARGE_OVERCURRENT),
    (15, DISCHARGE_OVERCURRENT),
    (16, SHORT_CIRCUIT),
    (17, SOFTWARE_LOCK),
    (18, SOFTWARE_LOCK),
    (19, SOFTWARE_LOCK),
    (20, SOFTWARE_LOCK),
    (21, SOFTWARE_LOCK),
    (22, SOFTWARE_LOCK),
    (23, SOFTWARE_LOCK),
    (24, SOFTWARE_LOCK),
    (25, SENSE_WIRE_FAULT),
    (26, CURRENT_SENSOR_FAULT),
    (27, DISCHARGE_MOSFET_FAULT),
    (28, CHARGE_MOSFET_FAULT),
    (29, "internal_link_fault"),
    (30, "precharge_fault"),
    (32, SELF_TEST_FAILED),
    (33, SELF_TEST_FAILED),
    (37, SELF_TEST_FAILED),
    (40, "contactor_fault"),
    (41, "fuse_fault"),
    (42, "fuse_fault"),
    (43, "internal_link_fault"),
    (45, "precharge_fault"),
    (46, "precharge_fault"),
])
.ignoring(STATES);

/// The bits of the protection mask that tell of states and set-up, such as "starting" or "no chemistry chosen".
const STATES: u64 = 1 | 1 << 31 | 0b111 << 34 | 0b11 << 38 | 1 << 44 | 0b1111 << 47;

/// All its other bits are states, so the mask is not 0 on a healthy pack.
const WARNING_BITS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, PACK_OVERVOLTAGE),
    (2, CELL_UNDERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CELL_IMBALANCE),
    (5, CHARGE_OVERTEMPERATURE),
    (6, DISCHARGE_OVERTEMPERATURE),
    (7, CHARGE_UNDERTEMPERATURE),
    (8, DISCHARGE_UNDERTEMPERATURE),
    (9, MOSFET_OVERTEMPERATURE),
    (10, CHARGE_OVERCURRENT),
    (11, DISCHARGE_OVERCURRENT),
    (12, LOW_SOC),
    (13, LOW_SOC),
    (14, "voltage_sensor_fault"),
    (15, "voltage_sensor_fault"),
    (16, "precharge_fault"),
    (30, BOARD_OVERTEMPERATURE),
    (43, "clock_fault"),
    (53, "internal_link_fault"),
])
.ignoring(u64::MAX);

const HEATER_ON: u64 = 1 << 36;

/// Adds to the protections that the MOSFET codes have named, since a code gives only one reason at a time.
pub(crate) fn set(reading: &mut Reading, frame: &[u8]) {
    // The raw masks are text, because 64 bits do not fit a number.
    if let Some(mask) = frame.u64_le(PROTECTIONS_OFFSET) {
        let protections = reading.protections.get_or_insert_default();
        for name in PROTECTION_BITS.active(mask).iter() {
            protections.insert(name.clone());
        }
        reading.extra.set("protection_mask", format!("{mask:#018x}"));
    }
    if let Some(mask) = frame.u64_le(WARNINGS_OFFSET) {
        WARNING_BITS.set_warnings(reading, mask);
        reading.extra.set("warning_mask", format!("{mask:#018x}"));
        reading.extra.set(extra::HEATING, mask & HEATER_ON != 0);
    }
}
