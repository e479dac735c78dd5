use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Daly"],
        batteries: "Daly, `A5` protocol",
        port: "UART or RS485",
        real_captures: 5,
        checked_against: "none has a fault",
        manual: "#daly",
        samples: &[include_str!("daly.txt")],
        ..Entry::of::<packwatch_daly::Daly>()
    }
}
