//! Daly with Modbus, whose facts and their sources are in `daly_modbus.toml`.

use packwatch_profile::Logic;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Daly", "Sun Deposit"],
        batteries: "Daly H, K, M and S series, Smart Active and 100 Balance boards",
        port: "UART or RS485",
        real_captures: 3,
        checked_against: "no capture has a fault or settings",
        manual: "protocols/daly-modbus.md",
        samples: &[include_str!("daly_modbus_81.txt"), include_str!("daly_modbus_d2.txt")],
        ..Entry::of_profile(include_str!("daly_modbus.toml"), Logic::NONE)
    }
}
