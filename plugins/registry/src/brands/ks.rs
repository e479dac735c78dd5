use packwatch_ble::Ks;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Braun Power", "Docan", "Vanvolt", "VoltPolska", "BEMORY", "PAPool"],
        batteries: "Boards of the KS48100 family",
        real_captures: 3,
        checked_against: "none has a fault",
        manual: "protocols/ks.md",
        samples: &[include_str!("ks.txt")],
        ..Entry::of::<Polled<Ks>>()
    }
}
