use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Pylontech", "Pytes", "Deye", "Discover", "LG", "Orion", "Seplos", "Eco-Worthy"],
        batteries: "Batteries that talk to an inverter as Pylontech or SMA, and Victron's and Deye's dialects",
        port: "CAN at 500 kbit/s",
        real_captures: 12,
        checked_against: "only LG's has an alarm",
        manual: "can.md#pylontech",
        samples: &[include_str!("pylontech.txt")],
        ..Entry::of::<packwatch_can::Pylontech>()
    }
}
