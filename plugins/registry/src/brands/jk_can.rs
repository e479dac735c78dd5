use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["JK", "Jikong"],
        batteries: "JK BMS with the CAN option, several to a bus",
        port: "CAN at 250 kbit/s",
        real_captures: 1,
        checked_against: "it has no cells, switches or faults, which rest on JK's sheet",
        manual: "can.md#jk-can",
        samples: &[SAMPLE],
        ..Entry::of::<packwatch_can::JkCan>()
    }
}

/// A made-up pack of five cells.
const SAMPLE: &str = "
    2F4#A500230F40
    4F4#EE0C03DA0C05
    5F4#4B012D023C
    18F128F4#8002E80339302A00
    18F228F4#174B2D55FF00
    18F328F4#000000
    18F428F4#80510100DC0561
    18F528F4#16
    18E028F4#E40CE50CEE0CE60C
    18E128F4#DA0C000000000000
";
