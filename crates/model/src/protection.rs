//! Protections: the faults that a BMS reports about itself.
//!
//! The constants are the names that brands share. A driver names any further fault in the same manner.

use serde::{Deserialize, Serialize};

use crate::Name;

/// The names of the active protections, sorted and without repeats.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Name>")]
pub struct Protections(Vec<Name>);

impl Protections {
    /// The protections whose bit is set in `word`, given each bit's number (0 is the lowest) and name.
    ///
    /// ```
    /// use packwatch_model::protection::{LOW_SOC, Protections, SHORT_CIRCUIT};
    ///
    /// let active = Protections::from_bits(0b100, &[(0, LOW_SOC), (2, SHORT_CIRCUIT)]);
    /// assert!(active.contains(SHORT_CIRCUIT) && !active.contains(LOW_SOC));
    /// ```
    #[inline]
    pub fn from_bits(word: u64, names: &[(u32, &'static str)]) -> Self {
        let is_set = |bit| word.checked_shr(bit).is_some_and(|shifted| shifted & 1 == 1);
        names.iter().filter(|(bit, _)| is_set(*bit)).map(|(_, name)| *name).collect()
    }

    /// Adds a protection.
    pub fn insert(&mut self, name: impl Into<Name>) {
        let name = name.into();
        if let Err(position) = self.0.binary_search(&name) {
            self.0.insert(position, name);
        }
    }

    /// Whether a protection is active.
    pub fn contains(&self, name: &str) -> bool {
        self.0.iter().any(|active| active == name)
    }

    /// The names, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Name> {
        self.0.iter()
    }

    /// Whether none is active.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<N: Into<Name>> FromIterator<N> for Protections {
    fn from_iter<I: IntoIterator<Item = N>>(names: I) -> Self {
        let mut protections = Self::default();
        for name in names {
            protections.insert(name);
        }
        protections
    }
}

impl From<Vec<Name>> for Protections {
    fn from(names: Vec<Name>) -> Self {
        names.into_iter().collect()
    }
}

macro_rules! shared_protections {
    ($($constant:ident = $name:literal: $meaning:literal;)+) => {
        $(#[doc = $meaning] pub const $constant: &str = $name;)+

        /// Each shared name, with a sentence that says what it means.
        pub const SHARED: &[(&str, &str)] = &[$(($name, $meaning)),+];
    };
}

shared_protections! {
    CELL_OVERVOLTAGE = "cell_overvoltage": "A cell is above its voltage limit.";
    CELL_UNDERVOLTAGE = "cell_undervoltage": "A cell is below its voltage limit.";
    PACK_OVERVOLTAGE = "pack_overvoltage": "The pack is above its voltage limit.";
    PACK_UNDERVOLTAGE = "pack_undervoltage": "The pack is below its voltage limit.";
    CHARGE_OVERCURRENT = "charge_overcurrent": "The charging current is above its limit.";
    DISCHARGE_OVERCURRENT = "discharge_overcurrent": "The discharging current is above its limit.";
    SHORT_CIRCUIT = "short_circuit": "The BMS saw a short circuit.";
    CHARGE_OVERTEMPERATURE = "charge_overtemperature": "The cells are too hot to charge.";
    CHARGE_UNDERTEMPERATURE = "charge_undertemperature": "The cells are too cold to charge.";
    DISCHARGE_OVERTEMPERATURE = "discharge_overtemperature": "The cells are too hot to discharge.";
    DISCHARGE_UNDERTEMPERATURE = "discharge_undertemperature": "The cells are too cold to discharge.";
    BATTERY_OVERTEMPERATURE = "battery_overtemperature": "The cells are too hot.";
    BATTERY_UNDERTEMPERATURE = "battery_undertemperature": "The cells are too cold.";
    MOSFET_OVERTEMPERATURE = "mosfet_overtemperature": "The MOSFETs are too hot.";
    BOARD_OVERTEMPERATURE = "board_overtemperature": "The BMS board is too hot.";
    CELL_IMBALANCE = "cell_imbalance": "The cells' voltages are too far apart.";
    LOW_SOC = "low_soc": "The state of charge is low.";
    SENSE_WIRE_FAULT = "sense_wire_fault": "A balance lead is loose or broken.";
    CELL_COUNT_MISMATCH = "cell_count_mismatch": "The BMS finds another number of cells than it is set to.";
    CURRENT_SENSOR_FAULT = "current_sensor_fault": "The current sensor has failed.";
    CHARGE_MOSFET_FAULT = "charge_mosfet_fault": "The charge MOSFET has failed.";
    DISCHARGE_MOSFET_FAULT = "discharge_mosfet_fault": "The discharge MOSFET has failed.";
    FRONTEND_FAULT = "frontend_fault": "The chip that measures the cells has failed.";
    SOFTWARE_LOCK = "software_lock": "A MOSFET was switched off by command.";
    UNNAMED_FAULT = "unnamed_fault": "The BMS raises an alarm whose meaning is not known.";
}
