use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        batteries: "JBD, Xiaoxiang, Overkill Solar, Fogstar Drift",
        port: "UART or RS485",
        checked_against: "published captures",
        manual: "#jbd",
        samples: &[include_str!("jbd.txt"), include_str!("jbd_2018.txt")],
        ..Entry::of::<packwatch_jbd::Jbd>()
    }
}
