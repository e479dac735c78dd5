//! The series of one pack.

use std::time::Instant;

use packwatch_live::PackState;
use packwatch_model::{LinkState, Reading, Totals};

use crate::prometheus::catalog::{self, hours_to_seconds, ratio};
use crate::prometheus::fields;
use crate::prometheus::output::Series;
use crate::prometheus::protections::KnownProtections;

pub(crate) fn export(series: &mut Series, state: &PackState, protections: &KnownProtections, now: Instant) {
    for active in &state.alarms {
        series.add(&catalog::ALARM, &[("rule", &active.alarm.rule), ("severity", active.alarm.severity.as_str())], 1);
    }
    if state.pack.is_collector() {
        return;
    }

    let reading = state.reading(now);
    series.add(&catalog::UP, &[], reading.is_some());
    series.add_known(&catalog::LINK_UP, state.link.as_ref().map(|link| link.state == LinkState::Up));
    series.add_known(&catalog::READING_AGE, state.age(now).map(|age| age.as_millis() as f64 / 1e3));
    export_identity(series, state);
    if let Some(totals) = &state.totals {
        export_totals(series, totals);
    }

    let Some(reading) = reading else { return };
    export_reading(series, reading);
    if let Some(active) = &reading.protections {
        for name in protections.of(&state.pack.id) {
            series.add(&catalog::PROTECTION, &[("protection", name)], active.contains(name));
        }
    }
    if let Some(settings) = &state.settings {
        fields::SETTINGS.export(series, &settings.values);
    }
}

fn export_identity(series: &mut Series, state: &PackState) {
    let mut labels = vec![("protocol", state.pack.protocol.as_str()), ("source", state.source.as_str())];
    if let Some(info) = &state.info {
        labels.extend(info.texts().map(|(name, text)| -> (&str, &str) { (name, text) }));
        series.add_known(&catalog::FACTORY_PASSWORD, info.factory_password);
        fields::DEVICE.export(series, &info.extra);
    }
    series.add(&catalog::INFO, &labels, 1);
}

fn export_totals(series: &mut Series, totals: &Totals) {
    series.add(&catalog::CHARGED, &[], hours_to_seconds(totals.charged_ah));
    series.add(&catalog::DISCHARGED, &[], hours_to_seconds(totals.discharged_ah));
    series.add(&catalog::CHARGED_ENERGY, &[], hours_to_seconds(totals.charged_wh));
    series.add(&catalog::DISCHARGED_ENERGY, &[], hours_to_seconds(totals.discharged_wh));
}

fn export_reading(series: &mut Series, reading: &Reading) {
    series.add_known(&catalog::VOLTAGE, reading.voltage_v);
    series.add_known(&catalog::CURRENT, reading.current_a);
    series.add_known(&catalog::POWER, reading.power_w);
    series.add_known(&catalog::STATE_OF_CHARGE, reading.soc_percent.map(ratio));
    series.add_known(&catalog::STATE_OF_HEALTH, reading.soh_percent.map(ratio));
    series.add_known(&catalog::REMAINING, reading.remaining_ah.map(hours_to_seconds));
    series.add_known(&catalog::CAPACITY, reading.capacity_ah.map(hours_to_seconds));
    series.add_known(&catalog::CYCLED, reading.cycled_ah.map(hours_to_seconds));
    series.add_known(&catalog::CYCLES, reading.cycles);
    series.add_known(&catalog::UPTIME, reading.uptime_s.map(|seconds| seconds as f64));
    series.add_known(&catalog::CELL_MIN, reading.cell_min_v());
    series.add_known(&catalog::CELL_MAX, reading.cell_max_v());
    series.add_known(&catalog::CELL_SPREAD, reading.cell_spread_v());
    series.add_known(&catalog::CHARGE_ENABLED, reading.charge_enabled);
    series.add_known(&catalog::DISCHARGE_ENABLED, reading.discharge_enabled);
    series.add_known(&catalog::BALANCING, reading.balancing);
    series.add_known(&catalog::BALANCE_CURRENT, reading.balance_current_a);
    series.add_known(&catalog::PROTECTION_CODE, reading.protections_raw.map(|code| code as f64));
    series.add(&catalog::SUSPECT, &[], reading.suspect);
    for (cell, voltage_v) in reading.cells() {
        series.add(&catalog::CELL_VOLTAGE, &[("cell", &cell.to_string())], voltage_v);
    }
    for (sensor, temperature_c) in reading.temperatures_c.iter() {
        series.add(&catalog::TEMPERATURE, &[("sensor", sensor)], *temperature_c);
    }
    fields::EXTRAS.export(series, &reading.extra);
}
