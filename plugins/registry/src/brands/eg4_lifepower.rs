use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["EG4", "Narada", "Revov", "Tian Power"],
        batteries: "The first EG4 LifePower4, Narada NPFC, and other Tian Power boards",
        port: "RS485",
        real_captures: 3,
        checked_against: "none has an alarm, charging or frost",
        manual: "protocols/eg4-lifepower.md",
        samples: &[include_str!("eg4_lifepower.txt"), include_str!("eg4_lifepower_narada.txt")],
        ..Entry::of::<packwatch_lifepower::LifePower>()
    }
}
