//! The result of the analysis of one pack.

use std::sync::Arc;

use packwatch_model::{Chemistry, Pack, Severity, Timestamp};
use serde::Serialize;

use super::capacity::Capacity;
use super::comparison::Comparison;
use super::estimate::Outcome;
use super::finding::Finding;
use super::resistance::Resistance;
use super::settings::SettingChange;
use super::timeline::Timeline;
use super::trips::Trips;
use super::usage::Usage;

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

    pub(crate) fn is_judged(&self) -> bool {
        let has_both_ends = self.comparison.known().is_some_and(|ends| ends.charges > 0 && ends.discharges > 0);
        has_both_ends && self.resistance.known().is_some()
    }
}
