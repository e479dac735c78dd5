use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        batteries: "Inverter batteries: Pylontech, SMA/Victron, Deye, Discover, LG RESU, Orion",
        port: "CAN at 500 kbit/s",
        checked_against: "published captures, of which only LG's has an alarm",
        manual: "can.md#pylontech",
        samples: &[include_str!("pylontech.txt")],
        ..Entry::of::<packwatch_can::Pylontech>()
    }
}
