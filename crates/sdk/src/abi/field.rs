use std::ffi::c_char;

use super::reading::reading_keys;

/// A report of measurements.
pub const READING: u32 = 0;
/// A report of the device's identity, whole.
pub const INFO: u32 = 1;
/// A report of the device's settings, whole. Its fields are all `PW_NAMED_` ones.
pub const SETTINGS: u32 = 2;

/// One value in a report. Its key says which other members are read; leave the rest zero.
///
/// Leave out a value that the BMS does not report, or set `number` to NAN. A flag is a `number` that is 0 or not.
#[repr(C)]
pub struct Field {
    /// Which value this is. A collector passes over keys that are newer than it is.
    pub key: u64,
    /// Up to 64 of `a-z`, `0-9` and `_`, ending in the unit if there is one: `fan_percent`.
    pub name: *const c_char,
    /// The length of `name`, or 0 if a NUL ends it.
    pub name_length: usize,
    /// A number or a flag.
    pub number: f64,
    /// A vendor's code.
    pub bits: u64,
    /// UTF-8 text.
    pub text: *const c_char,
    /// One number per cell, cell 1 first; NAN for a gap.
    pub cells: *const f64,
    /// The number of `cells`; or the length of `text`, or 0 if a NUL ends it.
    pub length: usize,
}

/// Any report: a further `number`, with its `name`.
pub const NAMED_NUMBER: u64 = 1;
/// Any report: a further flag, with its `name`.
pub const NAMED_FLAG: u64 = 2;
/// Any report: a further `text`, with its `name`.
pub const NAMED_TEXT: u64 = 3;
/// Any report: a further list of `cells`, with its `name`.
pub const NAMED_CELLS: u64 = 4;

/// Reading: pack voltage.
pub const VOLTAGE_V: u64 = 100;
/// Reading: current, positive while charging.
pub const CURRENT_A: u64 = 101;
/// Reading: power, positive while charging. The collector derives it from voltage and current.
pub const POWER_W: u64 = 102;
/// Reading: state of charge.
pub const SOC_PERCENT: u64 = 103;
/// Reading: state of health.
pub const SOH_PERCENT: u64 = 104;
/// Reading: charge left.
pub const REMAINING_AH: u64 = 105;
/// Reading: charge when full.
pub const CAPACITY_AH: u64 = 106;
/// Reading: charge cycled over the pack's life.
pub const CYCLED_AH: u64 = 107;
/// Reading: cycles over the pack's life.
pub const CYCLES: u64 = 108;
/// Reading: the running time of the BMS.
pub const UPTIME_S: u64 = 109;
/// Reading: balancing current, negative while a cell is drained.
pub const BALANCE_CURRENT_A: u64 = 110;
/// Reading, flag: the charge MOSFET conducts.
pub const CHARGE_ENABLED: u64 = 111;
/// Reading, flag: the discharge MOSFET conducts.
pub const DISCHARGE_ENABLED: u64 = 112;
/// Reading, flag: the balancer is at work.
pub const BALANCING: u64 = 113;
/// Reading, flag: the values are possible but odd.
pub const SUSPECT: u64 = 114;
/// Reading: the voltages of the `cells`.
pub const CELLS_V: u64 = 115;
/// Reading: the temperature of the sensor with this `name`: `mosfet`, `board`, `probe1`..., `max`, `min`.
pub const TEMPERATURE_C: u64 = 116;
/// Reading, flag: the protection with this `name` is active. Any such field says that those not listed are inactive.
pub const PROTECTION: u64 = 117;
/// Reading: the vendor's own code for the protections, in `bits`.
pub const PROTECTIONS_RAW: u64 = 118;

// The key of each field of a reading, in the order of `Reading::FIELDS`. A new field takes the next free number.
reading_keys![
    VOLTAGE_V,
    CURRENT_A,
    POWER_W,
    SOC_PERCENT,
    SOH_PERCENT,
    REMAINING_AH,
    CAPACITY_AH,
    CYCLED_AH,
    CYCLES,
    UPTIME_S,
    CELLS_V,
    TEMPERATURE_C,
    CHARGE_ENABLED,
    DISCHARGE_ENABLED,
    BALANCING,
    BALANCE_CURRENT_A,
    PROTECTION,
    PROTECTIONS_RAW,
    // Each extra value has the `NAMED_` key of its type.
    NAMED_NUMBER,
    SUSPECT,
];

/// Info, `text`: the model.
pub const MODEL: u64 = 200;
/// Info, `text`: the hardware version.
pub const HARDWARE_VERSION: u64 = 201;
/// Info, `text`: the firmware version.
pub const FIRMWARE_VERSION: u64 = 202;
/// Info, `text`: the serial number.
pub const SERIAL_NUMBER: u64 = 203;
/// Info, `text`: the name that the owner gave the device.
pub const DEVICE_NAME: u64 = 204;
/// Info, flag: a password is still the factory's. Never report the password itself.
pub const FACTORY_PASSWORD: u64 = 205;

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use packwatch_model::Reading;

    use super::keys::{KEY_NAMES, READING_KEYS};

    #[test]
    fn each_field_has_a_key_of_its_own_with_its_name() {
        for (field, key_name) in Reading::FIELDS.iter().zip(KEY_NAMES) {
            // These cross the ABI one entry at a time.
            let expected = match field.name {
                "temperatures_c" => "temperature_c",
                "protections" => "protection",
                "extra" => "named_number",
                name => name,
            };
            assert_eq!(key_name.to_lowercase(), expected, "list the keys in the order of the fields");
        }
        assert_eq!(BTreeSet::from(READING_KEYS).len(), READING_KEYS.len());
    }
}
