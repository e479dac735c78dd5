//! The record of a Lithium Battery Smart, which has no current.

use packwatch_sdk::protection::{
    BATTERY_OVERTEMPERATURE, BATTERY_UNDERTEMPERATURE, CELL_OVERVOLTAGE, CELL_UNDERVOLTAGE, UNNAMED_FAULT,
};
use packwatch_sdk::{AlarmBits, Reading};

use crate::bits::{Field, Record};
use crate::key_check::{Chance, ORDINARY_TEMPERATURES};

/// The other flags are not known to be faults.
pub(crate) const FLAGS: AlarmBits = AlarmBits::new(&[
    (9, CELL_OVERVOLTAGE),
    (11, CELL_UNDERVOLTAGE),
    (15, BATTERY_OVERTEMPERATURE),
    (22, BATTERY_UNDERTEMPERATURE),
    (24, "bms_fault"),
])
.ignoring(u64::MAX);

const MAY_CHARGE: u64 = 1 << 25;
const MAY_DISCHARGE: u64 = 1 << 26;

/// A cell counts in steps of 0.01 V from 2.60 V, and has a mark for each end of that scale.
const CELL_OFFSET: i64 = 260;
const BELOW_SCALE: i64 = 0x00;
const ABOVE_SCALE: i64 = 0x7E;

pub(crate) fn decode(record: Record) -> (Reading, Chance) {
    let flags = record.unsigned(0, 32).word();
    let errors = record.unsigned(32, 16);
    let voltage = record.unsigned(104, 12);
    let temperature = record.unsigned(120, 7);
    let mut cells: Vec<_> = (0..8).map(|index| record.unsigned(48 + 7 * index, 7)).collect();
    while cells.pop_if(|cell| cell.known().is_none()).is_some() {}

    let mut protections = FLAGS.active(flags);
    if errors.raw != 0 {
        protections.insert(UNNAMED_FAULT);
    }
    for (mark, name) in [(BELOW_SCALE, CELL_UNDERVOLTAGE), (ABOVE_SCALE, CELL_OVERVOLTAGE)] {
        if cells.iter().any(|cell| cell.raw == mark) {
            protections.insert(name);
        }
    }
    let balancer = match record.unsigned(116, 4).raw {
        1 => Some("balanced"),
        2 => Some("balancing"),
        3 => Some("out_of_balance"),
        _ => None,
    };
    let mut reading = Reading {
        voltage_v: voltage.scaled(100),
        cells_v: cells.iter().map(cell_v).collect(),
        charge_enabled: Some(flags & MAY_CHARGE != 0),
        discharge_enabled: Some(flags & MAY_DISCHARGE != 0),
        balancing: balancer.map(|state| state == "balancing"),
        protections: Some(protections),
        protections_raw: Some(errors.word() << 32 | flags),
        ..Reading::default()
    };
    reading.temperatures_c.set_known("probe1", temperature.shifted(-40, 1));
    reading.extra.set_known("balancer_state", balancer);

    let cells_sum: i64 = cells.iter().map(|cell| cell.raw + CELL_OFFSET).sum();
    let chance = Chance::EVEN
        .given(flags.count_ones() <= 6, 3e-4)
        .given(cells.len() == 4, 4e-9)
        .given((cells_sum - voltage.raw).abs() <= 20, 0.01)
        .measured(temperature, ORDINARY_TEMPERATURES)
        .given(errors.raw > 0xFF && errors.raw.count_ones() <= 2, 2e-3)
        .faults(errors, 0xFF);
    (reading, chance)
}

fn cell_v(cell: &Field) -> Option<f64> {
    cell.shifted(CELL_OFFSET, 100).filter(|_| !matches!(cell.raw, BELOW_SCALE | ABOVE_SCALE))
}
