//! The data of TDT's measurements and status. Each begins with a list for the cells and one for the sensors.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{AlarmBits, Reading, Rejection, set_balancing_cells};

use crate::values::*;

/// TDT's own, a tenth below that of other brands.
const ZERO_CELSIUS_DECIKELVIN: i32 = 2730;
const STATES: [&str; 3] = ["idle", "charging", "discharging"];

/// The status's bytes 4, 5 and 8 behind the lists, the first one lowest.
pub(super) const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, CELL_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, PACK_OVERVOLTAGE),
    (3, PACK_UNDERVOLTAGE),
    (4, CHARGE_OVERCURRENT),
    (5, DISCHARGE_OVERCURRENT),
    (6, SHORT_CIRCUIT),
    (7, "charger_overvoltage"),
    (8, CHARGE_OVERTEMPERATURE),
    (9, DISCHARGE_OVERTEMPERATURE),
    (10, CHARGE_UNDERTEMPERATURE),
    (11, DISCHARGE_UNDERTEMPERATURE),
    (12, MOSFET_OVERTEMPERATURE),
    (13, BOARD_OVERTEMPERATURE),
    (14, BOARD_UNDERTEMPERATURE),
    (16, CELL_FAULT),
    (17, CHARGE_MOSFET_FAULT),
    (18, DISCHARGE_MOSFET_FAULT),
    (19, TEMPERATURE_SENSOR_FAULT),
])
.ignoring(PROBABLY_FULL);
/// Its meaning is a guess, and as a fault it would raise an alarm after every charge.
const PROBABLY_FULL: u64 = 1 << 15;

pub(super) fn decode_measurements(data: &[u8], is_old_firmware: bool, reading: &mut Reading) -> Result<(), Rejection> {
    let (cells_mv, rest) = counted_words(data).ok_or_else(|| too_short("its cells"))?;
    let (sensors, rest) = counted_words(rest).ok_or_else(|| too_short("its sensors"))?;
    expect_length(rest, 14, "the measurements")?;

    reading.cells_v = cells_v(cells_mv);
    let mut sensors_c = sensors.into_iter().map(|raw| tenths(i32::from(raw) - ZERO_CELSIUS_DECIKELVIN));
    reading.temperatures_c.set_known("mosfet", sensors_c.next());
    reading.temperatures_c.set_known("board", sensors_c.next());
    set_probes(reading, sensors_c);

    let charge_ah = |offset| rest.u16_be(offset).map(|raw| scaled(raw, if is_old_firmware { 1 } else { 10 }));
    reading.current_a = rest.u16_be(0).map(current_a);
    reading.voltage_v = rest.u16_be(2).map(hundredths);
    reading.remaining_ah = charge_ah(4);
    reading.capacity_ah = charge_ah(6);
    reading.cycles = rest.u16_be(8).map(u32::from);
    reading.extra.set_known(DESIGN_CAPACITY_AH, charge_ah(10));
    reading.soc_percent = rest.u16_be(12).map(f64::from);
    reading.soh_percent = rest.u16_be(14).map(f64::from);
    reading.cycled_ah = rest.u32_be(16).map(tenths);
    Ok(())
}

/// Bit 15 is the direction, and bit 14 says that the rest counts tenths.
fn current_a(raw: u16) -> f64 {
    scaled(signed(raw & 0x3FFF, has_bit(raw, 15)), if has_bit(raw, 14) { 10 } else { 1 })
}

pub(super) fn decode_status(data: &[u8], reading: &mut Reading) -> Result<(), Rejection> {
    let rest = behind_list(data).and_then(behind_list).ok_or_else(|| too_short("its lists"))?;
    expect_length(rest, 9, "the status")?;

    reading.extra.set("state", STATES.get(usize::from(rest[3])).copied().unwrap_or("unknown"));
    ALARMS.set_protections(reading, u32::from_le_bytes([rest[4], rest[5], rest[8], 0]).into());
    reading.charge_enabled = Some(has_bit(rest[6], 1));
    reading.discharge_enabled = Some(has_bit(rest[6], 2));
    reading.extra.set_known(WARNINGS_RAW, rest.u16_be(11));

    let cell_count = data[0].min(64);
    if let Some(bytes) = rest.get(13..13 + usize::from(cell_count.div_ceil(8))) {
        let mask = bytes.iter().rev().fold(0, |mask, byte| mask << 8 | u64::from(*byte));
        reading.balancing = Some((0..cell_count).any(|cell| has_bit(mask, cell.into())));
        set_balancing_cells(reading, mask, cell_count.into());
    }
    Ok(())
}

/// What follows a count and that many bytes.
fn behind_list(data: &[u8]) -> Option<&[u8]> {
    data.get(1 + usize::from(*data.first()?)..)
}
