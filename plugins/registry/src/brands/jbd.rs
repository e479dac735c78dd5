use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["JBD", "Jiabaida", "Xiaoxiang", "Overkill Solar", "Fogstar"],
        batteries: "JBD's small boards, as in Fogstar Drift",
        port: "UART or RS485",
        real_captures: 11,
        checked_against: "none has a warning",
        manual: "#jbd",
        samples: &[include_str!("jbd.txt"), include_str!("jbd_2018.txt")],
        ..Entry::of::<packwatch_jbd::Jbd>()
    }
}
