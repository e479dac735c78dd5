//! What the findings about one pack are drawn from.

use jiff::tz::TimeZone;

use crate::analysis::cycle_end::CycleEnd;
use crate::analysis::days::DaySummary;
use crate::analysis::midway::Midway;
use crate::analysis::pack_report::PackReport;

/// All of it is about the present battery, with the oldest first.
pub(in crate::analysis) struct Case<'a> {
    /// With its estimates, and no findings yet.
    pub report: &'a PackReport,
    pub days: &'a [DaySummary],
    /// The ends of the charges that went far enough to compare the cells.
    pub tops: &'a [&'a CycleEnd],
    pub midways: &'a [Midway<'a>],
    /// The usable capacity, or else a rough one.
    pub capacity_ah: f64,
    /// What the board rounds a cell's voltage to.
    pub resolution_v: f64,
    pub zone: &'a TimeZone,
}
