//! The built-in alarms that have no threshold: how much each matters, and what to do about it.

use std::time::Duration;

use packwatch_model::Severity::{self, Critical, Info, Warning};
use packwatch_model::alarm_names;
use packwatch_model::protection::*;

use crate::policy::Policy;

pub(crate) const PACK_SILENT: &str = "pack_silent";
pub(crate) const IMPOSSIBLE_VALUE: &str = "impossible_value";
pub(crate) const BMS_REPLACED: &str = "bms_replaced";
pub(crate) const BANK_INCOMPLETE: &str = "bank_incomplete";
pub(crate) const EMERGENCY_MODE: &str = "emergency_mode";
pub(crate) const TEMPERATURE_SENSORS_IGNORED: &str = "temperature_sensors_ignored";
pub(crate) const SHORT_CIRCUIT_PROTECTION_OFF: &str = "short_circuit_protection_off";
pub(crate) const SETTING_CHANGED: &str = "setting_changed";
pub(crate) const SWITCH_SETTING_CHANGED: &str = "switch_setting_changed";
pub(crate) const SETTINGS_CONFLICT: &str = "settings_conflict";
pub(crate) const FACTORY_PASSWORD: &str = "factory_password";
pub(crate) const SINK_BEHIND: &str = "sink_behind";

/// The alarms without a threshold that were built in from the start. The others give way to a user's rule of the same
/// name, which may be older than they are.
const RESERVED: [&str; 17] = [
    PACK_SILENT,
    BANK_INCOMPLETE,
    EMERGENCY_MODE,
    TEMPERATURE_SENSORS_IGNORED,
    SHORT_CIRCUIT_PROTECTION_OFF,
    SETTING_CHANGED,
    SWITCH_SETTING_CHANGED,
    SETTINGS_CONFLICT,
    FACTORY_PASSWORD,
    SINK_BEHIND,
    alarm_names::DELIVERY_BLOCKED,
    alarm_names::HUB_CUT_OFF,
    alarm_names::JOURNAL_DAMAGED,
    alarm_names::JOURNAL_FULL,
    alarm_names::JOURNAL_UNWRITABLE,
    alarm_names::PARQUET_UNWRITABLE,
    alarm_names::UPLOAD_BLOCKED,
];

/// Long enough for a server to restart.
const SINK_BEHIND_HOLD: Duration = Duration::from_secs(300);
/// Some boards send one wild value as they wake up.
const IMPOSSIBLE_VALUE_HOLD: Duration = Duration::from_secs(10);

type Entry = (&'static str, Severity, &'static str);

const CONDITIONS: &[Entry] = &[
    (PACK_SILENT, Warning, "Check that the BMS is on, and its cable or radio link."),
    (IMPOSSIBLE_VALUE, Warning, "No rule watches that value now. Check the sensor and its wiring."),
    (BMS_REPLACED, Warning, "If nobody meant that, check which battery this link or bus address leads to."),
    (BANK_INCOMPLETE, Warning, "Check the members that are silent."),
    (EMERGENCY_MODE, Critical, "Watch the pack, and end it in the BMS's app as soon as you can."),
    (TEMPERATURE_SENSORS_IGNORED, Warning, "Switch that off in the BMS's app."),
    (SHORT_CIRCUIT_PROTECTION_OFF, Warning, "Set a delay in the BMS's app."),
    (SETTING_CHANGED, Warning, "If nobody meant to do that, set it back and change the BMS's password."),
    (SWITCH_SETTING_CHANGED, Info, "If nobody meant to do that, set it back and change the BMS's password."),
    (SETTINGS_CONFLICT, Warning, "Correct them in the BMS's app."),
    (FACTORY_PASSWORD, Info, "Change it in the BMS's app."),
    (SINK_BEHIND, Warning, "The journal keeps the events until it is full; restore the destination before then."),
];

const FULL: &str = "This is usual at the top of a charge. If it happens at every charge, lower the charger's voltage.";
const EMPTY: &str = "Charge the pack soon: an empty pack that is left alone can be ruined.";
const HOT: &str = "Stop charging and discharging, and look for the source of the heat.";
const COLD: &str = "Warm the pack.";
const LOOK_UP: &str = "Look it up in the BMS's app or manual.";
const FUSE: &str = "Look for the cause before you replace the fuse.";
const FIRE: &str = "Keep away from the battery, and call the fire brigade if there is smoke or heat.";
const BROKEN: &str = "The pack may be unprotected: disconnect it and have the BMS checked.";

const PROTECTIONS: &[Entry] = &[
    (CELL_OVERVOLTAGE, Info, FULL),
    (PACK_OVERVOLTAGE, Info, FULL),
    (CELL_UNDERVOLTAGE, Critical, EMPTY),
    (PACK_UNDERVOLTAGE, Critical, EMPTY),
    (CHARGE_OVERCURRENT, Warning, "Lower the charger's current."),
    (DISCHARGE_OVERCURRENT, Warning, "Reduce the load."),
    (SHORT_CIRCUIT, Critical, "Disconnect the load and inspect the wiring before you switch it on again."),
    (CHARGE_OVERTEMPERATURE, Critical, HOT),
    (DISCHARGE_OVERTEMPERATURE, Critical, HOT),
    (BATTERY_OVERTEMPERATURE, Critical, HOT),
    (MOSFET_OVERTEMPERATURE, Critical, "Reduce the current, and check that air reaches the BMS."),
    (BOARD_OVERTEMPERATURE, Warning, "Reduce the current, and check that air reaches the BMS."),
    (CHARGE_UNDERTEMPERATURE, Warning, COLD),
    (DISCHARGE_UNDERTEMPERATURE, Warning, COLD),
    (BATTERY_UNDERTEMPERATURE, Warning, COLD),
    (CELL_IMBALANCE, Warning, "Check the terminals of the highest and the lowest cell."),
    (LOW_SOC, Warning, "Charge the pack or reduce the load."),
    (SENSE_WIRE_FAULT, Warning, "Check the balance leads and their connector."),
    (CELL_COUNT_MISMATCH, Critical, "Check the balance leads, and the cell count in the BMS's app."),
    (CURRENT_SENSOR_FAULT, Critical, BROKEN),
    (CHARGE_MOSFET_FAULT, Critical, BROKEN),
    (DISCHARGE_MOSFET_FAULT, Critical, BROKEN),
    (FRONTEND_FAULT, Critical, BROKEN),
    (SOFTWARE_LOCK, Info, "If nobody meant to do that, switch it on in the BMS's app."),
    // Those of single brands.
    ("high_soc", Info, "This is usual at the top of a charge."),
    ("gps_disconnected", Info, "If the BMS has a GPS unit, check its cable."),
    ("too_low_to_charge", Critical, "Have the cells checked before you revive them."),
    ("fire_alarm", Critical, FIRE),
    ("thermal_runaway", Critical, FIRE),
    ("temperature_imbalance", Warning, "Look for a hot terminal or a loose probe."),
    ("temperature_sensor_fault", Warning, "Check the probes and their connector."),
    ("charge_start_failed", Warning, "Check the charger and its wiring."),
    ("discharge_start_failed", Warning, "Check the load for a short circuit or a large inrush."),
    ("precharge_fault", Warning, "Check the load for a short circuit or a large inrush."),
    ("vehicle_link_fault", Warning, "Check the BMS's CAN cable."),
    ("voltage_sensor_fault", Critical, BROKEN),
    ("contactor_fault", Critical, BROKEN),
    ("self_test_failed", Critical, BROKEN),
    ("system_fault", Critical, BROKEN),
    ("mosfet_sensor_fault", Warning, LOOK_UP),
    ("current_limiter_fault", Warning, LOOK_UP),
    ("internal_link_fault", Warning, LOOK_UP),
    ("eeprom_fault", Warning, LOOK_UP),
    ("clock_fault", Warning, LOOK_UP),
    ("general_alarm", Warning, LOOK_UP),
];

/// Protections that give way to a user's rule of the same name, which may be older than they are.
const LATER_PROTECTIONS: &[Entry] = &[
    (UNNAMED_FAULT, Warning, "Check the pack, and see what the BMS's app or the inverter calls it."),
    ("fuse_fault", Critical, FUSE),
    ("fuse_blown", Critical, FUSE),
    ("cell_fault", Critical, "Take the pack out of use, and have its cells and balance leads checked."),
    ("cell_polarity_fault", Critical, "Disconnect the balance leads, and check their order."),
    ("reverse_polarity", Critical, "Disconnect the charger, and check which way round it is wired."),
    ("charger_overvoltage", Warning, "Lower the charger's voltage."),
    ("overcurrent", Warning, "Reduce the load or the charger's current."),
    ("heater_fault", Warning, "Keep the pack from charging in frost, and have its heater checked."),
    ("board_undertemperature", Warning, COLD),
    ("mosfet_undertemperature", Warning, COLD),
    ("balancer_fault", Warning, LOOK_UP),
    ("bms_fault", Warning, LOOK_UP),
    ("button_fault", Warning, LOOK_UP),
];

/// The names of the protections that packwatch knows.
pub(crate) fn protections() -> impl Iterator<Item = &'static str> {
    PROTECTIONS.iter().chain(LATER_PROTECTIONS).map(|(name, ..)| *name)
}

/// The names of the other alarms without a threshold.
pub(crate) fn conditions() -> impl Iterator<Item = &'static str> {
    CONDITIONS.iter().map(|(name, ..)| *name).chain(alarm_names::ALL.iter().copied())
}

/// Whether a user's own rule may have the name of this built-in alarm.
pub(crate) fn gives_way(rule: &str) -> bool {
    LATER_PROTECTIONS.iter().any(|(name, ..)| *name == rule)
        || (conditions().any(|name| name == rule) && !RESERVED.contains(&rule))
}

/// The default for an alarm. One that is not listed is taken for a protection that a driver has named.
pub(crate) fn policy(rule: &str) -> Policy {
    let listed = PROTECTIONS.iter().chain(LATER_PROTECTIONS).chain(CONDITIONS).find(|(name, ..)| *name == rule);
    let (_, severity, advice) = listed.copied().unwrap_or(("", Warning, LOOK_UP));
    let hold = match rule {
        SINK_BEHIND => SINK_BEHIND_HOLD,
        IMPOSSIBLE_VALUE => IMPOSSIBLE_VALUE_HOLD,
        _ => Duration::ZERO,
    };
    Policy { severity, hold, advice: advice.into() }
}
