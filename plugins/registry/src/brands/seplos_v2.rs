use packwatch_sdk::tilde::Message;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Seplos", "Apex"],
        batteries: "Seplos V2: EMU10xx and EMU11xx boards, as in Mason and Pusung",
        port: "RS485",
        real_captures: 3,
        checked_against: "the one with faults is of a board on a bench; none has settings, charging or frost",
        manual: "protocols/seplos-v2.md",
        samples: &[include_str!("seplos_v2.txt")],
        // These read the settings and the identity.
        is_documented_poll: |request| matches!(Message::parse(request), Some(Message { code: 0x47 | 0x51, .. })),
        ..Entry::of::<packwatch_tilde::SeplosV2>()
    }
}
