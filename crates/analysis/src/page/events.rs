//! A pack's trips, each with the two minutes before it, and its changes of settings.

use std::fmt::{self, Formatter};

use jiff::tz::TimeZone;

use super::chart::{Axis, Chart, THIRD, seconds};
use super::html::{Text, figure, note};
use crate::PackReport;
use crate::analysis::sample::CellVoltage;
use crate::analysis::trips::{Trip, TripSample};
use crate::words::{duration, minute, spoken};

/// The older ones are folded away.
const OPEN_TRIPS: usize = 3;

pub(super) fn write(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    let trips = &pack.trips;
    writeln!(out, "<h3>Protection trips</h3>")?;
    let listed = trips.listed.len() as u64;
    if trips.active.is_none() {
        note(out, "This BMS does not report its protections.")?;
    } else if trips.count == 0 {
        note(out, "None.")?;
    } else if trips.count > listed {
        note(out, format_args!("These are the last {listed} of {}. For earlier ones, use --to.", trips.count))?;
    }
    for (index, trip) in trips.listed.iter().rev().enumerate() {
        write_trip(out, trip, index < OPEN_TRIPS, zone)?;
    }

    writeln!(out, "<h3>Changes of settings</h3>")?;
    if pack.setting_changes.is_empty() {
        return note(out, "None were recorded.");
    }
    writeln!(out, "<div class=\"scroll\"><table><tr><th>First seen<th>Setting<th>From<th>To")?;
    for change in pack.setting_changes.iter().rev() {
        let setting = Text(&change.setting);
        let from = Text(&change.from);
        let to = Text(&change.to);
        writeln!(out, "<tr><td>{}<td>{setting}<td>{from}<td>{to}", minute(change.time, zone))?;
    }
    writeln!(out, "</table></div>")
}

fn write_trip(out: &mut Formatter, trip: &Trip, is_open: bool, zone: &TimeZone) -> fmt::Result {
    let names = Text(trip.protections.iter().map(|name| spoken(name)).collect::<Vec<_>>().join(", "));
    let time = zone.to_datetime(trip.time).strftime("%Y-%m-%d %H:%M:%S");
    let open = if is_open { " open" } else { "" };
    let end =
        trip.released.map(|released| format!("released after {}", duration(seconds(released) - seconds(trip.time))));
    let end = end.as_deref().unwrap_or("still on at the end");
    writeln!(out, "<details{open}><summary><b>{time}: {names}</b>, {end}</summary>")?;
    if trip.began_unseen {
        note(out, "It was already on when the readings began or came back, so what led up to it is not known.")?;
    } else if let Some(state) = trip.circumstances() {
        note(out, format_args!("Just before, {state}."))?;
    }

    let volts = |cell: Option<CellVoltage>| cell.map_or(f64::NAN, |cell| cell.voltage_v);
    writeln!(out, "<div class=\"thirds\">")?;
    plot(out, trip, "Current (A)", 2.0, &[("blue", "", &|sample| sample.current_a)])?;
    if trip.before.iter().any(|sample| sample.lowest_cell.is_some()) {
        let highest: Series = ("amber", "highest", &|sample| volts(sample.highest_cell));
        plot(out, trip, "Cells (V)", 0.05, &[highest, ("violet", "lowest", &|sample| volts(sample.lowest_cell))])
    } else {
        plot(out, trip, "Voltage (V)", 0.5, &[("violet", "", &|sample| sample.voltage_v)])
    }?;
    plot(out, trip, "Temperature (°C)", 4.0, &[("amber", "", &|sample| sample.temperature_c)])?;
    writeln!(out, "</div></details>")
}

/// A class, a name for the legend, and the values.
type Series<'a> = (&'a str, &'a str, &'a dyn Fn(&TripSample) -> f64);

fn plot(out: &mut Formatter, trip: &Trip, title: &str, min_span: f64, series: &[Series]) -> fmt::Result {
    let values = series.iter().flat_map(|(_, _, get)| trip.before.iter().map(get));
    let Some(y) = Axis::around(values, min_span) else { return Ok(()) };
    let ticks = [(-120.0, "−120 s"), (-90.0, "−90"), (-60.0, "−60"), (-30.0, "−30"), (0.0, "trip")];
    let x = Axis { start: -120.0, end: 0.0, ticks: ticks.map(|(at, label)| (at, label.into())).into() };
    let mut chart = Chart::new(THIRD, 100.0, x, y);
    chart.stripes("red", [[0.0; 2]], "The first reading with the protection on");
    for (class, _, get) in series {
        let mut points = Vec::new();
        for sample in &trip.before {
            if sample.follows_gap {
                points.push((0.0, f64::NAN));
            }
            points.push((sample.offset_s, get(sample)));
        }
        chart.line(class, points);
    }
    let legend: Vec<_> =
        series.iter().map(|(class, name, _)| (*class, *name)).filter(|(_, name)| !name.is_empty()).collect();
    figure(out, title, &legend, chart)
}
