use packwatch_sdk::tilde::Message;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &[
            "PACE",
            "SOK",
            "Jakiper",
            "Easun",
            "Gobel",
            "SunGoldPower",
            "PowMr",
            "Revov",
            "BSLBATT",
            "Orient Power",
            "Tewaycell",
            "Must",
        ],
        batteries: "PACE P16S and P8S boards, set up with PbmsTools",
        port: "RS232 or RS485",
        real_captures: 3,
        checked_against: "none has an alarm or frost",
        manual: "protocols/pace.md",
        samples: &[include_str!("pace.txt")],
        // These read the model and the serial numbers.
        is_documented_poll: |request| matches!(Message::parse(request), Some(Message { code: 0xC1 | 0xC2, .. })),
        ..Entry::of::<packwatch_tilde::Pace>()
    }
}
