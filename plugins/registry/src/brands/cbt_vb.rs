use packwatch_ble::CbtVb;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Creabest"],
        batteries: "Creabest's VB series",
        real_captures: 1,
        checked_against: "it has no current and no fault",
        manual: "protocols/cbt-vb.md",
        samples: &[include_str!("cbt_vb.txt")],
        is_documented_poll,
        ..Entry::of::<Polled<CbtVb>>()
    }
}

/// Command 81 reads the capacity here, but may do anything in another dialect of the `~` frame.
fn is_documented_poll(request: &[u8]) -> bool {
    request == b"~11014681A006010001FC71\r"
}
