use packwatch_ble::Humsienk;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Humsienk", "Eco-Worthy", "DCHOUSE"],
        batteries: "\"BMC\" boards, named `HS`, `ECO` or `DCH` and four hex digits",
        real_captures: 1,
        checked_against: "it has no fault and no settings",
        manual: "protocols/humsienk.md",
        samples: &[include_str!("humsienk.txt")],
        ..Entry::of::<Polled<Humsienk>>()
    }
}
