use packwatch_ble::Vatrer;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Vatrer", "C4S"],
        batteries: "Vatrer's 51.2 V packs, and the boards of the E-BMS app",
        real_captures: 2,
        checked_against: "one of each kind; none has a fault",
        manual: "protocols/vatrer.md",
        samples: &[include_str!("vatrer.txt"), include_str!("vatrer_c4s.txt")],
        ..Entry::of::<Polled<Vatrer>>()
    }
}
