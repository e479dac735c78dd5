//! EG4 LL, whose facts and their sources are in `eg4_ll.toml`.

use packwatch_profile::{Logic, Registers};
use packwatch_sdk::Reading;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["EG4"],
        batteries: "EG4 LL, LL-S, LifePower4 V2 and WallMount",
        port: "RS485",
        real_captures: 2,
        checked_against: "no capture has an alarm or frost",
        manual: "protocols/eg4-ll.md",
        samples: &[include_str!("eg4_ll.txt")],
        ..Entry::of_profile(include_str!("eg4_ll.toml"), Logic { adjust: drop_unfitted_probes, ..Logic::NONE })
    }
}

/// A probe that is not fitted reads 0 °C, and packs have either two or four.
fn drop_unfitted_probes(registers: &Registers<'_>, reading: &mut Reading) {
    const PROBES_3_AND_4: u16 = 34;
    if registers.holding(PROBES_3_AND_4) == Some(0) {
        reading.temperatures_c.retain(|name, _| *name != "probe3" && *name != "probe4");
    }
}
