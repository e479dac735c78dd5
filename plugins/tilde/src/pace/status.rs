//! PACE's record in a reply to `44`. Its codes are warnings that the bytes behind them repeat.

use std::ops::RangeInclusive;

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{AlarmBits, Reading, extra};

use crate::fields::{Cursor, is_set, set_balancing};

/// Three codes and nine bytes, to which newer firmware adds.
pub(super) const TAIL_BYTES: RangeInclusive<usize> = 12..=24;

const BOARD_UNDERTEMPERATURE: &str = "board_undertemperature";
/// The one fault among the states in byte 2.
const REVERSED: u8 = 1 << 4;
/// In byte 1.
const FULL: u8 = 1 << 7;

/// Bytes 0, 1, 2 and 4, lowest first.
pub(super) const PROTECTIONS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERCURRENT),
    (5, DISCHARGE_OVERCURRENT),
    (6, SHORT_CIRCUIT),
    (8, CHARGE_OVERTEMPERATURE),
    (9, DISCHARGE_OVERTEMPERATURE),
    (10, CHARGE_UNDERTEMPERATURE),
    (11, DISCHARGE_UNDERTEMPERATURE),
    (12, MOSFET_OVERTEMPERATURE),
    (13, BOARD_OVERTEMPERATURE),
    (14, BOARD_UNDERTEMPERATURE),
    (20, "reverse_polarity"),
    (24, CHARGE_MOSFET_FAULT),
    (25, DISCHARGE_MOSFET_FAULT),
    (26, "temperature_sensor_fault"),
    (28, "cell_fault"),
    (29, FRONTEND_FAULT),
]);

/// Bytes 7 and 8.
const WARNINGS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERCURRENT),
    (5, DISCHARGE_OVERCURRENT),
    (8, CHARGE_OVERTEMPERATURE),
    (9, DISCHARGE_OVERTEMPERATURE),
    (10, CHARGE_UNDERTEMPERATURE),
    (11, DISCHARGE_UNDERTEMPERATURE),
    (12, BOARD_OVERTEMPERATURE),
    (13, BOARD_UNDERTEMPERATURE),
    (14, MOSFET_OVERTEMPERATURE),
    (15, LOW_SOC),
]);

pub(super) fn decode(info: &[u8], reading: &mut Reading) -> Option<()> {
    let mut cursor = Cursor::at_record(info)?;
    let cell_count = cursor.codes()?.cells.len();
    let bytes = cursor.rest().get(3..).filter(|_| TAIL_BYTES.contains(&cursor.rest().len()))?;
    let [electrical, thermal, state, _indicators, faults] = bytes.array(0)?;
    let balancing = bytes.u16_le(5)?;
    let warnings = bytes.u16_le(7)?;

    let protections = u32::from_le_bytes([electrical, thermal & !FULL, state & REVERSED, faults]);
    PROTECTIONS.set_protections(reading, protections.into());
    WARNINGS.set_warnings(reading, warnings.into());
    set_balancing(reading, balancing, cell_count);
    reading.charge_enabled = Some(is_set(state, 1));
    reading.discharge_enabled = Some(is_set(state, 2));
    reading.extra.set("current_limiting", is_set(state, 0));
    reading.extra.set("charger_connected", is_set(state, 5));
    reading.extra.set(extra::HEATING, is_set(state, 7));
    reading.extra.set("full", thermal & FULL != 0);
    Some(())
}
