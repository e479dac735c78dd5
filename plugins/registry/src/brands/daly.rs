use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        batteries: "Daly, `A5` protocol",
        port: "UART or RS485",
        checked_against: "published captures, none with a fault",
        manual: "#daly",
        samples: &[include_str!("daly.txt")],
        ..Entry::of::<packwatch_daly::Daly>()
    }
}
