//! The highest and the lowest cell over time, and the furthest that each value went.

use std::fmt::{self, Formatter};

use jiff::tz::TimeZone;

use super::chart::{Axis, Chart, WIDE};
use super::history::{mark_events, mark_peak, series};
use super::html::figure;
use crate::PackReport;
use crate::analysis::extremes::Peak;
use crate::words::minute;

pub(super) fn plot_cells(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    let highest = series(&pack.timeline, |bin| bin.cell_max_v, f64::NAN);
    let lowest = series(&pack.timeline, |bin| bin.cell_min_v, f64::NAN);
    let Some(y) = Axis::around(highest.iter().chain(&lowest).map(|(_, volts)| *volts), 0.1) else { return Ok(()) };
    let mut chart = Chart::new(WIDE, 120.0, Axis::time(pack.from, pack.to, zone), y);
    chart.line("amber", highest);
    chart.line("violet", lowest);
    mark_peak(&mut chart, "amber", pack.extremes.highest_cell_v);
    mark_peak(&mut chart, "violet", pack.extremes.lowest_cell_v);
    mark_events(&mut chart, pack);
    figure(out, "The highest and the lowest cell (V)", &[("amber", "highest"), ("violet", "lowest")], chart)
}

pub(super) fn table(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    let extremes = &pack.extremes;
    let charge = extremes.highest_current_a.filter(|peak| peak.value > 0.0);
    let discharge = extremes.lowest_current_a.map(|peak| Peak { value: -peak.value, ..peak });
    let columns = [
        ("Highest cell", extremes.highest_cell_v, 3, "V"),
        ("Lowest cell", extremes.lowest_cell_v, 3, "V"),
        ("Warmest", extremes.highest_temperature_c, 0, "°C"),
        ("Coldest", extremes.lowest_temperature_c, 0, "°C"),
        ("Strongest charge", charge, 1, "A"),
        ("Strongest discharge", discharge.filter(|peak| peak.value > 0.0), 1, "A"),
    ];
    writeln!(out, "<dl class=\"extremes\">")?;
    for (name, peak, decimals, unit) in columns {
        let Some(Peak { time, value, cell }) = peak else { continue };
        let which = cell.map(|cell| format!(": {cell}")).unwrap_or_default();
        let when = minute(time, zone);
        writeln!(
            out,
            "<div><dt>{name}{which}</dt><dd><b>{value:.decimals$} {unit}</b><small>{when}</small></dd></div>"
        )?;
    }
    writeln!(out, "</dl>")
}
