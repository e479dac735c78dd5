use packwatch_ble::Tdt;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["TDT", "WattCycle", "XDZN", "Humsienk"],
        batteries: "TDT's boards, as in WattCycle and Humsienk's 48 V packs",
        real_captures: 5,
        checked_against: "old and new firmware; none has a fault",
        manual: "protocols/tdt.md",
        samples: &[include_str!("tdt.txt"), include_str!("tdt_other_head.txt")],
        ..Entry::of::<Polled<Tdt>>()
    }
}
