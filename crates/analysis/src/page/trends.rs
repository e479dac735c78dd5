//! The plots of how each suspect cell has developed.

use std::fmt::{self, Formatter};

use jiff::tz::TimeZone;

use super::chart::{Axis, Chart, THIRD, seconds};
use super::html::{figure, note};
use crate::PackReport;
use crate::analysis::trend::{CellTrend, Dated};

const MAX_CELLS: usize = 8;
/// Fewer days show no trend.
const MIN_POINTS: usize = 2;

/// One of the measures that a trend has.
struct Measure<'a> {
    title: &'a str,
    points: &'a [Dated],
    /// What sound cells stay within, to either side.
    usual: f64,
}

pub(super) fn write(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    let has_points = |trend: &&CellTrend| measures(trend).next().is_some();
    let urgency = |trend: &&CellTrend| pack.findings.iter().position(|finding| finding.cell == Some(trend.cell));
    let mut trends: Vec<_> = pack.trends.iter().filter(has_points).collect();
    trends.sort_by_key(urgency);
    let time = Axis::time_with_ticks(pack.life_start().unwrap_or(pack.from), pack.to, zone, 4);
    for trend in trends.iter().take(MAX_CELLS) {
        writeln!(out, "<h3>Cell {} over time, beside the others</h3><div class=\"thirds\">", trend.cell)?;
        for measure in measures(trend) {
            plot(out, &measure, &time)?;
        }
        writeln!(out, "</div>")?;
    }
    if trends.len() > MAX_CELLS {
        note(out, format_args!("The JSON has the trends of {} more cells.", trends.len() - MAX_CELLS))?;
    }
    Ok(())
}

fn measures(trend: &CellTrend) -> impl Iterator<Item = Measure<'_>> {
    let measures = [
        Measure { title: "Higher at rest by (mV)", points: &trend.rest_deviation_mv, usual: 15.0 },
        Measure { title: "More resistance by (%)", points: &trend.resistance_excess_percent, usual: 15.0 },
        Measure { title: "Emptier in a discharge by (%)", points: &trend.emptier_percent, usual: 1.5 },
    ];
    measures.into_iter().filter(|measure| measure.points.len() >= MIN_POINTS)
}

fn plot(out: &mut Formatter, measure: &Measure, time: &Axis) -> fmt::Result {
    let usual = [-measure.usual, measure.usual];
    let values = measure.points.iter().map(|point| point.value).chain(usual);
    let Some(y) = Axis::around(values, 4.0 * measure.usual) else { return Ok(()) };
    let mut chart = Chart::new(THIRD, 100.0, time.clone(), y);
    chart.band("green", [(time.start, usual), (time.end, usual)]);
    chart.line("red", measure.points.iter().map(|point| (seconds(point.time), point.value)));
    figure(out, measure.title, &[("green faint", "usual")], chart)
}
