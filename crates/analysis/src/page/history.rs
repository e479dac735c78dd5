//! The plots of how a pack was used.

use std::fmt::{self, Formatter};

use jiff::ToSpan;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::chart::{Axis, Chart, HALF, WIDE, seconds};
use super::html::figure;
use crate::analysis::estimate::median;
use crate::analysis::extremes::Peak;
use crate::analysis::timeline::{Bin, Timeline};
use crate::analysis::usage::Band;
use crate::words::{duration, energy};
use crate::{Capacity, PackReport};

/// With fewer, the tile says it all.
const MIN_PLOTTED_CAPACITIES: usize = 4;

pub(super) fn write(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    writeln!(out, "<h3>Use</h3>")?;
    let time = Axis::time(pack.from, pack.to, zone);
    let plot = |y: Axis| Chart::new(WIDE, 90.0, time.clone(), y);
    let mut marks = Vec::new();
    if shades_gaps(pack) {
        marks.push(("gap", "no data"));
    }
    if pack.trips.count > 0 {
        marks.push(("red", "trip"));
    }
    if !pack.battery_changes.is_empty() {
        marks.push(("green", "battery changed"));
    }

    let extremes = series(&pack.timeline, |bin| [bin.current_min_a, bin.current_max_a], [f64::NAN; 2]);
    if let Some(mut chart) = Axis::around(extremes.iter().flat_map(|(_, y)| *y), 2.0).map(plot) {
        chart.band("blue", extremes);
        chart.line("blue", series(&pack.timeline, |bin| bin.current_a, f64::NAN));
        mark_events(&mut chart, pack);
        figure(out, "Current, mean and range (A, positive while charging)", &marks, chart)?;
    }
    let mut line = |title, class, min_span, get: fn(&Bin) -> f64, peak: Option<Peak>| {
        let points = series(&pack.timeline, get, f64::NAN);
        let values = points.iter().map(|(_, y)| *y).chain(peak.map(|peak| peak.value));
        let Some(mut chart) = Axis::around(values, min_span).map(plot) else { return Ok(()) };
        chart.line(class, points);
        mark_peak(&mut chart, class, peak);
        mark_events(&mut chart, pack);
        figure(out, title, &[], chart)
    };
    line("Voltage (V)", "violet", 0.5, |bin| bin.voltage_v, None)?;
    line("State of charge by the BMS (%)", "green", 10.0, |bin| bin.soc_percent, None)?;
    line("Temperature (°C)", "amber", 5.0, |bin| bin.temperature_c, pack.extremes.highest_temperature_c)?;

    daily_energy(out, pack, zone)?;
    if let Some(capacity) = pack.capacity.known().filter(|known| known.measurements.len() >= MIN_PLOTTED_CAPACITIES) {
        capacities(out, capacity, pack.claimed_capacity_ah, time)?;
    }
    writeln!(out, "<div class=\"halves\">")?;
    bands(out, "Hours by state of charge (%)", "green", &pack.usage.soc_bands_percent)?;
    bands(out, "Hours by temperature (°C)", "amber", &pack.usage.temperature_bands_c)?;
    writeln!(out, "</div>")
}

/// The seconds that each bin stands for. Where readings are rarer than bins, it lasts until the next.
pub(super) fn bin_spans(timeline: &Timeline) -> Vec<[f64; 2]> {
    let starts_s: Vec<_> = timeline.bins.iter().map(|bin| seconds(bin.time)).collect();
    let usual_s = median(starts_s.array_windows().map(|[start_s, next_s]| next_s - start_s)).unwrap_or(0.0);
    let reach_s = if usual_s > 1.5 * timeline.bin_s { 3.0 * usual_s } else { (1.5 * timeline.bin_s).max(30.0) };
    let span = |(index, start_s): (usize, &f64)| {
        let next_s = starts_s.get(index + 1).filter(|next_s| *next_s - start_s <= reach_s);
        [*start_s, next_s.copied().unwrap_or(start_s + timeline.bin_s)]
    };
    starts_s.iter().enumerate().map(span).collect()
}

/// A point for each bin, and `hole` wherever one does not reach the next.
pub(super) fn series<T: Copy>(timeline: &Timeline, get: impl Fn(&Bin) -> T, hole: T) -> Vec<(f64, T)> {
    let mut points = Vec::new();
    let mut reached_s = f64::NAN;
    for (bin, [start_s, end_s]) in timeline.bins.iter().zip(bin_spans(timeline)) {
        if start_s > reached_s {
            points.push((start_s, hole));
        }
        points.push((start_s + timeline.bin_s / 2.0, get(bin)));
        reached_s = end_s;
    }
    points
}

/// A dot keeps a brief extreme from being lost among the means.
pub(super) fn mark_peak(chart: &mut Chart, class: &str, peak: Option<Peak>) {
    if let Some(peak) = peak {
        chart.dot(class, seconds(peak.time), peak.value, &format!("The extreme: {}", peak.value));
    }
}

/// A rare gap is news. In a log of short drives or sessions, shading them would hide the readings.
fn shades_gaps(pack: &PackReport) -> bool {
    const MAX_GAPS: u64 = 30;
    const MAX_SHARE: f64 = 0.25;
    let hours = (seconds(pack.to) - seconds(pack.from)) / 3600.0;
    (1..=MAX_GAPS).contains(&pack.usage.gap_count) && pack.usage.gap_hours <= MAX_SHARE * hours
}

pub(super) fn mark_events(chart: &mut Chart, pack: &PackReport) {
    if shades_gaps(pack) {
        chart.stripes("gap", pack.usage.gaps.iter().map(|gap| [seconds(gap.from), seconds(gap.to)]), "No data");
    }
    chart.stripes(
        "green",
        pack.battery_changes.iter().map(|change| [seconds(change.time); 2]),
        "The battery was changed",
    );
    chart.stripes("red", pack.trips.listed.iter().map(|trip| [seconds(trip.time); 2]), "A protection tripped");
}

/// Days take whole slots, so that one without readings stays empty.
fn daily_energy(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    const MIN_SLOTS: i64 = 7;
    const MAX_LABELS: i64 = 16;
    let days = pack.usage.days.iter().filter_map(|day| Some((day, day.totals?)));
    let most_wh = days.clone().map(|(_, totals)| totals.charged_wh.max(totals.discharged_wh)).fold(0.0, f64::max);
    let is_small = most_wh < 1000.0;
    let unit_wh = if is_small { 1.0 } else { 1000.0 };
    let title = if is_small { "Energy a day (Wh)" } else { "Energy a day (kWh)" };
    let Some(y) = Axis::around([0.0, most_wh / unit_wh], 1.0).filter(|_| most_wh > 0.0) else { return Ok(()) };

    let first = zone.to_datetime(pack.from).date();
    let slot = |date: Date| date.duration_since(first).as_hours() / 24;
    let slots = slot(zone.to_datetime(pack.to).date()) + 1;
    let label = |slot: i64| (slot as f64 + 0.5, first.saturating_add(slot.days()).strftime("%-d %b").to_string());
    let ticks = (0..slots).step_by((slots / MAX_LABELS + 1) as usize).map(label).collect();
    let mut chart = Chart::new(WIDE, 110.0, Axis { start: 0.0, end: slots.max(MIN_SLOTS) as f64, ticks }, y);
    let mut legend = vec![("green", "in"), ("blue", "out")];
    let mut has_partial = false;
    for (day, totals) in days {
        // The day on which the clocks go forward has 23 hours.
        let is_partial = day.hours < 22.9;
        has_partial |= is_partial;
        let faint = if is_partial { " faint" } else { "" };
        let bars = [("green", "in", totals.charged_wh, 0.14), ("blue", "out", totals.discharged_wh, 0.51)];
        for (class, way, watt_hours, indent) in bars {
            let left = slot(day.date) as f64 + indent;
            let bar = ([left, left + 0.35], [0.0, watt_hours / unit_wh]);
            let tooltip = format!("{}: {} {way}, over {}", day.date, energy(watt_hours), duration(day.hours * 3600.0));
            chart.boxes(&format!("{class}{faint}"), [bar], &tooltip);
        }
    }
    if has_partial {
        legend.push(("blue faint", "only part of the day"));
    }
    figure(out, title, &legend, chart)
}

fn capacities(out: &mut Formatter, capacity: &Capacity, claimed_ah: Option<f64>, time: Axis) -> fmt::Result {
    let values = capacity.measurements.iter().map(|way| way.usable_ah.value).chain(claimed_ah);
    let Some(y) = Axis::around(values, capacity.usable_ah.value / 5.0) else { return Ok(()) };
    let claim = claimed_ah.into_iter().flat_map(|ah| [(time.start, ah), (time.end, ah)]).collect::<Vec<_>>();
    let mut chart = Chart::new(WIDE, 90.0, time, y);
    chart.line("amber", claim);
    for way in &capacity.measurements {
        chart.dot("blue", seconds(way.time), way.usable_ah.value, &way.usable_ah.text(1.0, "Ah"));
    }
    figure(out, "Usable capacity (Ah)", &[("blue", "each half cycle"), ("amber", "the BMS's claim")], chart)
}

fn bands(out: &mut Formatter, title: &str, class: &str, bands: &[Band]) -> fmt::Result {
    let label = |band: &Band| match (band.from, band.below) {
        (Some(from), Some(below)) => format!("{from}–{below}"),
        (Some(from), None) => format!("≥ {from}"),
        (None, below) => format!("< {}", below.unwrap_or_default()),
    };
    let hours = bands.iter().flat_map(|band| [0.0, band.hours]);
    let Some(y) = Axis::around(hours, 0.01) else { return Ok(()) };
    let mut chart = Chart::new(HALF, 100.0, Axis::slots(bands.iter().map(label), bands.len()), y);
    for (index, band) in bands.iter().enumerate().filter(|(_, band)| band.hours > 0.0) {
        let x = index as f64;
        let tooltip = format!("{}: {}", label(band), duration(band.hours * 3600.0));
        chart.boxes(class, [([x + 0.12, x + 0.88], [0.0, band.hours])], &tooltip);
    }
    figure(out, title, &[], chart)
}
