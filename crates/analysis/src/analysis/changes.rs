//! Tells when the battery was changed for another, whose life then starts afresh.

use std::collections::VecDeque;

use packwatch_model::Timestamp;
use serde::Serialize;

use super::capacity::Measurement;
use super::cycle_end::CycleEnd;
use super::days::{DayResistance, DaySummary};
use super::estimate::{median, round};
use super::sample::Sample;
use super::usage::Gap;

/// A BMS must describe another battery for this many readings running, and have described the old one for this many.
const CONFIRMING_READINGS: u64 = 5;
const SETTLED_READINGS: u64 = 30;
/// A claimed capacity has changed by this factor. A BMS that learns its capacity moves in smaller steps.
const CLAIM_FACTOR: f64 = 1.2;
/// Cells do not regain capacity by this factor, nor lose resistance by this one at the same temperature.
const CAPACITY_FACTOR: f64 = 1.25;
const RESISTANCE_FACTOR: f64 = 1.6;
const SAME_TEMPERATURE_K: f64 = 5.0;
/// A day whose resistance varies by more than this share shows the kind of load, and not the cells.
const MAX_SCATTER_SHARE: f64 = 0.25;
/// How many measurements or days show each side of a change.
const WITNESSES: usize = 3;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct BatteryChange {
    /// The time of the new battery's first reading.
    pub time: Timestamp,
    /// How it is known, as the end of a sentence.
    pub evidence: String,
}

/// Follows what the BMS says about the battery.
#[derive(Default)]
pub(super) struct ChangeWatch {
    /// 0 until the BMS reports cells.
    pub cell_count: usize,
    pub claimed_ah: Option<f64>,
    /// The times at which another serial number was first seen, oldest first.
    pub new_serials: VecDeque<Timestamp>,
    readings: u64,
    /// A change that is yet to be confirmed, and for how many readings it has stood.
    suspected: Option<BatteryChange>,
    suspected_readings: u64,
}

/// Why what was learnt about the cells no longer holds.
pub(super) enum Restart {
    Changed(BatteryChange),
    /// The first few readings were incomplete, or wrong.
    FalseStart,
}

impl ChangeWatch {
    pub(super) fn watch(&mut self, sample: &Sample, claimed_ah: Option<f64>) -> Option<Restart> {
        self.readings += 1;
        if self.new_serials.pop_front_if(|time| *time <= sample.time).is_some() {
            let change = BatteryChange { time: sample.time, evidence: "the BMS has another serial number".into() };
            return Some(self.restart(change, sample, claimed_ah));
        }
        if self.cell_count == 0 && !sample.cells_v.is_empty() {
            self.cell_count = sample.cells_v.len();
            return Some(Restart::FalseStart);
        }
        let Some(evidence) = self.difference(sample, claimed_ah) else {
            self.suspected = None;
            self.suspected_readings = 0;
            self.claimed_ah = claimed_ah.or(self.claimed_ah);
            return None;
        };
        self.suspected.get_or_insert(BatteryChange { time: sample.time, evidence });
        self.suspected_readings += 1;
        let change = self.suspected.take_if(|_| self.suspected_readings >= CONFIRMING_READINGS)?;
        Some(self.restart(change, sample, claimed_ah))
    }

    fn difference(&self, sample: &Sample, claimed_ah: Option<f64>) -> Option<String> {
        let cell_count = sample.cells_v.len();
        if cell_count > 0 && cell_count != self.cell_count {
            return Some(format!("the number of cells went from {} to {cell_count}", self.cell_count));
        }
        let (old_ah, new_ah) = self.claimed_ah.zip(claimed_ah)?;
        // With no break in the readings, a lower claim is a BMS that has learnt how worn its battery is.
        let was_interrupted = sample.follows_gap || self.suspected.is_some();
        let has_changed = new_ah > CLAIM_FACTOR * old_ah || (was_interrupted && old_ah > CLAIM_FACTOR * new_ah);
        has_changed.then(|| format!("the capacity that the BMS claims went from {old_ah} to {new_ah} Ah"))
    }

    fn restart(&mut self, change: BatteryChange, sample: &Sample, claimed_ah: Option<f64>) -> Restart {
        let was_settled = self.readings > SETTLED_READINGS;
        let new_serials = std::mem::take(&mut self.new_serials);
        *self = Self { cell_count: sample.cells_v.len(), claimed_ah, new_serials, ..Self::default() };
        if was_settled { Restart::Changed(change) } else { Restart::FalseStart }
    }
}

/// The last time that the pack moved far more charge than it had been measured to hold.
pub(super) fn by_capacity(ends: &[CycleEnd], measured: &[Measurement], gaps: &VecDeque<Gap>) -> Option<BatteryChange> {
    let change = |[from, to]: &[CycleEnd; 2]| {
        let earlier = &measured[..measured.partition_point(|measurement| measurement.time <= from.time)];
        let witnesses = earlier.iter().rev().take(WITNESSES).map(|measurement| measurement.usable_ah);
        let held = witnesses.max_by(|one, other| one.value.total_cmp(&other.value))?;
        let moved_ah = (to.count.charge_ah - from.count.charge_ah).abs() - (to.count.hidden_ah - from.count.hidden_ah);
        if moved_ah < CAPACITY_FACTOR * (held.value + held.uncertainty) {
            return None;
        }
        let time = end_of_longest_gap(gaps, earlier.last()?.time, to.time)?;
        let evidence =
            format!("it moved {} Ah in one go, where it had held {} Ah", round(moved_ah, 1), round(held.value, 1));
        Some(BatteryChange { time, evidence })
    };
    ends.array_windows().rev().find_map(change)
}

/// The last time that the cells' resistance fell for good, with nothing else to explain it.
pub(super) fn by_resistance(days: &[DaySummary], gaps: &VecDeque<Gap>) -> Option<BatteryChange> {
    let days: Vec<_> = days.iter().filter_map(|day| Some((day.from, day.resistance.as_ref()?))).collect();
    // The day in the middle may hold both batteries.
    let change = |window: &[(Timestamp, &DayResistance)]| {
        let before = window[..WITNESSES].iter().map(|(_, day)| *day);
        let after = window[WITNESSES + 1..].iter().map(|(_, day)| *day);
        if !before.clone().chain(after.clone()).all(|day| day.scatter_ohm < MAX_SCATTER_SHARE * day.usual_ohm) {
            return None;
        }
        let old_ohm = before.clone().map(|day| day.usual_ohm).reduce(f64::min)?;
        let new_ohm = after.clone().map(|day| day.usual_ohm).reduce(f64::max)?;
        let warmer_k =
            median(after.clone().map(|day| day.temperature_c))? - median(before.clone().map(|day| day.temperature_c))?;
        let quicker = median(before.map(|day| day.interval_s))? / median(after.map(|day| day.interval_s))?;
        let has_fallen = old_ohm > RESISTANCE_FACTOR * new_ohm;
        if !has_fallen || warmer_k > SAME_TEMPERATURE_K || quicker > 1.5 {
            return None;
        }
        let time = end_of_longest_gap(gaps, window[WITNESSES - 1].0, window[WITNESSES + 1].0)?;
        let evidence =
            format!("the cells' resistance fell by {:.0} % at one stroke", 100.0 * (1.0 - new_ohm / old_ohm));
        Some(BatteryChange { time, evidence })
    };
    days.windows(2 * WITNESSES).rev().find_map(change)
}

/// No battery is changed without a break in its readings.
fn end_of_longest_gap(gaps: &VecDeque<Gap>, after: Timestamp, until: Timestamp) -> Option<Timestamp> {
    let within = gaps.iter().filter(|gap| gap.to > after && gap.to <= until);
    Some(within.max_by_key(|gap| gap.to.duration_since(gap.from))?.to)
}
