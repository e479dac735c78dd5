use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["JBD", "Eco-Worthy"],
        batteries: "JBD UP16S010, 015 and 020 rack boards",
        port: "RS485",
        real_captures: 2,
        checked_against: "both are at rest, with no alarm or frost",
        manual: "protocols/jbd-up.md",
        samples: &[include_str!("jbd_up.txt")],
        ..Entry::of::<packwatch_jbd_up::JbdUp>()
    }
}
