use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["JK", "Jikong"],
        batteries: "JK-PB inverter BMS, several to a bus",
        port: "RS485",
        real_captures: 5,
        checked_against: "three boards",
        manual: "#jk-and-jk-rs485",
        samples: &[include_str!("jk_rs485.txt")],
        is_documented_poll,
        ..Entry::of::<packwatch_jk::JkRs485>()
    }
}

/// A JK pack sends a frame when 0 is written to the register for its device info, its settings or its cells.
fn is_documented_poll(request: &[u8]) -> bool {
    matches!(request, [1..=15, 0x10, 0x16, 0x1C | 0x1E | 0x20, 0, 1, 2, 0, 0, _, _])
}
