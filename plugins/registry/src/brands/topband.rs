use packwatch_ble::{Pushed, Topband};

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &[
            "Topband",
            "Ective",
            "Wattstunde",
            "KiloVault",
            "StartCraft",
            "Enerdrive",
            "LiFeBlue",
            "Noovi",
            "Offgridtec",
        ],
        batteries: "Topband's boards of about 2022 and before",
        real_captures: 5,
        checked_against: "five brands; none has a fault",
        manual: "protocols/topband.md",
        samples: &[include_str!("topband.txt")],
        ..Entry::of::<Pushed<Topband>>()
    }
}
