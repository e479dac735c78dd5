use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        batteries: "Yuhesen robot chassis",
        port: "CAN at 500 kbit/s",
        checked_against: "the maker's DBC files; no capture is public",
        manual: "can.md#yuhesen",
        samples: &[include_str!("yuhesen.txt")],
        ..Entry::of::<packwatch_can::Yuhesen>()
    }
}
