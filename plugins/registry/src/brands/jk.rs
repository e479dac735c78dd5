use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["JK", "Jikong"],
        batteries: "JK BMS and balancers",
        real_captures: 30,
        checked_against: "all three layouts, and faults",
        manual: "#jk-and-jk-rs485",
        samples: &[include_str!("jk.txt")],
        ..Entry::of::<packwatch_jk::Jk>()
    }
}
