//! What is kept about one battery, from when it was put in.

use packwatch_model::Timestamp;

use super::alignment::Alignment;
use super::count::ChargeCounter;
use super::cycle_end::CycleEnd;
use super::days::{DaySummary, Days};
use super::half_cycles::HalfCycles;
use super::load_drop::Channels;
use super::resistance;
use super::sample::{Recent, Sample};
use super::steps::Steps;
use super::swings::Swings;

/// The cells are compared in samples at least this far apart. Closer ones add work, and little else.
const SPACING_S: f64 = 4.5;
/// A change in the load counts from this share of the capacity, or of the largest current if that is less.
const MIN_CHANGE_C: f64 = 0.04;
const MIN_CHANGE_OF_PEAK: f64 = 0.2;
/// But a smaller change than this is taken for the sensor's noise.
const NOISE_C: f64 = 0.005;
const NOISE_A: f64 = 0.05;
/// The share of a current that is remembered from one sample to the next.
const FADING: f64 = 0.9;
/// A load is light up to this share of the capacity.
const LIGHT_C: f64 = 0.1;

#[derive(Default)]
pub(super) struct Life {
    counter: ChargeCounter,
    steps: Steps,
    swings: Swings,
    half_cycles: HalfCycles,
    days: Days,
    /// The largest current that two samples close together have shown, and so no glitch.
    peak_a: f64,
    /// The largest of the last few, fading.
    lately_a: f64,
    knows_capacity: bool,
    /// The time of the last sample in which the cells were compared, and whether a gap came since.
    compared_s: Option<f64>,
    has_gap: bool,
}

/// All that the findings are drawn from. Its lists are bounded, and have their oldest items first.
pub(super) struct Summaries {
    pub has_current: bool,
    pub steps: Steps,
    pub swings: Swings,
    pub ends: Vec<CycleEnd>,
    pub alignments: Vec<Alignment>,
    pub days: Vec<DaySummary>,
    /// A rough capacity.
    pub scale_ah: f64,
}

impl Life {
    /// Looks at the newest sample.
    pub(super) fn add(&mut self, recent: &Recent, cell_count: usize, claimed_ah: Option<f64>) {
        let Some(sample) = recent.samples.back() else { return };
        self.days.add(sample, &self.swings);
        self.has_gap |= sample.follows_gap;
        let has_all_cells = sample.cells_v.len() == cell_count;
        if sample.current_a.is_finite() {
            self.peak_a = self.peak_a.max(sample.current_a.abs().min(self.lately_a));
            self.lately_a = sample.current_a.abs().max(FADING * self.lately_a);
            let count = self.counter.add(sample, claimed_ah);
            let capacity_ah = claimed_ah.or(self.counter.implied_capacity_ah);
            self.knows_capacity = capacity_ah.is_some();
            self.half_cycles.rescale(capacity_ah);
            if cell_count > 0 && has_all_cells {
                self.half_cycles.add(sample, count, || channels(&self.steps, &self.swings));
            }
        }
        let min_change_a = self.min_change_a();
        self.steps.watch(recent, cell_count, min_change_a);
        if has_all_cells && self.compared_s.is_none_or(|compared_s| sample.time_s - compared_s >= SPACING_S) {
            self.compare_cells(sample, min_change_a);
        }
    }

    fn compare_cells(&mut self, sample: &Sample, min_change_a: f64) {
        let has_current = sample.current_a.is_finite();
        if !has_current && self.counter.has_counted() {
            return;
        }
        self.compared_s = Some(sample.time_s);
        if has_current {
            self.swings.add(sample, std::mem::take(&mut self.has_gap), min_change_a);
        }
        if !has_current || sample.current_a.abs() <= LIGHT_C * self.capacity_ah() {
            self.days.add_rest(sample);
        }
    }

    /// Until its capacity shows, a pack is taken to hold at least an hour of its largest current.
    fn capacity_ah(&self) -> f64 {
        if self.knows_capacity { self.half_cycles.scale_ah } else { self.half_cycles.scale_ah.max(self.peak_a) }
    }

    fn min_change_a(&self) -> f64 {
        let capacity_ah = self.capacity_ah();
        let change_a = (MIN_CHANGE_C * capacity_ah).min(MIN_CHANGE_OF_PEAK * self.peak_a);
        change_a.max(NOISE_C * capacity_ah).max(NOISE_A)
    }

    pub(super) fn finish(self) -> Summaries {
        let cycles = self.half_cycles.finish(|| channels(&self.steps, &self.swings));
        Summaries {
            has_current: self.counter.has_counted(),
            days: self.days.finish(&self.swings),
            steps: self.steps,
            swings: self.swings,
            ends: cycles.ends.into(),
            alignments: cycles.alignments.into(),
            scale_ah: cycles.scale_ah,
        }
    }
}

fn channels(steps: &Steps, swings: &Swings) -> Channels {
    Channels { cells_ohm: resistance::cells_ohm(steps, swings), resolution_v: swings.resolution_v() }
}

impl Summaries {
    pub(super) fn forget_before(&mut self, time: Timestamp) {
        self.steps.found.retain(|step| step.time > time);
        self.swings.forget_before(time);
        self.ends.retain(|end| end.time >= time);
        self.alignments.retain(|alignment| alignment.time >= time);
        let ended = self.days.partition_point(|day| day.from <= time).saturating_sub(1);
        self.days.drain(..ended);
        // The day of the change holds both batteries, and only its extremes can be told apart.
        if let Some(day) = self.days.first_mut().filter(|day| day.from < time) {
            day.from = time;
            day.resistance = None;
            day.rest_levels.clear();
            day.extremes.forget_before(time);
        }
    }
}
