use packwatch_ble::Abc;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["SOK"],
        batteries: "SOK's 12 V and 24 V packs with the ABC-BMS app",
        real_captures: 1,
        checked_against: "it has no current and no alarms",
        manual: "protocols/abc.md",
        samples: &[include_str!("abc.txt")],
        ..Entry::of::<Polled<Abc>>()
    }
}
