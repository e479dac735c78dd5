//! What the bits of the two alarm frames mean to each make.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::Wire;

const SYSTEM_FAULT: &str = "system_fault";
const GENERAL_ALARM: &str = "general_alarm";
const CONTACTOR_FAULT: &str = "contactor_fault";
const TEMPERATURE_IMBALANCE: &str = "temperature_imbalance";
const HEATER_FAULT: &str = "heater_fault";
pub(super) const OWN_PROTECTIONS: [&str; 5] =
    [SYSTEM_FAULT, GENERAL_ALARM, CONTACTOR_FAULT, TEMPERATURE_IMBALANCE, HEATER_FAULT];

/// The layout of frame 359.
pub(super) struct AlarmFrame {
    pub(super) protections: Flags,
    pub(super) warnings: Flags,
    pub(super) module_count_offset: Option<usize>,
}

/// Flags of one level.
pub(super) struct Flags {
    /// The bytes that make the raw word, lowest first.
    offsets: &'static [usize],
    /// Masks in that word. Any set bit of a mask raises its name.
    names: &'static [&'static [(u64, &'static str)]],
}

/// The layout of frame 35A.
#[derive(Clone, Copy)]
pub(super) enum SmaAlarmFrame {
    /// Two bits for each condition: four bytes of alarms, then four of warnings.
    Pairs,
    /// A bit for each trouble code, which the installer chooses.
    TroubleCodes,
}

/// The active conditions of one level.
#[derive(Default)]
pub(super) struct Conditions {
    pub(super) names: Protections,
    /// The flags of frame 359, and above them a bit for each active condition of frame 35A.
    pub(super) raw: u64,
}

/// A bit as the makers' sheets count it.
const fn bit(byte: u32, bit: u32) -> u64 {
    1 << (8 * byte + bit)
}

const PYLONTECH_NAMES: &[(u64, &str)] = &[
    (bit(0, 1), CELL_OVERVOLTAGE),
    (bit(0, 2), CELL_UNDERVOLTAGE),
    (bit(0, 3), BATTERY_OVERTEMPERATURE),
    (bit(0, 4), BATTERY_UNDERTEMPERATURE),
    (bit(0, 7), DISCHARGE_OVERCURRENT),
    (bit(1, 0), CHARGE_OVERCURRENT),
    (bit(1, 3), SYSTEM_FAULT),
];

pub(super) const PYLONTECH: AlarmFrame = AlarmFrame {
    protections: Flags { offsets: &[0, 1], names: &[PYLONTECH_NAMES] },
    warnings: Flags { offsets: &[2, 3], names: &[PYLONTECH_NAMES] },
    module_count_offset: Some(4),
};

/// The halves are swapped, and the meanings of the alarms are not public.
pub(super) const LG: AlarmFrame = AlarmFrame {
    protections: Flags { offsets: &[2, 3], names: &[&[(0xFFFF, UNNAMED_FAULT)]] },
    warnings: Flags { offsets: &[0, 1], names: &[PYLONTECH_NAMES, &[(bit(1, 4), CELL_IMBALANCE)]] },
    module_count_offset: None,
};

const DEYE_NAMES_OF_BOTH_LEVELS: &[(u64, &str)] = &[
    (bit(0, 0), CELL_OVERVOLTAGE),
    (bit(0, 1), CELL_UNDERVOLTAGE),
    (bit(0, 2), PACK_OVERVOLTAGE),
    (bit(0, 3), PACK_UNDERVOLTAGE),
    (bit(0, 4), CHARGE_OVERCURRENT),
    (bit(0, 5), DISCHARGE_OVERCURRENT),
    (bit(0, 6), CHARGE_OVERTEMPERATURE),
    (bit(0, 7), CHARGE_UNDERTEMPERATURE),
    (bit(1, 0), DISCHARGE_OVERTEMPERATURE),
    (bit(1, 1), DISCHARGE_UNDERTEMPERATURE),
    (bit(1, 2), CELL_IMBALANCE),
    (bit(1, 3), TEMPERATURE_IMBALANCE),
    (bit(1, 4), MOSFET_OVERTEMPERATURE),
    (bit(1, 5), HEATER_FAULT),
];

const DEYE_PROTECTION_NAMES: &[(u64, &str)] = &[
    (bit(1, 6) | bit(1, 7), DISCHARGE_OVERCURRENT),
    // Trips of the front-end chip.
    (bit(2, 0), CELL_UNDERVOLTAGE),
    (bit(2, 1), CELL_OVERVOLTAGE),
    (bit(2, 2), DISCHARGE_OVERCURRENT),
    (bit(2, 3), CHARGE_OVERCURRENT),
    (bit(2, 4) | bit(2, 7), SHORT_CIRCUIT),
    (bit(2, 5), BATTERY_UNDERTEMPERATURE),
    (bit(2, 6), BATTERY_OVERTEMPERATURE),
    // Hardware faults, in the frame's bytes 3 and 6. Bit 3.6 only says that the inverter is silent.
    (0xFF_FF00_0000 & !bit(3, 6), SYSTEM_FAULT),
];

pub(super) const DEYE: AlarmFrame = AlarmFrame {
    protections: Flags { offsets: &[0, 1, 2, 3, 6], names: &[DEYE_NAMES_OF_BOTH_LEVELS, DEYE_PROTECTION_NAMES] },
    warnings: Flags { offsets: &[4, 5], names: &[DEYE_NAMES_OF_BOTH_LEVELS, &[(bit(1, 6) | bit(1, 7), HEATER_FAULT)]] },
    module_count_offset: None,
};

const SMA_CONDITIONS: [&str; 13] = [
    GENERAL_ALARM,
    PACK_OVERVOLTAGE,
    PACK_UNDERVOLTAGE,
    BATTERY_OVERTEMPERATURE,
    BATTERY_UNDERTEMPERATURE,
    CHARGE_OVERTEMPERATURE,
    CHARGE_UNDERTEMPERATURE,
    DISCHARGE_OVERCURRENT,
    CHARGE_OVERCURRENT,
    CONTACTOR_FAULT,
    SHORT_CIRCUIT,
    SYSTEM_FAULT,
    CELL_IMBALANCE,
];
/// `10` is clear, and `00` and `11` are not supported.
const SMA_ACTIVE: u8 = 0b01;

impl Flags {
    /// Adds the flags that are set in `data`.
    pub(super) fn add_to(&self, conditions: &mut Conditions, data: &[u8]) {
        let bytes = self.offsets.iter().map(|offset| data.u8_at(*offset).unwrap_or(0));
        let word = bytes.rfold(0, |word, byte| word << 8 | u64::from(byte));
        conditions.raw |= word;
        for (mask, name) in self.names.iter().copied().flatten() {
            if word & mask != 0 {
                conditions.names.insert(*name);
            }
        }
    }

    /// How many bits of the raw word they take.
    pub(super) fn bit_count(&self) -> usize {
        8 * self.offsets.len()
    }
}

impl SmaAlarmFrame {
    /// Adds the conditions in one half of the frame, with their raw bits from `first_bit` up.
    pub(super) fn add_to(self, conditions: &mut Conditions, half: &[u8], first_bit: usize) {
        match self {
            Self::Pairs => {
                let pairs = half.iter().flat_map(|byte| [0, 2, 4, 6].map(|shift| byte >> shift & 0b11));
                for (index, _) in pairs.enumerate().filter(|(_, pair)| *pair == SMA_ACTIVE) {
                    conditions.raw |= 1 << (first_bit + index);
                    conditions.names.insert(SMA_CONDITIONS.get(index).copied().unwrap_or(UNNAMED_FAULT));
                }
            }
            Self::TroubleCodes => {
                if let Some(codes) = half.u32_le(0).filter(|codes| *codes != 0) {
                    conditions.raw |= u64::from(codes) << first_bit;
                    conditions.names.insert(UNNAMED_FAULT);
                }
            }
        }
    }
}
