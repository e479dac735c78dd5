use packwatch_ble::Roypow;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["RoyPow", "PowerUrus", "Epoch", "Lion Energy", "GoldenMate"],
        batteries: "RoyPow's boards, as in Lion Energy Safari UT and GoldenMate Orion",
        port: "UART or RS485",
        real_captures: 1,
        checked_against: "it is over BLE and has no fault; follows the maker's specification",
        manual: "protocols/roypow.md",
        samples: &[include_str!("roypow.txt")],
        ..Entry::of::<Polled<Roypow>>()
    }
}
