use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        batteries: "JK-B and JK-BD, on the GPS or RS485 socket",
        port: "UART or RS485",
        checked_against: "published captures",
        manual: "#nw",
        samples: &[include_str!("nw.txt")],
        ..Entry::of::<packwatch_nw::Nw>()
    }
}
