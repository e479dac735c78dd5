//! Wording that the findings, the summary and the page share.

use jiff::tz::TimeZone;
use packwatch_model::Timestamp;

use crate::analysis::estimate::Bounds;

/// Such as `2026-03-01 14:05`.
pub(crate) fn minute(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%Y-%m-%d %H:%M").to_string()
}

/// Such as `2026-03-01`.
pub(crate) fn date(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).date().to_string()
}

/// Such as `3 to 6 % emptier` or `level`, for a cell that is `fuller_percent` than the others.
pub(crate) fn standing(fuller_percent: Bounds) -> Option<String> {
    difference(fuller_percent, ["fuller", "emptier"], LEVEL)
}

pub(crate) const LEVEL: &str = "level";

/// Names a difference by its side, or as `neither` if it is too small to matter. `None` if the bounds do not tell.
pub(crate) fn difference(percent: Bounds, [above, below]: [&str; 2], neither: &str) -> Option<String> {
    /// It matters if it is surely more than the first, and does not if it is surely less than the second.
    const APART_PERCENT: f64 = 1.0;
    const NEAR_PERCENT: f64 = 5.0;
    if percent.low >= APART_PERCENT {
        Some(format!("{} {above}", percent.percent_text()?))
    } else if percent.high <= -APART_PERCENT {
        Some(format!("{} {below}", percent.times(-1.0).percent_text()?))
    } else {
        (percent.low > -NEAR_PERCENT && percent.high < NEAR_PERCENT).then(|| neither.into())
    }
}

/// Such as `1 pack` or `12,500 readings`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", groups.join(","))
}

pub(crate) fn spoken(name: &str) -> String {
    name.replace('_', " ")
}

pub(crate) fn duration(seconds: f64) -> String {
    match seconds {
        ..90.0 => format!("{seconds:.0} s"),
        ..5400.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.1} h", seconds / 3600.0),
        _ => format!("{:.1} days", seconds / 86_400.0),
    }
}

pub(crate) fn energy(watt_hours: f64) -> String {
    if watt_hours < 1000.0 { format!("{watt_hours:.0} Wh") } else { format!("{:.1} kWh", watt_hours / 1000.0) }
}
