use packwatch_sdk::tilde::Message;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Daren", "Basen"],
        batteries: "Daren DR48100 and DR-JC03 boards, in many unbranded 48 V packs",
        port: "RS485",
        real_captures: 3,
        checked_against: "none has a trip, a discharge or frost",
        manual: "protocols/daren.md",
        samples: &[include_str!("daren.txt")],
        // This reads the identity.
        is_documented_poll: |request| matches!(Message::parse(request), Some(Message { code: 0x51, .. })),
        ..Entry::of::<packwatch_tilde::Daren>()
    }
}
