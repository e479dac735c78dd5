//! What one pack's readings say about it. Every part here sees each reading once, and keeps a bounded amount.
//!
//! Nothing assumes a voltage curve: each cell is compared with its neighbours, and with its own past. All that is known
//! in advance is where a chemistry counts as full and as empty (`capacity.rs`).

mod bounded;
pub(crate) mod capacity;
pub(crate) mod comparison;
mod count;
mod cycle_end;
mod diagnosis;
pub(crate) mod estimate;
pub(crate) mod finding;
mod half_cycles;
mod load_drop;
pub(crate) mod pack_report;
mod point;
pub(crate) mod resistance;
mod sample;
pub(crate) mod settings;
mod steps;
pub(crate) mod timeline;
pub(crate) mod trips;
pub(crate) mod usage;

use std::sync::Arc;

use count::ChargeCounter;
use estimate::round;
use half_cycles::HalfCycles;
use jiff::tz::TimeZone;
use pack_report::PackReport;
use packwatch_model::{Pack, Reading, Timestamp, Value, extra};
use sample::Recent;
use settings::SettingChange;
use steps::Steps;
use timeline::TimelineBuilder;
use trips::Trips;
use usage::UsageBuilder;

const NO_CELLS: &str = "this protocol does not report the voltage of each cell";
const NO_CURRENT: &str = "this BMS does not report the current";

/// Works out a [`PackReport`] from a pack's readings.
pub struct Analyst {
    pack: Arc<Pack>,
    zone: TimeZone,
    readings: u64,
    first: Option<Timestamp>,
    cell_count: usize,
    claimed_ah: Option<f64>,
    leads_ohm: Vec<Option<f64>>,
    recent: Recent,
    counter: ChargeCounter,
    usage: UsageBuilder,
    timeline: TimelineBuilder,
    steps: Steps,
    half_cycles: HalfCycles,
    trips: Trips,
    pub(crate) setting_changes: Vec<SettingChange>,
}

impl Analyst {
    /// Days start at midnight in `zone`.
    pub fn new(pack: Arc<Pack>, zone: TimeZone) -> Self {
        Self {
            pack,
            usage: UsageBuilder::new(zone.clone()),
            zone,
            readings: 0,
            first: None,
            cell_count: 0,
            claimed_ah: None,
            leads_ohm: Vec::new(),
            recent: Recent::default(),
            counter: ChargeCounter::default(),
            timeline: TimelineBuilder::default(),
            steps: Steps::default(),
            half_cycles: HalfCycles::default(),
            trips: Trips::default(),
            setting_changes: Vec::new(),
        }
    }

    /// Takes the next reading. One that is older than the last is left out.
    pub fn observe(&mut self, time: Timestamp, reading: &Reading) {
        if self.last().is_some_and(|last| time < last) {
            return;
        }
        self.readings += 1;
        self.first.get_or_insert(time);
        self.claimed_ah = reading.capacity_ah.filter(|ah| *ah > 0.0).or(self.claimed_ah);
        self.observe_leads(reading);
        if !reading.cells_v.is_empty() && reading.cells_v.len() != self.cell_count {
            // With cells added or taken out, a number no longer means the same cell.
            self.cell_count = reading.cells_v.len();
            self.steps = Steps::default();
            self.half_cycles = HalfCycles::default();
        }

        let (previous, sample) = self.recent.push(time, reading);
        if let Some(previous) = previous {
            self.usage.add(previous, sample);
        }
        self.timeline.add(sample);
        if sample.current_a.is_finite() {
            let count = self.counter.add(sample, self.claimed_ah);
            if self.cell_count > 0 && sample.cells_v.len() == self.cell_count {
                self.half_cycles.add(sample, count, self.claimed_ah, &self.steps);
            }
        }
        // A BMS that was never set up claims far too little.
        let capacity_ah = self.claimed_ah.map(|claimed_ah| claimed_ah.max(self.half_cycles.scale_ah));
        self.steps.watch(&self.recent, self.cell_count, capacity_ah);
        self.trips.watch(reading.protections.as_ref(), &self.recent);
    }

    pub(crate) fn observe_leads(&mut self, reading: &Reading) {
        if let Some(Value::PerCell(leads_ohm)) = reading.extra.get(extra::LEAD_RESISTANCES_OHM) {
            self.leads_ohm.clone_from(leads_ohm);
        }
    }

    pub(crate) fn last(&self) -> Option<Timestamp> {
        self.recent.samples.back().map(|sample| sample.time)
    }

    /// What the readings so far support.
    pub fn finish(mut self) -> PackReport {
        let from = self.first.unwrap_or_default();
        let to = self.last().unwrap_or_default();
        let timeline = self.timeline.finish(self.cell_count);
        let chemistry = capacity::chemistry(timeline.bins.iter().map(|bin| bin.median_cell_v));
        let (ends, scale_ah) = self.half_cycles.finish(&self.steps);
        let needs_current = if self.counter.has_counted() { Ok(()) } else { Err(NO_CURRENT) };
        let needs_cells = if self.cell_count > 0 { needs_current } else { Err(NO_CELLS) };

        let resistance = needs_current.and_then(|()| resistance::estimate(&self.steps));
        let is_inverted = resistance.as_ref().err() == Some(&resistance::INVERTED);
        let capacity = needs_cells.and_then(|()| capacity::estimate(&ends, chemistry));
        let usable_ah = capacity.as_ref().ok().map(|capacity| capacity.usable_ah.value);
        let comparison = needs_cells.and_then(|()| comparison::compare(&ends, usable_ah.unwrap_or(scale_ah)));
        let usage = self.usage.finish();
        let cycles = usage.total.zip(usable_ah.or(self.claimed_ah)).map(|(total, ah)| total.discharged_ah / ah);
        self.leads_ohm.truncate(self.cell_count);

        let mut report = PackReport {
            pack: self.pack,
            findings: Vec::new(),
            readings: self.readings,
            from,
            to,
            cell_count: self.cell_count,
            chemistry,
            claimed_capacity_ah: self.claimed_ah,
            capacity: capacity.into(),
            equivalent_cycles: cycles.map(|cycles| round(cycles, 2)),
            resistance: resistance.into(),
            comparison: comparison.into(),
            lead_resistances_ohm: self.leads_ohm,
            usage,
            trips: self.trips,
            setting_changes: self.setting_changes,
            timeline,
        };
        report.findings = diagnosis::find(&report, is_inverted, &self.zone);
        report
    }
}
