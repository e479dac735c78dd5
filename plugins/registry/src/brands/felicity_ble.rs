use packwatch_ble::Felicity;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Felicity"],
        batteries: "LUX, FLA and FLB, through their Wi-Fi and Bluetooth module",
        port: "TCP",
        real_captures: 2,
        checked_against: "none has a fault",
        manual: "protocols/felicity-ble.md",
        samples: &[include_str!("felicity_ble.txt")],
        ..Entry::of::<Polled<Felicity>>()
    }
}
