//! What one pack's readings say about it. Every part here sees each reading once, and keeps a bounded amount.
//!
//! Nothing assumes a voltage curve: each cell is compared with its neighbours, and with its own past. All that is known
//! in advance is where a chemistry counts as full and as empty (`capacity.rs`).

mod alignment;
pub(crate) mod bounded;
pub(crate) mod capacity;
mod changes;
pub(crate) mod comparison;
mod count;
mod cycle_end;
mod days;
mod diagnosis;
pub(crate) mod estimate;
pub(crate) mod extremes;
pub(crate) mod finding;
mod half_cycles;
mod hold;
mod life;
mod load_drop;
mod midway;
pub(crate) mod pack_report;
mod point;
mod regression;
pub(crate) mod resistance;
pub(crate) mod sample;
pub(crate) mod settings;
mod steps;
mod swings;
pub(crate) mod timeline;
pub(crate) mod trend;
pub(crate) mod trips;
pub(crate) mod usage;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use bounded::push_bounded;
use changes::{BatteryChange, ChangeWatch, Restart};
use diagnosis::Case;
use estimate::round;
use extremes::Extremes;
use jiff::tz::TimeZone;
use life::{Life, Summaries};
use pack_report::PackReport;
use packwatch_model::{Chemistry, Pack, Reading, Timestamp, Value, extra};
use sample::Recent;
use settings::SettingChange;
use timeline::{Timeline, TimelineBuilder};
use trend::CellTrend;
use trips::Trips;
use usage::{Usage, UsageBuilder};

pub(crate) const MAX_BATTERY_CHANGES: usize = 100;
const NO_CELLS: &str = "this protocol does not report the voltage of each cell";
const NO_CURRENT: &str = "this BMS does not report the current";

/// Works out a [`PackReport`] from a pack's readings.
pub struct Analyst {
    pack: Arc<Pack>,
    zone: TimeZone,
    chemistry: Option<Chemistry>,
    readings: u64,
    first: Option<Timestamp>,
    leads_ohm: Vec<Option<f64>>,
    recent: Recent,
    usage: UsageBuilder,
    timeline: TimelineBuilder,
    trips: Trips,
    battery: ChangeWatch,
    battery_changes: VecDeque<BatteryChange>,
    life: Life,
    pub(crate) setting_changes: Vec<SettingChange>,
}

impl Analyst {
    /// Days start at midnight in `zone`.
    pub fn new(pack: Arc<Pack>, zone: TimeZone) -> Self {
        Self {
            pack,
            usage: UsageBuilder::new(zone.clone()),
            zone,
            chemistry: None,
            readings: 0,
            first: None,
            leads_ohm: Vec::new(),
            recent: Recent::default(),
            timeline: TimelineBuilder::default(),
            trips: Trips::default(),
            battery: ChangeWatch::default(),
            battery_changes: VecDeque::new(),
            life: Life::default(),
            setting_changes: Vec::new(),
        }
    }

    /// Without one, the chemistry is told from the cells' voltages.
    pub fn set_chemistry(&mut self, chemistry: Option<Chemistry>) {
        self.chemistry = chemistry;
    }

    /// Says that from `time` on, the readings are of a BMS with another serial number. Call it in the order of time.
    pub fn expect_new_serial(&mut self, time: Timestamp) {
        push_bounded(&mut self.battery.new_serials, time, MAX_BATTERY_CHANGES);
    }

    /// Takes the next reading. One that is older than the last is left out.
    pub fn observe(&mut self, time: Timestamp, reading: &Reading) {
        if self.last().is_some_and(|last| time < last) {
            return;
        }
        self.readings += 1;
        self.first.get_or_insert(time);
        let (previous, sample) = self.recent.push(time, reading);
        if let Some(previous) = previous {
            self.usage.add(previous, sample);
        }
        self.timeline.add(sample);
        if let Some(restart) = self.battery.watch(sample, reading.capacity_ah.filter(|ah| *ah > 0.0)) {
            self.life = Life::default();
            self.leads_ohm.clear();
            if let Restart::Changed(change) = restart {
                push_bounded(&mut self.battery_changes, change, MAX_BATTERY_CHANGES);
            }
        }
        self.observe_leads(reading);
        self.life.add(&self.recent, self.battery.cell_count, self.battery.claimed_ah);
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
        let cell_count = self.battery.cell_count;
        let claimed_ah = self.battery.claimed_ah;
        let to = self.last().unwrap_or_default();
        let timeline = self.timeline.finish(cell_count);
        let usage = self.usage.finish();
        let mut life = self.life.finish();
        let mut battery_changes = Vec::from(self.battery_changes);
        let chemistry = |changes: &[BatteryChange]| self.chemistry.or_else(|| seen_chemistry(&timeline, changes));
        if let Some(change) = unannounced_change(&life, chemistry(&battery_changes), &usage) {
            life.forget_before(change.time);
            battery_changes.push(change);
        }
        let chemistry = chemistry(&battery_changes);
        let needs_current = if life.has_current { Ok(()) } else { Err(NO_CURRENT) };
        let needs_cells = if cell_count > 0 { needs_current } else { Err(NO_CELLS) };

        let resistance = needs_current.and_then(|()| resistance::estimate(&life.steps, &life.swings, cell_count));
        let capacity = needs_cells.and_then(|()| capacity::estimate(&life.ends, chemistry));
        let usable_ah = capacity.as_ref().ok().map(|capacity| capacity.usable_ah.value);
        let capacity_ah = usable_ah.unwrap_or(life.scale_ah);
        let tops = comparison::telling_ends(&life.ends, true, capacity_ah);
        let midways = midway::pair(&tops, &life.alignments, capacity_ah);
        let comparison = needs_cells.and_then(|()| comparison::compare(&life.ends, &midways, capacity_ah));
        let cycles = usage.total.zip(usable_ah.or(claimed_ah)).map(|(total, ah)| total.discharged_ah / ah);
        self.leads_ohm.truncate(cell_count);
        let mut extremes = Extremes::default();
        for day in &life.days {
            extremes.merge(&day.extremes);
        }

        let mut report = PackReport {
            pack: self.pack,
            findings: Vec::new(),
            readings: self.readings,
            from: self.first.unwrap_or_default(),
            to,
            cell_count,
            chemistry,
            is_chemistry_given: self.chemistry.is_some(),
            claimed_capacity_ah: claimed_ah,
            capacity: capacity.into(),
            equivalent_cycles: cycles.map(|cycles| round(cycles, 2)),
            resistance: resistance.into(),
            comparison: comparison.into(),
            lead_resistances_ohm: self.leads_ohm,
            usage,
            trips: self.trips,
            setting_changes: self.setting_changes,
            timeline,
            extremes,
            trends: Vec::new(),
            battery_changes,
        };
        report.findings = diagnosis::find(&Case {
            report: &report,
            days: &life.days,
            tops: &tops,
            midways: &midways,
            capacity_ah,
            resolution_v: life.swings.resolution_v(),
            zone: &self.zone,
        });
        let suspects: BTreeSet<_> = report.findings.iter().filter_map(|finding| finding.cell).collect();
        let trend = |cell: usize| CellTrend::new(cell - 1, &life.days, &midways, capacity_ah);
        report.trends = suspects.into_iter().map(trend).collect();
        report
    }
}

fn seen_chemistry(timeline: &Timeline, changes: &[BatteryChange]) -> Option<Chemistry> {
    let bins = timeline.since(changes.last().map(|change| change.time));
    capacity::chemistry(bins.iter().map(|bin| bin.median_cell_v))
}

/// New cells behind the same BMS show only in what they can do.
fn unannounced_change(life: &Summaries, chemistry: Option<Chemistry>, usage: &Usage) -> Option<BatteryChange> {
    let measurements = capacity::estimate(&life.ends, chemistry).map(|capacity| capacity.measurements);
    let by_capacity = changes::by_capacity(&life.ends, &measurements.unwrap_or_default(), &usage.gaps);
    let by_resistance = changes::by_resistance(&life.days, &usage.gaps);
    by_capacity.into_iter().chain(by_resistance).max_by_key(|change| change.time)
}
