use serde::{Deserialize, Serialize};

use crate::table::reading_table;
use crate::{FieldMut, FieldRef, FieldType, Fields, Protections, Unit, extra};

reading_table! {
    /// What a BMS measured at one moment.
    ///
    /// This is the one table of a reading's fields. Parquet, CSV, InfluxDB, MQTT, metrics and rules derive from it.
    pub struct Reading {
        /// Pack voltage.
        pub voltage_v: Option<f64> => Number in Volt,
        /// Current, positive while charging.
        pub current_a: Option<f64> => Number in Ampere,
        /// Power, positive while charging. The collector derives it from voltage and current.
        pub power_w: Option<f64> => Number in Watt,
        /// State of charge.
        pub soc_percent: Option<f64> => Number in Percent,
        /// State of health.
        pub soh_percent: Option<f64> => Number in Percent,
        /// Charge left.
        pub remaining_ah: Option<f64> => Number in AmpereHour,
        /// Charge when full.
        pub capacity_ah: Option<f64> => Number in AmpereHour,
        /// Charge cycled over the pack's life.
        pub cycled_ah: Option<f64> => Number in AmpereHour,
        /// Cycles over the pack's life.
        pub cycles: Option<u32> => Count,
        /// The running time of the BMS.
        pub uptime_s: Option<u64> => LongCount in Second,
        /// Cell voltages, cell 1 first; `None` for a gap.
        pub cells_v: Vec<Option<f64>> => Cells in Volt,
        /// Temperatures by sensor: `mosfet`, `board`, `probe1`..., `max`, `min`.
        pub temperatures_c: Fields<f64> => Sensors in Celsius,
        /// Whether the charge MOSFET conducts.
        pub charge_enabled: Option<bool> => Switch,
        /// Whether the discharge MOSFET conducts.
        pub discharge_enabled: Option<bool> => Switch,
        /// Whether the balancer is at work.
        pub balancing: Option<bool> => Switch,
        /// Balancing current, negative while a cell is drained.
        pub balance_current_a: Option<f64> => Number in Ampere,
        /// The active protections. `None` means that the BMS did not say, and an empty list that it said none.
        pub protections: Option<Protections> => Protections,
        /// The vendor's own code for the protections, so that an unnamed bit stays visible.
        pub protections_raw: Option<u64> => Code,
        /// Whatever else the BMS reports. See [`extra`] for the names that brands share.
        pub extra: Fields => Extra,
        /// An impossible value was left out, or the values are odd, such as cells that do not add up to the pack.
        pub suspect: bool => Flag,
    }
}

impl Reading {
    /// A reading in which every field holds a value of its own, for testing that a store or a sink forgets none.
    pub fn with_every_field() -> Self {
        let mut reading = Self::default();
        for ((_, place), number) in reading.fields_mut().zip(1_u32..) {
            let measured = f64::from(number) + 0.5;
            match place {
                FieldMut::Number(place) => *place = Some(measured),
                FieldMut::Count(place) => *place = Some(number),
                FieldMut::LongCount(place) | FieldMut::Code(place) => *place = Some(number.into()),
                FieldMut::Switch(place) => *place = Some(number % 2 == 0),
                FieldMut::Flag(place) => *place = true,
                FieldMut::Cells(place) => *place = vec![Some(measured), None, Some(measured + 0.25)],
                FieldMut::Sensors(place) => place.set("probe1", measured),
                FieldMut::Protections(place) => *place = Some([crate::protection::LOW_SOC].into_iter().collect()),
                FieldMut::Extra(place) => place.set(extra::EMERGENCY_TIME_S, measured),
            }
        }
        reading
    }

    /// Each cell that has a voltage, with its number from 1.
    pub fn cells(&self) -> impl Iterator<Item = (usize, f64)> {
        self.cells_v.iter().zip(1..).filter_map(|(voltage_v, number)| Some((number, (*voltage_v)?)))
    }

    /// The voltage of the lowest cell.
    pub fn cell_min_v(&self) -> Option<f64> {
        self.extreme_cell_v(extra::CELL_MIN_V, f64::lt)
    }

    /// The voltage of the highest cell.
    pub fn cell_max_v(&self) -> Option<f64> {
        self.extreme_cell_v(extra::CELL_MAX_V, f64::gt)
    }

    /// The highest cell less the lowest, rounded to a microvolt so that it prints without a tail.
    pub fn cell_spread_v(&self) -> Option<f64> {
        Some(((self.cell_max_v()? - self.cell_min_v()?) * 1e6).round() / 1e6)
    }

    /// Where the list of cells is missing or has a gap, the BMS's own extreme in the extra `reported` counts too.
    fn extreme_cell_v(&self, reported: &str, beats: impl Fn(&f64, &f64) -> bool) -> Option<f64> {
        // Faster than `f64::min` and `f64::max`, which also allow for NaN.
        let better = |best, next| if beats(&next, &best) { next } else { best };
        let listed = self.cells_v.iter().flatten().copied().reduce(better);
        if listed.is_some() && self.cells_v.iter().all(Option::is_some) {
            return listed;
        }
        listed.into_iter().chain(self.extra.number(reported)).reduce(better)
    }
}

/// One row of [`Reading::FIELDS`]. Whatever walks that table learns of a new field without being changed.
#[derive(Debug)]
pub struct Field {
    /// Its name in JSON, Parquet, CSV, InfluxDB and rules.
    pub name: &'static str,
    /// What it holds.
    pub field_type: FieldType,
    /// The unit of its numbers, unless they are plain counts.
    pub unit: Option<Unit>,
    /// One or two sentences on what it means.
    pub meaning: &'static str,
    get: fn(&Reading) -> FieldRef<'_>,
    get_mut: fn(&mut Reading) -> FieldMut<'_>,
}

impl Field {
    /// The field with this name.
    pub const fn named(name: &str) -> Option<&'static Self> {
        // Spelled out, so that a constant can name a field and a wrong name fails to compile.
        let mut rest = Reading::FIELDS;
        while let [field, others @ ..] = rest {
            if is_same(field.name.as_bytes(), name.as_bytes()) {
                return Some(field);
            }
            rest = others;
        }
        None
    }

    /// Its value in `reading`.
    #[inline]
    pub fn get<'a>(&self, reading: &'a Reading) -> FieldRef<'a> {
        (self.get)(reading)
    }

    /// Its place in `reading`.
    #[inline]
    pub fn get_mut<'a>(&self, reading: &'a mut Reading) -> FieldMut<'a> {
        (self.get_mut)(reading)
    }
}

const fn is_same(left: &[u8], right: &[u8]) -> bool {
    match (left, right) {
        ([], []) => true,
        ([first, left @ ..], [other_first, right @ ..]) => *first == *other_first && is_same(left, right),
        _ => false,
    }
}

impl PartialEq for Field {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// Charge and energy that the collector has counted into and out of a pack. None of them ever decreases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    /// Charge in.
    pub charged_ah: f64,
    /// Charge out.
    pub discharged_ah: f64,
    /// Energy in.
    pub charged_wh: f64,
    /// Energy out.
    pub discharged_wh: f64,
}

impl std::ops::AddAssign for Totals {
    fn add_assign(&mut self, more: Self) {
        self.charged_ah += more.charged_ah;
        self.discharged_ah += more.discharged_ah;
        self.charged_wh += more.charged_wh;
        self.discharged_wh += more.discharged_wh;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_ends_in_its_unit() {
        for field in Reading::FIELDS {
            assert_eq!(Unit::split(field.name).map(|(_, unit)| unit), field.unit, "{}", field.name);
        }
    }

    #[test]
    fn the_manual_lists_every_field() {
        let manual = include_str!("../../../docs/events.md");
        for field in Reading::FIELDS {
            assert!(manual.contains(&format!("`{}`", field.name)), "add {} to docs/events.md", field.name);
        }
    }
}
