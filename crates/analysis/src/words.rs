//! Wording that the findings, the summary and the page share.

pub(crate) use packwatch_archive::words::{count, minute};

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
