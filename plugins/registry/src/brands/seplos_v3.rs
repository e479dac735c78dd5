//! Seplos V3, whose facts and their sources are in `seplos_v3.toml`.

use packwatch_profile::Logic;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Seplos", "XZH"],
        batteries: "Seplos V3: XZH boards, in batteries and kits since 2023",
        port: "RS485",
        real_captures: 3,
        checked_against: "no capture has an alarm, frost or settings",
        manual: "protocols/seplos-v3.md",
        samples: &[include_str!("seplos_v3.txt")],
        ..Entry::of_profile(include_str!("seplos_v3.toml"), Logic::NONE)
    }
}
