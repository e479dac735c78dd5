//! Seplos's reply to `44`. Its codes are warnings that the bytes behind them repeat.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{AlarmBits, Reading, extra};

use crate::fields::{Cursor, is_set, set_balancing};

/// The bytes that have a known meaning. The count before them says 20, even where 19 follow.
const KNOWN_BYTES: u8 = 14;

const BOARD_UNDERTEMPERATURE: &str = "board_undertemperature";
const NOT_CALIBRATED: &str = "not_calibrated";

/// Bytes 0 to 5 and then byte 13, lowest first. Bit 56 stands for any open lead in bytes 10 and 11.
pub(super) const PROTECTIONS: AlarmBits = AlarmBits::new(&[
    (0, "voltage_sensor_fault"),
    (1, "temperature_sensor_fault"),
    (2, CURRENT_SENSOR_FAULT),
    (3, "button_fault"),
    (4, CELL_IMBALANCE),
    (5, CHARGE_MOSFET_FAULT),
    (6, DISCHARGE_MOSFET_FAULT),
    (7, "current_limiter_fault"),
    (9, CELL_OVERVOLTAGE),
    (11, CELL_UNDERVOLTAGE),
    (13, PACK_OVERVOLTAGE),
    (15, PACK_UNDERVOLTAGE),
    (17, CHARGE_OVERTEMPERATURE),
    (19, CHARGE_UNDERTEMPERATURE),
    (21, DISCHARGE_OVERTEMPERATURE),
    (23, DISCHARGE_UNDERTEMPERATURE),
    (25, BOARD_OVERTEMPERATURE),
    (27, BOARD_UNDERTEMPERATURE),
    (28, MOSFET_OVERTEMPERATURE),
    (33, CHARGE_OVERCURRENT),
    (35, DISCHARGE_OVERCURRENT),
    (36, DISCHARGE_OVERCURRENT),
    (37, SHORT_CIRCUIT),
    (38, DISCHARGE_OVERCURRENT),
    (39, SHORT_CIRCUIT),
    (40, "charger_overvoltage"),
    (43, LOW_SOC),
    (44, "too_low_to_charge"),
    (45, "reverse_polarity"),
    (46, "precharge_fault"),
    (48, "eeprom_fault"),
    (49, "clock_fault"),
    (56, SENSE_WIRE_FAULT),
]);

/// In the same word.
const WARNINGS: AlarmBits = AlarmBits::new(&[
    (8, CELL_OVERVOLTAGE),
    (10, CELL_UNDERVOLTAGE),
    (12, PACK_OVERVOLTAGE),
    (14, PACK_UNDERVOLTAGE),
    (16, CHARGE_OVERTEMPERATURE),
    (18, CHARGE_UNDERTEMPERATURE),
    (20, DISCHARGE_OVERTEMPERATURE),
    (22, DISCHARGE_UNDERTEMPERATURE),
    (24, BOARD_OVERTEMPERATURE),
    (26, BOARD_UNDERTEMPERATURE),
    (29, MOSFET_OVERTEMPERATURE),
    (32, CHARGE_OVERCURRENT),
    (34, DISCHARGE_OVERCURRENT),
    (42, LOW_SOC),
    (50, NOT_CALIBRATED),
    (51, NOT_CALIBRATED),
    (52, NOT_CALIBRATED),
]);
const WARNING_BITS: u64 = 0x001C_0405_2555_5500;
const HEATING: u64 = 1 << 30;
const WAITING_TO_TOP_UP: u64 = 1 << 41;

const STATES: [(u32, &str); 5] = [(5, "off"), (0, "discharging"), (2, "floating"), (1, "charging"), (4, "standby")];

pub(super) fn decode(info: &[u8], reading: &mut Reading) -> Option<()> {
    let mut cursor = Cursor::at_record(info)?;
    let cell_count = cursor.codes()?.cells.len();
    let [_current_code, _voltage_code, KNOWN_BYTES..=u8::MAX] = cursor.take(3)?.array(0)? else { return None };
    let bytes: [u8; KNOWN_BYTES as usize] = cursor.rest().array(0)?;
    let switches = bytes[6];
    let state = bytes[9];
    let has_open_lead = bytes.u16_le(10)? != 0;

    let mut alarm_bytes = [0; 8];
    alarm_bytes[..6].copy_from_slice(&bytes[..6]);
    alarm_bytes[6] = bytes[13];
    alarm_bytes[7] = has_open_lead.into();
    let alarms = u64::from_le_bytes(alarm_bytes);

    set_balancing(reading, bytes.u16_le(7)?, cell_count);
    PROTECTIONS.set_protections(reading, alarms & !(WARNING_BITS | HEATING | WAITING_TO_TOP_UP));
    WARNINGS.set_warnings(reading, alarms & WARNING_BITS);
    reading.discharge_enabled = Some(is_set(switches, 0));
    reading.charge_enabled = Some(is_set(switches, 1));
    reading.extra.set("current_limiting", is_set(switches, 2));
    reading.extra.set(extra::HEATING, is_set(switches, 3) || alarms & HEATING != 0);
    reading.extra.set(extra::CHARGING, is_set(state, 1));
    reading.extra.set_known("state", STATES.iter().find(|(bit, _)| is_set(state, *bit)).map(|(_, name)| *name));
    Some(())
}
