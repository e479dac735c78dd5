//! What the analysis says, and does not say, where the data are poor or unusual.

use std::time::Duration;

use packwatch_analysis::FindingKind;
use packwatch_model::protection::SHORT_CIRCUIT;
use packwatch_model::{Chemistry, Reading};
use packwatch_sim::{Fault, Load, PackSpec, TimedFault, Weakness};
use serde_json::json;

use crate::packs::{Recording, found, reason};

fn cycles(chemistry: Chemistry) -> Recording {
    Recording::new(PackSpec { chemistry, cells: 8, load: Load::Cycles, ..PackSpec::default() }, 12)
}

#[test]
fn a_resting_pack_yields_no_estimate() {
    let recording = Recording::new(PackSpec { load: Load::Rest, ..PackSpec::default() }, 3);
    let (report, _) = recording.with_fault(Fault::WeakCell(3, Weakness::Resistance(2.0))).analyse(|_| {});
    assert_eq!(found(&report), []);
    assert!(reason(&report.resistance).contains("too few clean steps"));
    assert!(reason(&report.capacity).contains("deep cycle"));
    assert!(reason(&report.comparison).contains("no charge or discharge"));
}

#[test]
fn the_plateau_of_lfp_says_nothing_about_capacity() {
    let recording = Recording::new(PackSpec { load: Load::Constant(-10.0), ..PackSpec::default() }, 2);
    let (report, _) = recording.with_fault(Fault::WeakCell(3, Weakness::Capacity(0.9))).analyse(|_| {});
    assert_eq!(found(&report), []);
    assert!(reason(&report.comparison).contains("flat part"), "{:?}", report.comparison);
    assert!(reason(&report.capacity).contains("deep cycle"));
}

#[test]
fn one_end_alone_does_not_tell_low_capacity_from_imbalance() {
    let spec = PackSpec { load: Load::Cycles, cells: 8, ..PackSpec::default() };
    for weakness in [Weakness::Capacity(0.85), Weakness::Imbalance(-0.08)] {
        let (report, _) = Recording::new(spec.clone(), 2).with_fault(Fault::WeakCell(3, weakness)).analyse(|_| {});
        assert_eq!(found(&report), [(FindingKind::CellApart, Some(3))], "{weakness:?}: {:?}", report.comparison);
    }
}

#[test]
fn a_cell_that_stays_on_the_plateau_while_the_others_fill_is_out_of_balance() {
    let recording = Recording::new(PackSpec { load: Load::Constant(20.0), ..PackSpec::default() }, 2);
    let (report, _) =
        recording.with_fault(Fault::WeakCell(3, Weakness::Imbalance(-0.07))).analyse(|it| it.protections = None);
    assert_eq!(found(&report), [(FindingKind::OutOfBalance, Some(3))], "{:?}", report.comparison);
}

#[test]
fn without_cell_voltages_only_the_pack_gets_a_resistance() {
    let (report, truth) = cycles(Chemistry::Lfp).analyse(|reading| reading.cells_v.clear());
    let resistance = report.resistance.known().unwrap();
    let true_ohm: f64 = truth.cells().iter().map(|cell| cell.ohmic_ohm).sum();
    assert!((resistance.pack_ohm.value / true_ohm - 1.0).abs() < 0.15 && resistance.cells.is_empty(), "{resistance:?}");
    assert!(reason(&report.capacity).contains("voltage of each cell"));
    assert!(reason(&report.comparison).contains("voltage of each cell"));
}

#[test]
fn without_a_current_nothing_is_counted() {
    let (report, _) = cycles(Chemistry::Lfp).analyse(|reading| reading.current_a = None);
    assert!(reason(&report.resistance).contains("current") && reason(&report.capacity).contains("current"));
    assert_eq!(report.equivalent_cycles, None);
}

#[test]
fn a_current_with_the_wrong_sign_is_named_and_not_used() {
    let (report, _) = cycles(Chemistry::Nmc).analyse(|reading| reading.current_a = reading.current_a.map(|it| -it));
    assert_eq!(found(&report), [(FindingKind::InvertedCurrent, None)]);
    assert!(report.resistance.known().is_none() && report.capacity.known().is_none());
}

#[test]
fn a_poor_lead_is_told_from_a_weak_cell() {
    let recording = cycles(Chemistry::Lfp).with_fault(Fault::WeakCell(5, Weakness::Lead(0.4)));
    let (report, _) = recording.with_fault(Fault::WeakCell(5, Weakness::Imbalance(0.06))).analyse(|_| {});
    assert_eq!(found(&report), [(FindingKind::PoorLead, Some(5))]);
}

#[test]
fn the_capacity_does_not_come_from_the_bms() {
    for (claimed_ah, expected) in
        [(None, None), (Some(2.0), None), (Some(140.0), Some(FindingKind::CapacityBelowClaim))]
    {
        let (report, truth) = cycles(Chemistry::Lfp).analyse(|reading| {
            reading.capacity_ah = claimed_ah;
            reading.soc_percent = Some(50.0);
        });
        let usable_ah = report.capacity.known().unwrap().usable_ah.value;
        assert!((usable_ah / truth.usable_capacity_ah() - 1.0).abs() < 0.03, "{claimed_ah:?}: {usable_ah}");
        assert_eq!(found(&report), Vec::from_iter(expected.map(|kind| (kind, None))));
    }
}

#[test]
fn finds_both_kinds_of_weak_cell_through_other_boards() {
    type Board = (Chemistry, u64, f64, fn(&mut Reading));
    let offsets = |reading: &mut Reading| {
        let cells = reading.cells_v.iter_mut().flatten();
        for (cell_v, offset_v) in cells.zip([0.004, -0.004, 0.0].into_iter().cycle()) {
            *cell_v += offset_v;
        }
    };
    let boards: [Board; 4] = [
        (Chemistry::Lfp, 60_000, 1.0, |_| {}),
        (Chemistry::Nmc, 30_000, 0.1, offsets),
        (Chemistry::Lfp, 500, 0.1, offsets),
        (Chemistry::Lto, 3000, 0.1, |reading| reading.cells_v[0] = None),
    ];
    for (chemistry, interval_ms, current_step_a, alter) in boards {
        let recording = Recording { interval: Duration::from_millis(interval_ms), current_step_a, ..cycles(chemistry) };
        let recording = recording.with_fault(Fault::WeakCell(2, Weakness::Capacity(0.9)));
        let (report, _) = recording.with_fault(Fault::WeakCell(7, Weakness::Resistance(1.5))).analyse(alter);
        let expected = [(FindingKind::LowCapacity, Some(2)), (FindingKind::HighResistance, Some(7))];
        assert_eq!(found(&report), expected, "{chemistry:?} every {interval_ms} ms: {:?}", report.comparison);
        assert_eq!(report.chemistry, Some(chemistry));
    }
}

#[test]
fn a_pack_that_mostly_stands_empty_keeps_its_chemistry() {
    let spec = PackSpec { chemistry: Chemistry::Nmc, cells: 4, load: Load::Constant(-50.0), ..PackSpec::default() };
    assert_eq!(
        Recording::new(PackSpec { soc_percent: 90.0, ..spec }, 6).analyse(|_| {}).0.chemistry,
        Some(Chemistry::Nmc)
    );
}

#[test]
fn a_trip_comes_with_the_two_minutes_before_it() {
    let start = Duration::from_mins(30);
    let duration = Some(Duration::from_mins(1));
    let faults = vec![TimedFault { fault: Fault::Protection(SHORT_CIRCUIT), start, duration }];
    let (report, _) =
        Recording::new(PackSpec { load: Load::Constant(-20.0), faults, ..PackSpec::default() }, 1).analyse(|_| {});
    assert_eq!(found(&report), [(FindingKind::ProtectionTrip, None)]);

    let trip = &serde_json::to_value(&report).unwrap()["trips"][0];
    assert_eq!([&trip["time"], &trip["released"]], [&json!("2026-03-01T09:30:00Z"), &json!("2026-03-01T09:31:00Z")]);
    let before = trip["before"].as_array().unwrap();
    assert_eq!((before.len(), &before[0]["offset_s"]), (25, &json!(-120.0)));
    assert_eq!(before[0]["current_a"].as_f64().unwrap().round(), -20.0);
}
