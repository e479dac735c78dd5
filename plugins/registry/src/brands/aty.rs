use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["ANT"],
        batteries: "ANT BMS, legacy and 2021",
        port: "UART",
        real_captures: 18,
        checked_against: "settings rest on the vendor's apps and one owner's board",
        manual: "#aty",
        samples: &[include_str!("aty_legacy.txt"), include_str!("aty_2021.txt")],
        ..Entry::of::<packwatch_aty::Aty>()
    }
}
