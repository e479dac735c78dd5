//! Felicity Solar, whose facts and their sources are in `felicity.toml`.

use packwatch_profile::{Logic, Registers};
use packwatch_sdk::Reading;
use packwatch_sdk::wire::scaled;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Felicity"],
        batteries: "Felicity LPBA, LPBF, FLA and FLB, and Voltronic's protocol",
        port: "RS485",
        real_captures: 2,
        checked_against: "both are of Voltronic's map",
        manual: "protocols/felicity.md",
        samples: &[include_str!("felicity_voltronic.txt"), include_str!("felicity_own.txt")],
        ..Entry::of_profile(include_str!("felicity.toml"), Logic { adjust: allow_for_coarse_units, ..Logic::NONE })
    }
}

const FIRST_CELL: u16 = 0x11;
const FIRST_PROBE: u16 = 0x26;
const MAX_PROBES: u16 = 10;
const PACK_VOLTAGE: u16 = 0x32;

/// In Voltronic's map Felicity sends millivolts and tenths of a kelvin, where Voltronic's own sheet has tenths of a volt
/// and whole kelvins. Only their size tells them apart.
fn allow_for_coarse_units(registers: &Registers<'_>, reading: &mut Reading) {
    // The cells decide together, so that a dead one among millivolts stays a dead one.
    let cells: Vec<u16> =
        (FIRST_CELL..).take(reading.cells_v.len()).map_while(|cell| registers.holding(cell)).collect();
    if !cells.is_empty() && cells.iter().all(|raw| *raw < 1000) {
        reading.cells_v = cells.iter().map(|raw| Some(scaled(*raw, 10))).collect();
    }
    // No pack with this map reaches 100 V, whereas a flat 12 V one can be below 10 V.
    if let Some(raw) = registers.holding(PACK_VOLTAGE).filter(|raw| *raw < 1000) {
        reading.voltage_v = Some(scaled(raw, 10));
    }
    for probe in 0..MAX_PROBES {
        let Some(kelvins) = registers.holding(FIRST_PROBE + probe).filter(|raw| (1..1000).contains(raw)) else {
            continue;
        };
        let name = format!("probe{}", probe + 1);
        if reading.temperatures_c.get(&name).is_some() {
            reading.temperatures_c.set(name, scaled(i32::from(kelvins) * 10 - 2731, 10));
        }
    }
}
