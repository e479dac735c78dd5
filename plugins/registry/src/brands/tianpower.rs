use packwatch_ble::Tianpower;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Tianpower", "Basen"],
        batteries: "The TP-LT55 board, as in Basen's 48 V packs",
        real_captures: 1,
        checked_against: "it has no current and no fault",
        manual: "protocols/tianpower.md",
        samples: &[include_str!("tianpower.txt")],
        ..Entry::of::<Polled<Tianpower>>()
    }
}
