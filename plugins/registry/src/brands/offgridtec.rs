use packwatch_ble::Offgridtec;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Offgridtec"],
        batteries: "LiFePO4 Smart Pro, named `SmartBat-A` or `SmartBat-B`",
        real_captures: 2,
        checked_against: "both are of type A; type B follows constructed frames",
        manual: "protocols/offgridtec.md",
        samples: &[include_str!("offgridtec.txt")],
        device_name: "SmartBat-A4660",
        ..Entry::of::<Polled<Offgridtec>>()
    }
}
