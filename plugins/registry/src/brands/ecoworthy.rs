use packwatch_ble::{Ecoworthy, Pushed};

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Eco-Worthy", "DCHOUSE"],
        batteries: "Packs named `ECO-WORTHY 0B` or `DCHOUSE 01`, and the BW02 adapter",
        real_captures: 3,
        checked_against: "both layouts; none is charging",
        manual: "protocols/ecoworthy.md",
        samples: &[include_str!("ecoworthy.txt"), include_str!("ecoworthy_addressed.txt")],
        is_documented_poll,
        ..Entry::of::<Pushed<Ecoworthy>>()
    }
}

/// The two requests that wake a silent pack. The maker does not document them, so they go only where the user has named
/// this protocol.
fn is_documented_poll(request: &[u8]) -> bool {
    matches!(request, [0xFF, 0x08, 0x02, 0x00, 0x0B, 0x01, 0x00, 0x64 | 0x14, 0x01, ..])
}
