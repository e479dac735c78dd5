//! The record of a SmartShunt, a BMV or a Smart Battery Sense.

use packwatch_sdk::protection::{
    BATTERY_OVERTEMPERATURE, BATTERY_UNDERTEMPERATURE, CELL_IMBALANCE, LOW_SOC, PACK_OVERVOLTAGE, PACK_UNDERVOLTAGE,
};
use packwatch_sdk::{AlarmBits, Reading};

use crate::bits::Record;
use crate::key_check::{Chance, ORDINARY_CONSUMED, ORDINARY_MINUTES};

/// They are the owner's thresholds, and switch nothing off.
pub(crate) const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, PACK_UNDERVOLTAGE),
    (1, PACK_OVERVOLTAGE),
    (2, LOW_SOC),
    (3, "starter_undervoltage"),
    (4, "starter_overvoltage"),
    (5, BATTERY_UNDERTEMPERATURE),
    (6, BATTERY_OVERTEMPERATURE),
    (7, CELL_IMBALANCE),
]);

const ZERO_CELSIUS_CENTIKELVIN: i64 = 27_315;

pub(crate) fn decode(record: Record) -> (Reading, Chance) {
    let time_to_empty = record.unsigned(0, 16);
    let voltage = record.signed(16, 16);
    let alarms = record.unsigned(32, 16);
    let current = record.signed(66, 22);
    let consumed = record.unsigned(88, 20);

    let mut reading = Reading {
        voltage_v: voltage.scaled(100),
        current_a: current.scaled(1000),
        soc_percent: record.unsigned(108, 10).scaled(10),
        ..Reading::default()
    };
    ALARMS.set_protections(&mut reading, alarms.word());
    reading.extra.set_known("time_to_empty_s", time_to_empty.minutes_as_s());
    reading.extra.set_known("consumed_ah", consumed.scaled(10));
    let auxiliary = record.unsigned(48, 16);
    match record.unsigned(64, 2).raw {
        0 => reading.extra.set_known("starter_voltage_v", record.signed(48, 16).scaled(100)),
        1 => reading.extra.set_known("midpoint_voltage_v", auxiliary.scaled(100)),
        2 => reading.temperatures_c.set_known("probe1", auxiliary.shifted(-ZERO_CELSIUS_CENTIKELVIN, 100)),
        _ => {}
    }

    let chance = Chance::EVEN
        .measured(time_to_empty, ORDINARY_MINUTES)
        .voltage(voltage)
        .measured(consumed, ORDINARY_CONSUMED)
        // A shunt of 2000 A can use its whole field.
        .given(current.known().is_none_or(|milliamperes| milliamperes.abs() < 300_000), 0.15)
        .faults(alarms, 0xFF);
    (reading, chance)
}
