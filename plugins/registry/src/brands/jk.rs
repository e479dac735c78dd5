use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        batteries: "JK BMS and balancers",
        checked_against: "published captures",
        manual: "#jk-and-jk-rs485",
        samples: &[include_str!("jk.txt")],
        ..Entry::of::<packwatch_jk::Jk>()
    }
}
