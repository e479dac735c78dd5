//! Renogy, whose facts and their sources are in `renogy.toml`.

use packwatch_profile::{Logic, Registers};
use packwatch_sdk::Reading;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Renogy"],
        batteries: "Renogy smart batteries and the Pro series",
        port: "RS485",
        real_captures: 3,
        checked_against: "no capture has an alarm, frost or settings",
        manual: "protocols/renogy.md",
        samples: &[include_str!("renogy.txt")],
        ..Entry::of_profile(include_str!("renogy.toml"), Logic { adjust: add_state_of_charge, current_factor })
    }
}

/// No register holds it.
fn add_state_of_charge(_: &Registers<'_>, reading: &mut Reading) {
    let charge_ah = reading.remaining_ah.zip(reading.capacity_ah.filter(|capacity_ah| *capacity_ah > 0.0));
    reading.soc_percent =
        charge_ah.map(|(remaining_ah, capacity_ah)| (1000.0 * remaining_ah / capacity_ah).round() / 10.0);
}

/// The Pro series counts in 0.1 A, which nothing but its name shows.
fn current_factor(device_name: &str) -> f64 {
    if device_name.starts_with("RNGRBP") || device_name.starts_with("RNGC") { 10.0 } else { 1.0 }
}
