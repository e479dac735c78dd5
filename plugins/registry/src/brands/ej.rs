use packwatch_ble::Ej;
use packwatch_sdk::polled::Polled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &[
            "Elektronicx",
            "Lithtech",
            "Volthium",
            "Supervolt",
            "Meritsun",
            "Chins",
            "Mobilektro",
            "AG Automotive",
            "Fliteboard",
            "LiTime",
        ],
        batteries: "E&J Technology's boards, also in early LiTime packs",
        real_captures: 3,
        checked_against: "none has a fault or an open MOSFET",
        manual: "protocols/ej.md",
        samples: &[include_str!("ej.txt"), include_str!("ej_long.txt")],
        ..Entry::of::<Polled<Ej>>()
    }
}
