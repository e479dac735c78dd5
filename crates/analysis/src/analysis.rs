//! What one pack's readings say about it. Every part here sees each reading once, and keeps a bounded amount.
//!
//! Nothing assumes a voltage curve: each cell is compared with its neighbours, and with its own past. All that is known
//! in advance is where a chemistry counts as full and as empty (`capacity.rs`).

pub(crate) mod capacity;
pub(crate) mod comparison;
mod count;
pub(crate) mod estimate;
pub(crate) mod findings;
mod legs;
pub(crate) mod resistance;
mod sample;
pub(crate) mod settings;
mod steps;
pub(crate) mod timeline;
pub(crate) mod trips;
mod turn;
pub(crate) mod usage;

use std::collections::VecDeque;
use std::sync::Arc;

use capacity::Capacity;
use comparison::Comparison;
use count::Counter;
use estimate::{Outcome, round};
use findings::Finding;
use jiff::tz::TimeZone;
use legs::Legs;
use packwatch_model::{Chemistry, Pack, Reading, Timestamp, Value, extra};
use resistance::Resistance;
use sample::Recent;
use serde::Serialize;
use settings::SettingChange;
use steps::Steps;
use timeline::{Timeline, TimelineBuilder};
use trips::Trips;
use usage::{Usage, UsageBuilder};

const NO_CELLS: &str = "this protocol does not report the voltage of each cell";
const NO_CURRENT: &str = "this BMS does not report the current";

/// All that is known about one pack.
#[derive(Clone, Debug, Serialize)]
pub struct PackReport {
    /// Which pack it is.
    #[serde(flatten)]
    pub pack: Arc<Pack>,
    /// What needs attention, the most urgent first.
    pub findings: Vec<Finding>,
    /// How many readings there are.
    pub readings: u64,
    /// The time of the first.
    pub from: Timestamp,
    /// The time of the last.
    pub to: Timestamp,
    /// How many cells it has. 0 if the BMS does not report them.
    pub cell_count: usize,
    /// The chemistry that its cell voltages point to.
    pub chemistry: Option<Chemistry>,
    /// The capacity that the BMS claimed last.
    pub claimed_capacity_ah: Option<f64>,
    /// The usable capacity.
    pub capacity: Outcome<Capacity>,
    /// The charge taken out, in units of the usable capacity, or else of the claimed one.
    pub equivalent_cycles: Option<f64>,
    /// The resistance of the pack and of each cell.
    pub resistance: Outcome<Resistance>,
    /// How each cell's charge and capacity compare with the others'.
    pub comparison: Outcome<Comparison>,
    /// The resistance of each balance lead, as the BMS reported it last.
    pub lead_resistances_ohm: Vec<Option<f64>>,
    #[serde(flatten)]
    pub(crate) usage: Usage,
    #[serde(flatten)]
    pub(crate) trips: Trips,
    pub(crate) setting_changes: Vec<SettingChange>,
    pub(crate) timeline: Timeline,
}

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
    counter: Counter,
    usage: UsageBuilder,
    timeline: TimelineBuilder,
    steps: Steps,
    legs: Legs,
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
            counter: Counter::default(),
            timeline: TimelineBuilder::default(),
            steps: Steps::default(),
            legs: Legs::default(),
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
        if ![0, self.cell_count].contains(&reading.cells_v.len()) {
            // With cells added or taken out, a number no longer means the same cell.
            (self.cell_count, self.steps, self.legs) = (reading.cells_v.len(), Steps::default(), Legs::default());
        }

        let (previous, sample) = self.recent.push(time, reading);
        if let Some(previous) = previous {
            self.usage.add(previous, sample);
        }
        self.timeline.add(sample);
        if sample.current_a.is_finite() {
            let count = self.counter.add(sample, self.claimed_ah);
            if self.cell_count > 0 && sample.cells_v.len() == self.cell_count {
                self.legs.add(sample, count, self.claimed_ah, &self.steps);
            }
        }
        // A BMS that was never set up claims far too little.
        let capacity_ah = self.claimed_ah.map(|claimed_ah| claimed_ah.max(self.legs.scale_ah));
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
        let (from, to) = (self.first.unwrap_or_default(), self.last().unwrap_or_default());
        let timeline = self.timeline.finish(self.cell_count);
        let chemistry = capacity::chemistry(timeline.bins.iter().map(|bin| bin.median_cell_v));
        let (turns, scale_ah) = self.legs.finish(&self.steps);
        let needs_current = if self.counter.has_counted() { Ok(()) } else { Err(NO_CURRENT) };
        let needs_cells = if self.cell_count > 0 { needs_current } else { Err(NO_CELLS) };

        let resistance = needs_current.and_then(|()| resistance::estimate(&self.steps));
        let is_inverted = resistance.as_ref().err() == Some(&resistance::INVERTED);
        let capacity = needs_cells.and_then(|()| capacity::estimate(&turns, chemistry));
        let usable_ah = capacity.as_ref().ok().map(|capacity| capacity.usable_ah.value);
        let comparison = needs_cells.and_then(|()| comparison::compare(&turns, usable_ah.unwrap_or(scale_ah)));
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
        report.findings = findings::find(&report, is_inverted, &self.zone);
        report
    }
}

/// Forgets the oldest item once there are `limit`.
fn push_bounded<T>(items: &mut VecDeque<T>, item: T, limit: usize) {
    if items.len() >= limit {
        items.pop_front();
    }
    items.push_back(item);
}
