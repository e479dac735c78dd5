//! The accuracy that docs/analysis.md states, on simulated packs of many kinds.
//!
//! `TEST_PACKS` is how many there are of each chemistry and fault, and `TEST_FIRST_SEED` which. The analysis was tuned
//! on seeds below 50,000. The cells of one pack err together, so among a few packs one can tip the share of intervals
//! that hold.

use std::time::Duration;

use fastrand::Rng;

use packwatch_analysis::{Estimate, FindingKind};
use packwatch_model::Chemistry;
use packwatch_sim::{Fault, Load, PackSpec, Weakness};

use crate::packs::{Recording, found};

#[test]
fn healthy_packs_get_no_finding() {
    trial(None);
}

#[test]
fn names_a_cell_with_half_as_much_resistance_again() {
    trial(Some((Weakness::Resistance(1.5), FindingKind::HighResistance)));
}

#[test]
fn names_a_cell_with_a_tenth_less_capacity() {
    trial(Some((Weakness::Capacity(0.9), FindingKind::LowCapacity)));
}

#[test]
fn names_a_cell_that_is_merely_out_of_balance() {
    trial(Some((Weakness::Imbalance(-0.08), FindingKind::OutOfBalance)));
}

#[test]
fn a_count_that_the_bms_reset_during_a_gap_is_not_taken_for_charge() {
    let recording = recording(Chemistry::Lfp, 30_045).with_fault(Fault::WeakCell(2, Weakness::Capacity(0.9)));
    let (report, truth) = recording.analyse(|_| {});
    let error = report.capacity.known().map(|capacity| capacity.usable_ah.value / truth.usable_capacity_ah() - 1.0);
    assert!(error.is_none_or(|error| error.abs() < 0.03), "{error:?}");
}

#[test]
fn a_cell_on_the_plateau_that_is_early_to_empty_is_out_of_balance() {
    let recording = recording(Chemistry::Lfp, 40_018).with_fault(Fault::WeakCell(3, Weakness::Imbalance(-0.08)));
    assert_eq!(found(&recording.analyse(|_| {}).0), [(FindingKind::OutOfBalance, Some(3))]);
}

fn trial(fault: Option<(Weakness, FindingKind)>) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().expect("a number"));
    let packs: u64 = setting("TEST_PACKS", 4);
    let first_seed: u64 = setting("TEST_FIRST_SEED", 40_000);
    let mut is_met = true;
    for chemistry in [Chemistry::Lfp, Chemistry::Nmc] {
        let mut right = 0;
        let mut resistances = Errors::new(0.15);
        let mut capacities = Errors::new(0.03);
        for seed in first_seed..first_seed + packs {
            let mut recording = recording(chemistry, seed);
            let cell = 1 + seed as usize % recording.spec.cells;
            if let Some((weakness, _)) = fault {
                recording = recording.with_fault(Fault::WeakCell(cell, weakness));
            }
            let (report, truth) = recording.analyse(|_| {});

            let found = found(&report);
            if found == Vec::from_iter(fault.map(|(_, kind)| (kind, Some(cell)))) {
                right += 1;
            } else {
                println!("seed {seed}, {chemistry:?}, {fault:?} in cell {cell}: {found:?}");
            }
            if let Some(resistance) = report.resistance.known() {
                // The error is against the part that shows at once, though the estimate claims to hold only for its
                // own delay after a step. Both are at the temperature that the cells had.
                let coldness = 1.0 + 0.01 * (25.0 - resistance.temperature_c.unwrap());
                for (cell, truth) in resistance.cells.iter().zip(truth.cells()) {
                    let claimed_ohm = truth.resistance_after_ohm(resistance.after_s) * coldness;
                    resistances.add(cell.unwrap().ohm, truth.ohmic_ohm * coldness, claimed_ohm);
                }
            }
            if let Some(capacity) = report.capacity.known() {
                capacities.add(capacity.usable_ah, truth.usable_capacity_ah(), truth.usable_capacity_ah());
            }
        }
        println!("{chemistry:?}, {fault:?}: right in {right} of {packs}");
        println!("  resistance: {resistances}\n  capacity: {capacities}");
        is_met &= 100 * right >= packs * if fault.is_some() { 95 } else { 99 };
        is_met &= resistances.hold() && capacities.hold();
    }
    assert!(is_met, "see the figures above");
}

/// Even seeds are half a day of cycles. Odd ones are three days in a house, whose first night empties the pack.
fn recording(chemistry: Chemistry, seed: u64) -> Recording {
    let mut rng = Rng::with_seed(seed);
    let (load, hours) = if seed.is_multiple_of(2) { (Load::Cycles, 12) } else { (Load::Household, 72) };
    let spec = PackSpec {
        chemistry,
        seed,
        load,
        soc_percent: 25.0,
        start_of_day: Duration::from_hours(18),
        cells: [4, 8, 13, 16, 16, 24][rng.usize(..6)],
        capacity_ah: [20.0, 100.0, 280.0][rng.usize(..3)],
        current_lag: Duration::from_millis(rng.u64(..=2000)),
        ..PackSpec::default()
    };
    Recording {
        interval: Duration::from_secs([1, 2, 5, 10][rng.usize(..4)]),
        current_step_a: [0.01, 0.1][rng.usize(..2)],
        gaps: 1 + hours as usize / 24,
        ..Recording::new(spec, hours)
    }
}

struct Errors {
    limit: f64,
    shares: Vec<f64>,
    within_uncertainty: usize,
}

impl Errors {
    fn new(limit: f64) -> Self {
        Self { limit, shares: Vec::new(), within_uncertainty: 0 }
    }

    fn add(&mut self, estimate: Estimate, truth: f64, truth_as_claimed: f64) {
        self.shares.push(estimate.value / truth - 1.0);
        self.within_uncertainty += usize::from((estimate.value - truth_as_claimed).abs() <= estimate.uncertainty);
    }

    fn beyond_limit(&self) -> usize {
        self.shares.iter().filter(|error| error.abs() > self.limit).count()
    }

    /// One estimate in a thousand may be beyond the limit, and one in ten beyond its own uncertainty.
    fn hold(&self) -> bool {
        let count = self.shares.len();
        count > 0 && self.beyond_limit() <= count / 1000 && 10 * self.within_uncertainty >= 9 * count
    }
}

impl std::fmt::Display for Errors {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [least, most] = [f64::min, f64::max].map(|pick| 100.0 * self.shares.iter().copied().fold(f64::NAN, pick));
        let count = self.shares.len();
        let within = self.within_uncertainty;
        write!(formatter, "{count} estimates, off by {least:+.1} to {most:+.1} %; ")?;
        write!(formatter, "{} beyond the limit, {within} within their uncertainty", self.beyond_limit())
    }
}
