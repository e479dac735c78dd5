use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["JK", "Jikong"],
        batteries: "JK-B and JK-BD, on the GPS or RS485 socket",
        port: "UART or RS485",
        real_captures: 10,
        checked_against: "two have a fault, and none has frost",
        manual: "#nw",
        samples: &[include_str!("nw.txt")],
        ..Entry::of::<packwatch_nw::Nw>()
    }
}
