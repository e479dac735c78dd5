//! The record of a Lynx Smart BMS.

use packwatch_sdk::{AlarmBits, Reading};

use crate::bits::Record;
use crate::key_check::{Chance, ORDINARY_CONSUMED, ORDINARY_MINUTES, ORDINARY_TEMPERATURES};

/// No error code's meaning is public.
const ERRORS: AlarmBits = AlarmBits::new(&[]);

pub(crate) fn decode(record: Record) -> (Reading, Chance) {
    let error = record.unsigned(0, 8);
    let time_to_empty = record.unsigned(8, 16);
    let voltage = record.signed(24, 16);
    let current = record.signed(40, 16);
    let consumed = record.unsigned(100, 20);
    let temperature = record.unsigned(120, 7);

    let mut reading = Reading {
        voltage_v: voltage.scaled(100),
        current_a: current.scaled(10),
        soc_percent: record.unsigned(90, 10).scaled(10),
        ..Reading::default()
    };
    ERRORS.set_protections(&mut reading, error.word());
    reading.temperatures_c.set_known("probe1", temperature.shifted(-40, 1));
    reading.extra.set_known("time_to_empty_s", time_to_empty.minutes_as_s());
    reading.extra.set_known("consumed_ah", consumed.scaled(10));
    // Neither is documented, and neither is 0 on a healthy system.
    reading.extra.set("io_raw", record.unsigned(56, 16).raw as f64);
    reading.extra.set("warnings_raw", record.unsigned(72, 18).raw as f64);

    let chance = Chance::EVEN
        .measured(time_to_empty, ORDINARY_MINUTES)
        .voltage(voltage)
        .measured(consumed, ORDINARY_CONSUMED)
        .given(current.known().is_none_or(|deciamperes| deciamperes.abs() < 3000), 0.09)
        .given(temperature.share_within(ORDINARY_TEMPERATURES).is_some() || temperature.known().is_none(), 0.5)
        .faults(error, 0x3F);
    (reading, chance)
}
