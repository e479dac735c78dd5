//! Wording that the findings, the summary and the page share.

use jiff::tz::TimeZone;
use packwatch_model::Timestamp;

/// Such as `2026-03-01 14:05`.
pub(crate) fn minute(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%Y-%m-%d %H:%M").to_string()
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
