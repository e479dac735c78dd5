use packwatch_sdk::tilde::Message;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Pylontech", "Eco-Worthy", "Itel"],
        batteries: "Pylontech US2000, US3000, US5000 and UP2500, and other makes set to Pylon",
        port: "RS485",
        real_captures: 5,
        checked_against: "none has an alarm or frost",
        manual: "protocols/pylontech-rs485.md",
        samples: &[include_str!("pylontech_rs485.txt"), include_str!("pylontech_rs485_clone.txt")],
        // These read the settings, the identity, the limits and the serial number.
        is_documented_poll: |request| {
            matches!(Message::parse(request), Some(Message { code: 0x47 | 0x51 | 0x92 | 0x93, .. }))
        },
        ..Entry::of::<packwatch_tilde::PylontechRs485>()
    }
}
