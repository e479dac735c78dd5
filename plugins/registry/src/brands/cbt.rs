use packwatch_ble::Cbt;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Creabest", "CBT Power"],
        batteries: "CBT Power's boards",
        real_captures: 1,
        checked_against: "it has two replies and no current; the rest follows edited frames",
        manual: "protocols/cbt.md",
        samples: &[include_str!("cbt.txt")],
        ..Entry::of::<Polled<Cbt>>()
    }
}
