//! Pylontech's reply to `44`: a code for each value, and five bytes of status.

use std::ops::RangeInclusive;

use packwatch_sdk::protection::*;
use packwatch_sdk::{AlarmBits, Protections, Reading, extra};

use crate::fields::{Codes, Cursor, NORMAL, TOO_HIGH, TOO_LOW, is_set};

/// Three codes and the status. Clones add bytes before the status, but never as many as Seplos has.
pub(super) const TAIL_BYTES: RangeInclusive<usize> = 8..=16;

const CELL_FAULT: &str = "cell_fault";

/// Status 1. Behind it come status 4 and 5, which have a bit for each failed cell.
const PROTECTIONS: AlarmBits = AlarmBits::new(&[
    (0, PACK_OVERVOLTAGE),
    (1, CELL_UNDERVOLTAGE),
    (2, CHARGE_OVERCURRENT),
    (4, DISCHARGE_OVERCURRENT),
    (5, DISCHARGE_OVERTEMPERATURE),
    (6, CHARGE_OVERTEMPERATURE),
    (7, PACK_UNDERVOLTAGE),
]);

pub(super) fn own_protections() -> Vec<String> {
    vec![CELL_FAULT.into()]
}

pub(super) fn decode(info: &[u8], reading: &mut Reading) -> Option<()> {
    let mut cursor = Cursor::at_record(info)?;
    let codes = cursor.codes()?;
    let tail = Some(cursor.rest()).filter(|tail| TAIL_BYTES.contains(&tail.len()))?;
    let (pack_codes, &[faults, switches, state, low_cells, high_cells]) = tail.split_last_chunk()?;

    let mut alarms = Alarms { protections: PROTECTIONS.active(faults.into()), warnings: Protections::default() };
    if low_cells != 0 || high_cells != 0 {
        alarms.protections.insert(CELL_FAULT);
    }
    alarms.add_cells_and_sensors(&codes);
    // Where a clone has more than three bytes here, it is not known which are the codes.
    if let [charge_current, voltage, discharge_current] = *pack_codes {
        alarms.warn(charge_current, UNNAMED_FAULT, CHARGE_OVERCURRENT);
        alarms.warn(voltage, PACK_UNDERVOLTAGE, PACK_OVERVOLTAGE);
        alarms.warn(discharge_current, UNNAMED_FAULT, DISCHARGE_OVERCURRENT);
    }

    let warnings: Vec<_> = alarms.warnings.iter().map(|name| name.as_str()).collect();
    reading.extra.set("warnings", warnings.join(","));
    reading.protections = Some(alarms.protections);
    reading.protections_raw = Some(u32::from_le_bytes([faults, low_cells, high_cells, 0]).into());
    reading.charge_enabled = Some(is_set(switches, 1));
    reading.discharge_enabled = Some(is_set(switches, 2));
    reading.extra.set(extra::CHARGING, is_set(state, 7));
    reading.extra.set(extra::HEATING, is_set(state, 5));
    reading.extra.set("full", is_set(state, 3));
    Some(())
}

struct Alarms {
    protections: Protections,
    warnings: Protections,
}

impl Alarms {
    /// The status has no bit for a high cell or for frost, so those codes count as protections.
    fn add_cells_and_sensors(&mut self, codes: &Codes) {
        for &code in codes.cells {
            match code {
                NORMAL => {}
                TOO_LOW => self.protections.insert(CELL_UNDERVOLTAGE),
                TOO_HIGH => self.protections.insert(CELL_OVERVOLTAGE),
                _ => self.protections.insert(UNNAMED_FAULT),
            }
        }
        for (index, &code) in codes.sensors.iter().enumerate() {
            match index {
                0 => self.warn(code, "board_undertemperature", BOARD_OVERTEMPERATURE),
                5 if codes.sensors.len() == 6 => self.warn(code, "mosfet_undertemperature", MOSFET_OVERTEMPERATURE),
                _ if code == TOO_LOW => self.protections.insert(BATTERY_UNDERTEMPERATURE),
                _ => self.warn(code, BATTERY_UNDERTEMPERATURE, BATTERY_OVERTEMPERATURE),
            }
        }
    }

    fn warn(&mut self, code: u8, too_low: &'static str, too_high: &'static str) {
        match code {
            NORMAL => {}
            TOO_LOW => self.warnings.insert(too_low),
            TOO_HIGH => self.warnings.insert(too_high),
            _ => self.protections.insert(UNNAMED_FAULT),
        }
    }
}
