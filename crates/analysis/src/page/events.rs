//! A pack's trips, each with the two minutes before it, and its changes of settings.

use std::fmt::{self, Formatter};

use jiff::tz::TimeZone;

use super::chart::{Axis, Chart, THIRD, seconds};
use super::{Text, figure, note};
use crate::PackReport;
use crate::analysis::trips::{CellVoltage, Moment, Trip};
use crate::words::{duration, minute, spoken};

/// The older ones are folded away.
const OPEN_TRIPS: usize = 3;

pub(super) fn write(out: &mut Formatter, pack: &PackReport, zone: &TimeZone) -> fmt::Result {
    let trips = &pack.trips;
    writeln!(out, "<h3>Protection trips</h3>")?;
    match (trips.count, &trips.active) {
        (_, None) => note(out, "This BMS does not report its protections."),
        (0, _) => note(out, "None."),
        (count, _) if count > trips.listed.len() as u64 => {
            note(out, format_args!("These are the last {} of {count}. For earlier ones, use --to.", trips.listed.len()))
        }
        _ => Ok(()),
    }?;
    for (index, it) in trips.listed.iter().rev().enumerate() {
        trip(out, it, index < OPEN_TRIPS, zone)?;
    }

    writeln!(out, "<h3>Changes of settings</h3>")?;
    if pack.setting_changes.is_empty() {
        return note(out, "None were recorded.");
    }
    writeln!(out, "<div class=\"scroll\"><table><tr><th>First seen<th>Setting<th>From<th>To")?;
    for change in pack.setting_changes.iter().rev() {
        let (setting, from, to) = (Text(&change.setting), Text(&change.from), Text(&change.to));
        writeln!(out, "<tr><td>{}<td>{setting}<td>{from}<td>{to}", minute(change.time, zone))?;
    }
    writeln!(out, "</table></div>")
}

fn trip(out: &mut Formatter, trip: &Trip, is_open: bool, zone: &TimeZone) -> fmt::Result {
    let names = Text(trip.protections.iter().map(|name| spoken(name)).collect::<Vec<_>>().join(", "));
    let (time, open) = (zone.to_datetime(trip.time).strftime("%Y-%m-%d %H:%M:%S"), if is_open { " open" } else { "" });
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
    plot(out, trip, "Current (A)", 2.0, &[("blue", "", &|it| it.current_a)])?;
    if trip.before.iter().any(|moment| moment.lowest_cell.is_some()) {
        let highest: Series = ("amber", "highest", &|it| volts(it.highest_cell));
        plot(out, trip, "Cells (V)", 0.05, &[highest, ("violet", "lowest", &|it| volts(it.lowest_cell))])
    } else {
        plot(out, trip, "Voltage (V)", 0.5, &[("violet", "", &|it| it.voltage_v)])
    }?;
    plot(out, trip, "Temperature (°C)", 4.0, &[("amber", "", &|it| it.temperature_c)])?;
    writeln!(out, "</div></details>")
}

/// A class, a name for the legend, and the values.
type Series<'a> = (&'a str, &'a str, &'a dyn Fn(&Moment) -> f64);

fn plot(out: &mut Formatter, trip: &Trip, title: &str, min_span: f64, series: &[Series]) -> fmt::Result {
    let values = series.iter().flat_map(|(_, _, get)| trip.before.iter().map(get));
    let Some(y) = Axis::around(values, min_span) else { return Ok(()) };
    let ticks = [(-120.0, "−120 s"), (-90.0, "−90"), (-60.0, "−60"), (-30.0, "−30"), (0.0, "trip")];
    let x = Axis { start: -120.0, end: 0.0, ticks: ticks.map(|(at, label)| (at, label.into())).into() };
    let mut chart = Chart::new(THIRD, 100.0, x, y);
    chart.stripes("red", [[0.0; 2]], "The first reading with the protection on");
    for (class, _, get) in series {
        let points =
            |it: &Moment| it.follows_gap.then_some((0.0, f64::NAN)).into_iter().chain([(it.offset_s, get(it))]);
        chart.line(class, trip.before.iter().flat_map(points));
    }
    let legend: Vec<_> = series.iter().map(|(class, name, _)| (*class, *name)).filter(|it| !it.1.is_empty()).collect();
    figure(out, title, &legend, chart)
}
