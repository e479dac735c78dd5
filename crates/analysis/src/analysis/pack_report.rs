//! The result of the analysis of one pack.

use std::sync::Arc;

use jiff::tz::TimeZone;
use packwatch_model::{Chemistry, Pack, Severity, Timestamp};
use serde::Serialize;

use super::capacity::Capacity;
use super::changes::BatteryChange;
use super::comparison::Comparison;
use super::estimate::Outcome;
use super::extremes::Extremes;
use super::finding::Finding;
use super::resistance::Resistance;
use super::settings::SettingChange;
use super::timeline::Timeline;
use super::trend::CellTrend;
use super::trips::Trips;
use super::usage::Usage;
use crate::words::minute;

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
    /// The chemistry that was given, or else that its cell voltages point to.
    pub chemistry: Option<Chemistry>,
    #[serde(skip)]
    pub(crate) is_chemistry_given: bool,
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
    pub(crate) extremes: Extremes,
    /// Of the cells that have a finding.
    pub(crate) trends: Vec<CellTrend>,
    /// The estimates, the extremes and the findings are about the time since the last of these.
    pub(crate) battery_changes: Vec<BatteryChange>,
}

impl PackReport {
    /// A pack whose cells could not be judged is not called healthy.
    pub(crate) fn verdict(&self) -> &'static str {
        match self.findings.first().map(|finding| finding.severity) {
            Some(Severity::Critical) => "needs attention now",
            Some(Severity::Warning) => "needs attention",
            Some(Severity::Info) => "worth a look",
            None if self.is_judged() => "nothing found",
            None => "nothing found, with too little to judge the cells fully",
        }
    }

    /// When the present battery was put in, if the readings began with another.
    pub(crate) fn life_start(&self) -> Option<Timestamp> {
        self.battery_changes.last().map(|change| change.time)
    }

    pub(crate) fn new_life_sentence(&self, zone: &TimeZone) -> Option<String> {
        let BatteryChange { time, evidence } = self.battery_changes.last()?;
        let when = minute(*time, zone);
        Some(format!("The battery seems to have been changed at {when}, as {evidence}. It is judged from then on."))
    }

    pub(crate) fn is_judged(&self) -> bool {
        let has_both_ends = self.comparison.known().is_some_and(|ends| ends.charges > 0 && ends.discharges > 0);
        has_both_ends && self.resistance.known().is_some_and(|known| known.cells.iter().any(Option::is_some))
    }
}
