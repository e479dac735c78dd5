//! What can be wrong with a BMS's settings.

use packwatch_model::setting::*;
use packwatch_model::{Chemistry, Fields};

use crate::limits::overcharged_v;

/// How many findings a message spells out.
const MAX_LISTED: usize = 8;

/// Pairs of settings in which the first must not lie above the second.
const ORDERED: [(&str, &str); 13] = [
    (CELL_OVERVOLTAGE_RELEASE_V, CELL_OVERVOLTAGE_TRIP_V),
    (CELL_UNDERVOLTAGE_TRIP_V, CELL_UNDERVOLTAGE_RELEASE_V),
    (CELL_UNDERVOLTAGE_TRIP_V, CELL_OVERVOLTAGE_TRIP_V),
    (POWER_OFF_V, CELL_UNDERVOLTAGE_TRIP_V),
    (BALANCE_START_V, CELL_OVERVOLTAGE_TRIP_V),
    (PACK_UNDERVOLTAGE_TRIP_V, PACK_OVERVOLTAGE_TRIP_V),
    (CHARGE_OVERTEMPERATURE_RELEASE_C, CHARGE_OVERTEMPERATURE_TRIP_C),
    (CHARGE_UNDERTEMPERATURE_TRIP_C, CHARGE_UNDERTEMPERATURE_RELEASE_C),
    (CHARGE_UNDERTEMPERATURE_TRIP_C, CHARGE_OVERTEMPERATURE_TRIP_C),
    (DISCHARGE_OVERTEMPERATURE_RELEASE_C, DISCHARGE_OVERTEMPERATURE_TRIP_C),
    (DISCHARGE_UNDERTEMPERATURE_TRIP_C, DISCHARGE_UNDERTEMPERATURE_RELEASE_C),
    (DISCHARGE_UNDERTEMPERATURE_TRIP_C, DISCHARGE_OVERTEMPERATURE_TRIP_C),
    (MOSFET_OVERTEMPERATURE_RELEASE_C, MOSFET_OVERTEMPERATURE_TRIP_C),
];

/// A sentence about the settings that contradict each other or the chemistry, if any do.
pub(crate) fn conflicts(settings: &Fields, chemistry: Option<Chemistry>) -> Option<String> {
    let out_of_order = ORDERED.iter().filter_map(|(lower, upper)| {
        let low = settings.number(lower)?;
        let high = settings.number(upper)?;
        // A voltage limit of 0 is one that is off.
        let is_off = high == 0.0 && upper.ends_with("_v");
        (low > high && !is_off).then(|| format!("{lower} ({low}) is above {upper} ({high})"))
    });
    let harmful = settings.number(CELL_OVERVOLTAGE_TRIP_V).zip(chemistry.map(overcharged_v));
    let harmful = harmful.filter(|(trip_v, most_v)| trip_v > most_v).map(|(trip_v, most_v)| {
        format!("{CELL_OVERVOLTAGE_TRIP_V} ({trip_v}) is above what cells of this `chemistry` can take ({most_v})")
    });
    Some(format!("The BMS's settings contradict each other: {}.", list(out_of_order.chain(harmful))?))
}

/// A sentence about the changes among the owner's switches, or else among the other settings, if there are any.
pub(crate) fn changes(old: &Fields, new: &Fields, of_switches: bool) -> Option<String> {
    let is_switch = |name: &str| [CHARGE_SWITCH, DISCHARGE_SWITCH, BALANCE_SWITCH].contains(&name);
    let changes = new.iter().filter(|(name, _)| is_switch(name) == of_switches).filter_map(|(name, value)| {
        old.get(name).filter(|before| *before != value).map(|before| format!("{name} from {before} to {value}"))
    });
    Some(format!("A setting of the BMS has changed: {}.", list(changes)?))
}

/// The first few of `findings` in one phrase, or `None` if there are none.
pub(crate) fn list(mut findings: impl Iterator<Item = String>) -> Option<String> {
    let mut listed: Vec<_> = findings.by_ref().take(MAX_LISTED).collect();
    let more = findings.count();
    if more > 0 {
        listed.push(format!("and {more} more"));
    }
    (!listed.is_empty()).then(|| listed.join("; "))
}
