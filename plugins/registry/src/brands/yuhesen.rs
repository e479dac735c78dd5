use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Yuhesen"],
        batteries: "Yuhesen robot chassis",
        port: "CAN at 500 kbit/s",
        real_captures: 0,
        checked_against: "follows the maker's DBC files",
        manual: "can.md#yuhesen",
        samples: &[include_str!("yuhesen.txt")],
        ..Entry::of::<packwatch_can::Yuhesen>()
    }
}
