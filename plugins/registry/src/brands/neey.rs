use packwatch_ble::{Neey, Pushed};

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["NEEY", "Heltec"],
        batteries: "GW and EK active balancers, and the EK-B24S8E200A BMS",
        real_captures: 5,
        checked_against: "both layouts; none has a fault or the settings",
        manual: "protocols/neey.md",
        samples: &[include_str!("neey.txt")],
        ..Entry::of::<Pushed<Neey>>()
    }
}
