use packwatch_ble::Litime;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["LiTime", "Redodo", "Power Queen", "Starry Sea", "Eco-Worthy"],
        batteries: "LiTime's sealed batteries and their sister brands",
        real_captures: 3,
        checked_against: "none has a fault or the version",
        manual: "protocols/litime.md",
        samples: &[include_str!("litime.txt")],
        ..Entry::of::<Polled<Litime>>()
    }
}
