//! Faults that show only over days, and batteries that are changed.

use std::time::Duration;

use packwatch_analysis::FindingKind;
use packwatch_model::{Chemistry, Reading, Severity};
use packwatch_sim::{Fault, Load, PackSpec, TimedFault, Weakness};
use serde_json::{Value, json};

use crate::packs::{Recording, analyst, found, start};

/// Six cells, read every 20 s.
fn pack(chemistry: Chemistry, load: Load, hours: u64) -> Recording {
    let spec = PackSpec { chemistry, cells: 6, load, ..PackSpec::default() };
    Recording { interval: Duration::from_secs(20), ..Recording::new(spec, hours) }
}

/// Puts a resistance between the leads of cell 4, and outside it.
fn add_joint(reading: &mut Reading, ohm: f64) {
    reading.cells_v[3] = reading.cells_v[3].zip(reading.current_a).map(|(cell_v, current_a)| cell_v + ohm * current_a);
}

fn cell_ohm(recording: &Recording) -> f64 {
    packwatch_sim::Battery::new(recording.spec.clone()).cells()[0].ohmic_ohm
}

#[test]
fn a_terminal_that_loosens_in_the_last_days_is_urgent() {
    let recording = pack(Chemistry::Lfp, Load::Household, 7 * 24);
    let ohm = cell_ohm(&recording);
    let mut days = 0.0;
    let (report, _) = recording.analyse(|reading| {
        days += 20.0 / 86_400.0;
        add_joint(reading, 0.4 * ohm * f64::max(days - 4.0, 0.0));
    });
    assert_eq!(found(&report), [(FindingKind::RisingResistance, Some(4))]);
    let finding = &report.findings[0];
    assert!(finding.severity == Severity::Critical && finding.advice.contains("fire"), "{finding:?}");
}

#[test]
fn a_cable_is_not_blamed_on_its_cell() {
    for (chemistry, load) in [(Chemistry::Lfp, Load::Household), (Chemistry::Nmc, Load::Cycles)] {
        let recording = pack(chemistry, load, 48);
        let ohm = cell_ohm(&recording);
        let recording = recording.with_fault(Fault::WeakCell(2, Weakness::Resistance(1.6)));
        let (report, _) = recording.analyse(|reading| add_joint(reading, 0.6 * ohm));
        let expected = [(FindingKind::HighResistance, Some(2)), (FindingKind::ConnectionResistance, Some(4))];
        assert_eq!(found(&report), expected, "{chemistry:?}: {:?}", report.resistance);
        assert_eq!(report.findings[1].severity, Severity::Info);
    }
}

#[test]
fn a_cell_that_loses_charge_every_day_leaks() {
    for chemistry in [Chemistry::Lfp, Chemistry::Nmc] {
        let mut recording = pack(chemistry, Load::Cycles, 5 * 24);
        let fault = Fault::WeakCell(5, Weakness::Imbalance(-0.0025));
        let losses =
            (1..20).map(|quarter| TimedFault { fault, start: Duration::from_hours(6 * quarter), duration: None });
        recording.spec.faults.extend(losses);
        let (report, _) = recording.analyse(|_| {});
        assert_eq!(found(&report), [(FindingKind::SelfDischarge, Some(5))], "{chemistry:?}");
    }
}

#[test]
fn an_imbalance_that_stays_as_it_is_is_no_leak() {
    let recording =
        pack(Chemistry::Nmc, Load::Cycles, 4 * 24).with_fault(Fault::WeakCell(5, Weakness::Imbalance(-0.08)));
    assert_eq!(found(&recording.analyse(|_| {}).0), [(FindingKind::OutOfBalance, Some(5))]);
}

#[test]
fn only_more_than_one_cycle_brings_the_advice_to_replace_a_cell() {
    for (hours, cycles_seen, advice) in [(8, 1..=1, "Confirm it"), (24, 2..=5, "replace it")] {
        let recording =
            pack(Chemistry::Lfp, Load::Cycles, hours).with_fault(Fault::WeakCell(2, Weakness::Capacity(0.88)));
        let (report, _) = recording.analyse(|_| {});
        assert_eq!(found(&report), [(FindingKind::LowCapacity, Some(2))], "{:?}", report.comparison);
        assert!(cycles_seen.contains(&report.comparison.known().unwrap().cycles), "{:?}", report.comparison);
        assert!(report.findings[0].advice.contains(advice), "{:?}", report.findings);
    }
}

#[test]
fn the_resistance_does_not_rise_with_the_interval() {
    for seconds in [2, 20, 60] {
        let recording =
            Recording { interval: Duration::from_secs(seconds), ..pack(Chemistry::Lfp, Load::Household, 24) };
        let (report, truth) = recording.analyse(|_| {});
        let resistance = report.resistance.known().unwrap();
        let coldness = 1.0 + 0.01 * (25.0 - resistance.temperature_c.unwrap());
        let true_ohm: f64 = truth.cells().iter().map(|cell| cell.resistance_after_ohm(1.0) * coldness).sum();
        let error_ohm = (resistance.pack_ohm.value - true_ohm).abs();
        assert!(error_ohm <= resistance.pack_ohm.uncertainty.min(0.15 * true_ohm), "{true_ohm} {resistance:?}");
        assert!(resistance.after_s <= 1.0, "{resistance:?}");
    }
}

/// A worn pack with a weak cell, and an hour later a new one of 100 Ah.
fn exchange(worn_claim_ah: f64, new_cells: usize, has_new_serial: bool, worn_ah: f64) -> Value {
    let mut worn = pack(Chemistry::Lfp, Load::Cycles, 20).with_fault(Fault::WeakCell(2, Weakness::Resistance(2.0)));
    worn.spec.capacity_ah = worn_ah;
    let mut new = pack(Chemistry::Lfp, Load::Cycles, 20);
    new.spec.cells = new_cells;
    let changed = start() + Duration::from_hours(21);
    let mut analyst = analyst();
    if has_new_serial {
        analyst.expect_new_serial(changed);
    }
    worn.feed(&mut analyst, start(), |reading| reading.capacity_ah = Some(worn_claim_ah));
    new.feed(&mut analyst, changed, |_| {});
    serde_json::to_value(analyst.finish()).unwrap()
}

#[test]
fn a_changed_battery_starts_a_new_life() {
    let exchanges = [
        ("claims went from 30 to 100 Ah", exchange(30.0, 6, false, 30.0)),
        ("cells went from 6 to 8", exchange(100.0, 8, false, 30.0)),
        ("serial number", exchange(100.0, 6, true, 100.0)),
        ("in one go", exchange(100.0, 6, false, 30.0)),
    ];
    for (evidence, report) in exchanges {
        let changes = report["battery_changes"].as_array().unwrap();
        assert!(changes.len() == 1 && changes[0]["evidence"].as_str().unwrap().contains(evidence), "{changes:?}");
        assert_eq!((&changes[0]["time"], &report["findings"]), (&json!("2026-03-02T06:00:00Z"), &json!([])));
        let usable_ah = report["capacity"]["usable_ah"]["value"].as_f64().unwrap();
        assert!((95.0..102.0).contains(&usable_ah), "{evidence}: {usable_ah}");
    }
}

#[test]
fn new_cells_show_in_their_resistance_and_answer_for_their_own_first_day() {
    let mut worn = pack(Chemistry::Nmc, Load::Cycles, 72);
    worn.spec.faults.extend((1..=6).map(|cell| TimedFault::from(Fault::WeakCell(cell, Weakness::Resistance(2.0)))));
    let mut analyst = analyst();
    worn.feed(&mut analyst, start(), |reading| reading.cells_v[0] = reading.cells_v[0].map(|cell_v| cell_v - 0.1));
    let mut readings = 0;
    pack(Chemistry::Nmc, Load::Cycles, 60).feed(&mut analyst, start() + Duration::from_hours(73), |reading| {
        readings += 1;
        if readings < 10 {
            reading.temperatures_c.set("probe1", 70.0);
        }
    });
    let report = analyst.finish();
    assert_eq!(found(&report), [(FindingKind::Overheating, None)]);
    let change = &serde_json::to_value(&report).unwrap()["battery_changes"][0];
    assert!(change["time"] == "2026-03-04T10:00:00Z" && change["evidence"].as_str().unwrap().contains("resistance"));
}

#[test]
fn a_bms_that_learns_its_capacity_or_drops_a_cell_once_has_the_same_battery() {
    let mut readings = 0;
    let (report, _) = pack(Chemistry::Lfp, Load::Cycles, 6).analyse(|reading| {
        readings += 1;
        reading.capacity_ah = Some(if readings < 500 { 140.0 } else { 100.0 });
        if readings == 1 || readings == 300 {
            reading.cells_v.pop();
        }
    });
    assert_eq!((report.cell_count, report.claimed_capacity_ah), (6, Some(100.0)));
    assert_eq!(serde_json::to_value(&report).unwrap()["battery_changes"], json!([]));
}
