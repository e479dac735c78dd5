//! The plots that set a pack's cells side by side.

use std::fmt::{self, Formatter};

use jiff::tz::TimeZone;

use super::chart::{Axis, Chart, HALF, WIDE};
use super::extremes;
use super::history::{bin_spans, mark_events};
use super::html::{figure, note};
use crate::words::{count, difference, minute, standing};
use crate::{Bounds, Comparison, FindingKind, Outcome, PackReport, Resistance};

/// The class of each shade of the heat map, and the deviation in millivolts that it reaches up to.
const SHADES: [(&str, f64); 9] = [
    ("low4", -50.0),
    ("low3", -20.0),
    ("low2", -8.0),
    ("low1", -3.0),
    ("level", 3.0),
    ("high1", 8.0),
    ("high2", 20.0),
    ("high3", 50.0),
    ("high4", f64::INFINITY),
];
const SHADE_NAMES: [&str; 9] = ["below −50", "−20", "−8", "−3", "0", "+3", "+8", "+20", "above +50"];

pub(super) fn write(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    writeln!(out, "<h3>Cells</h3>")?;
    if pack.cell_count == 0 {
        return note(out, "This protocol does not report the voltage of each cell, so the cells cannot be compared.");
    }
    extremes::plot_cells(out, pack, zone)?;
    heat_map(out, pack, zone)?;
    writeln!(out, "<div class=\"halves\"><div>")?;
    match &pack.resistance {
        Outcome::Known(resistance) => resistances(out, pack, resistance, zone),
        Outcome::Unknown { reason } => unknown(out, "Resistance", reason),
    }?;
    writeln!(out, "</div><div>")?;
    match &pack.comparison {
        Outcome::Known(comparison) => leads(out, comparison, zone),
        Outcome::Unknown { reason } => unknown(out, "Capacity and balance", reason),
    }?;
    writeln!(out, "</div></div>")?;
    table(out, pack)
}

fn unknown(out: &mut Formatter, title: &str, reason: &str) -> fmt::Result {
    figure(out, title, &[], format_args!("<p class=\"unknown\">Not known, because {reason}.</p>"))
}

fn numbers(cell_count: usize) -> Axis {
    Axis::slots((0..cell_count).map(|index| (index + 1).to_string()), 24)
}

fn heat_map(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    let cells = numbers(pack.cell_count);
    let height = (cells.end * 12.0).clamp(60.0, 380.0);
    let downwards = Axis { start: cells.end, end: cells.start, ..cells };
    let mut chart = Chart::new(WIDE, height, Axis::time(pack.from, pack.to, zone), downwards);
    let spans = bin_spans(&pack.timeline);
    let mut boxes = SHADES.map(|_| Vec::<([f64; 2], [f64; 2])>::new());
    for cell in 0..pack.cell_count {
        let row = [cell as f64 + 0.04, cell as f64 + 0.96];
        for (bin, span) in pack.timeline.bins.iter().zip(&spans) {
            let Some(shade) = SHADES.iter().position(|(_, up_to_mv)| bin.deviations_mv[cell] < *up_to_mv) else {
                continue;
            };
            match boxes[shade].last_mut() {
                Some((x, y)) if *y == row && x[1] == span[0] => x[1] = span[1],
                _ => boxes[shade].push((*span, row)),
            }
        }
    }
    let legend: Vec<_> = SHADES.iter().map(|(class, _)| *class).zip(SHADE_NAMES).collect();
    for ((class, name), boxes) in legend.iter().zip(boxes) {
        chart.boxes(class, boxes, &format!("{name} mV"));
    }
    mark_events(&mut chart, pack);
    figure(out, "Each cell's deviation from the median (mV)", &legend, chart)
}

fn resistances(out: &mut Formatter, pack: &PackReport, resistance: &Resistance, zone: &TimeZone) -> fmt::Result {
    let cells = resistance.cells.iter().enumerate().filter_map(|(index, cell)| Some((index, (*cell)?.ohm)));
    if cells.clone().next().is_none() {
        return unknown(out, "Resistance", "the cells' voltages did not follow the load closely enough");
    }
    let tops = cells.clone().map(|(_, ohm)| 1e3 * ohm.value);
    let Some(y) = Axis::around(tops.chain([0.0]), 0.05) else { return Ok(()) };
    let mut chart = Chart::new(HALF, 130.0, numbers(pack.cell_count), y);
    for (index, ohm) in cells {
        let cell = index + 1;
        let mut kinds = pack.findings.iter().filter(|finding| finding.cell == Some(cell)).map(|finding| finding.kind);
        let class = kinds.find_map(|kind| match kind {
            FindingKind::HighResistance | FindingKind::RisingResistance => Some("red"),
            FindingKind::ConnectionResistance => Some("amber"),
            _ => None,
        });
        let x = index as f64;
        let tooltip = format!("Cell {cell}: {}", ohm.text(1e3, "mΩ"));
        chart.boxes(class.unwrap_or("blue"), [([x + 0.15, x + 0.85], [0.0, 1e3 * ohm.value])], &tooltip);
    }
    figure(out, "Resistance (mΩ)", &[], chart)?;
    let from = minute(resistance.from, zone);
    let to = minute(resistance.to, zone);
    note(out, format_args!("From the changes in the load between {from} and {to}. It includes each cell's busbar."))
}

/// A dot for each cell at each end of the charge, where the readings tell.
fn leads(out: &mut Formatter, comparison: &Comparison, zone: &TimeZone) -> fmt::Result {
    const TITLE: &str = "Fuller than the median by (%)";
    const USUAL_PERCENT: [f64; 2] = [-3.0, 3.0];
    let legend = [("amber", "when full"), ("violet", "when empty"), ("green faint", "usual")];
    let mut dots = Vec::new();
    for (index, cell) in comparison.cells.iter().enumerate() {
        let ends = [cell.full_lead_percent, cell.empty_lead_percent.times(-1.0)];
        for ((fuller, (class, end)), indent) in ends.into_iter().zip(legend).zip([0.35, 0.65]) {
            if let Some(state) = standing(fuller) {
                let tooltip = format!("Cell {} is {state} {end}", index + 1);
                dots.push(Dot { class, x: index as f64 + indent, y: likely_percent(fuller), tooltip });
            }
        }
    }
    let y = Axis::around(dots.iter().map(|dot| dot.y).chain([-5.0, 5.0]), 1.0).filter(|_| !dots.is_empty());
    let Some(y) = y else { return unknown(out, TITLE, "the charges and discharges were too short to tell") };
    let cells = numbers(comparison.cells.len());
    let usual = [(cells.start, USUAL_PERCENT), (cells.end, USUAL_PERCENT)];
    let mut chart = Chart::new(HALF, 130.0, cells, y);
    chart.band("green", usual);
    for dot in dots {
        chart.dot(dot.class, dot.x, dot.y, &dot.tooltip);
    }
    figure(out, TITLE, &legend, chart)?;
    let charges = count(comparison.charges as u64, "charge");
    let discharges = count(comparison.discharges as u64, "discharge");
    let to = minute(comparison.to, zone);
    let key =
        "A cell with both dots on one side is out of balance. One that is lower when empty than when full holds less.";
    note(out, format_args!("{key} From {charges} and {discharges} up to {to}."))
}

struct Dot {
    class: &'static str,
    x: f64,
    y: f64,
    tooltip: String,
}

/// The middle of close bounds, and the sure side of wide ones.
fn likely_percent(bounds: Bounds) -> f64 {
    const CLOSE_PERCENT: f64 = 6.0;
    if bounds.high - bounds.low <= CLOSE_PERCENT {
        bounds.low.midpoint(bounds.high)
    } else {
        0_f64.max(bounds.low).min(bounds.high)
    }
}

fn capacity_words(loss_percent: Bounds) -> Option<String> {
    difference(loss_percent, ["less", "more"], "about the same")
}

fn table(out: &mut Formatter, pack: &PackReport) -> fmt::Result {
    writeln!(out, "<details><summary>The cells in numbers</summary><div class=\"scroll\"><table>")?;
    writeln!(
        out,
        "<tr><th>Cell<th>Resistance<th>Above the others<th>When full<th>When empty<th>Capacity<th>Balance lead"
    )?;
    for index in 0..pack.cell_count {
        let resistance = pack.resistance.known().and_then(|known| *known.cells.get(index)?);
        let compared = pack.comparison.known().and_then(|known| known.cells.get(index));
        let fields = [
            resistance.map(|cell| cell.ohm.text(1e3, "mΩ")),
            resistance.and_then(|cell| Some(cell.excess_percent?.text(1.0, "%"))),
            compared.map(|cell| cell.full_lead_percent).and_then(standing),
            compared.map(|cell| cell.empty_lead_percent.times(-1.0)).and_then(standing),
            compared.map(|cell| cell.capacity_loss_percent).and_then(capacity_words),
            pack.lead_resistances_ohm.get(index).copied().flatten().map(|ohm| format!("{:.0} mΩ", ohm * 1e3)),
        ];
        write!(out, "<tr><td>{}", index + 1)?;
        for field in fields {
            write!(out, "<td>{}", field.as_deref().unwrap_or("–"))?;
        }
        writeln!(out)?;
    }
    writeln!(out, "</table></div></details>")
}
