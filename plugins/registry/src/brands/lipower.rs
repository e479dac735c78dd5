use packwatch_ble::Lipower;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Ective", "LiPower"],
        batteries: "Newer Ective batteries, and the BM X monitor",
        real_captures: 3,
        checked_against: "none is charging",
        manual: "protocols/lipower.md",
        samples: &[include_str!("lipower.txt"), include_str!("lipower_last_unit.txt")],
        ..Entry::of::<Polled<Lipower>>()
    }
}
