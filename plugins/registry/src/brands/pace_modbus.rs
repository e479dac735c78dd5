//! PACE in its Modbus mode, whose facts and their sources are in `pace_modbus.toml`.

use packwatch_profile::Logic;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["PACE", "SOK", "BSLBATT", "PowMr", "Gobel", "Orient Power", "Katbatt", "NPP", "MeritSun"],
        batteries: "PACE boards set to `PACE_MODBUS`, and Gobel 12 V packs",
        port: "RS485",
        real_captures: 1,
        checked_against: "that one is of the long layout, with no alarm",
        manual: "protocols/pace-modbus.md",
        samples: &[include_str!("pace_modbus_short.txt"), include_str!("pace_modbus_long.txt")],
        ..Entry::of_profile(include_str!("pace_modbus.toml"), Logic::NONE)
    }
}
