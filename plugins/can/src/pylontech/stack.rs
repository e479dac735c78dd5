//! Makes a reading of a round of frames. They describe the battery as a whole.

use packwatch_sdk::Reading;
use packwatch_sdk::wire::{Wire, scaled};

use super::alarms::Conditions;
use super::details;
use super::dialect::Dialect;
use super::frame::{PARTS, id, optional, part_of, signed, unsigned};
use super::modules::Modules;
use super::voltage::{self, VoltageScale};
use crate::merger::Layout;

pub(super) struct Stack {
    pub(super) dialect: &'static Dialect,
    pub(super) voltage_scale: VoltageScale,
    pub(super) modules: Modules,
}

impl Stack {
    pub(super) fn new(dialect: &'static Dialect) -> Self {
        Self { dialect, voltage_scale: dialect.voltage_scale, modules: Modules::default() }
    }

    fn set_measurements(&self, reading: &mut Reading, data: &[u8], limits: &[u8]) {
        reading.voltage_v = signed(data, 0).map(|raw| self.voltage_scale.volts(raw));
        // Adding zero turns -0 into 0.
        reading.current_a = signed(data, 2).map(|raw| self.dialect.current_sign * scaled(raw, 10) + 0.0);
        reading.temperatures_c.set_known("probe1", signed(data, 4).map(|raw| scaled(raw, 10)));
        if let Some(voltage_v) = reading.voltage_v
            && let Some(limit_v) = voltage::charge_limit_v(limits)
        {
            reading.suspect = !voltage::fits(voltage_v, limit_v);
        }
    }

    fn set_charge(&self, reading: &mut Reading, data: &[u8]) {
        reading.soc_percent = unsigned(data, 0).map(f64::from);
        reading.soh_percent = optional(data, 2).map(f64::from);
        // Some makes use the field for something else.
        let fine_percent = optional(data, 4).map(|raw| scaled(raw, self.dialect.fine_soc_steps_per_percent));
        let agrees = |fine: &f64| reading.soc_percent.is_some_and(|coarse| (fine - coarse).abs() <= 1.0);
        reading.extra.set_known("soc_fine_percent", fine_percent.filter(agrees));
    }

    fn set_requests(&self, reading: &mut Reading, data: &[u8]) {
        let Some(byte) = data.u8_at(0) else { return };
        let is_set = |bit: u8| byte >> bit & 1 == 1;
        if is_set(7) || is_set(6) || !self.dialect.may_omit_enable_bits {
            reading.charge_enabled = Some(is_set(7));
            reading.discharge_enabled = Some(is_set(6));
        }
        reading.extra.set("charge_requested", is_set(5) || is_set(4));
        reading.extra.set("full_charge_requested", is_set(3));
    }

    fn set_alarms(&self, reading: &mut Reading, alarms: &[u8], sma_alarms: &[u8]) {
        let has_modules = self.dialect.has_deye_frames && self.modules.alarms().next().is_some();
        if alarms.is_empty() && sma_alarms.is_empty() && !has_modules {
            return;
        }
        let layout = self.dialect.alarms;
        let mut protections = Conditions::default();
        let mut warnings = Conditions::default();
        let modules = self.modules.alarms().filter(|_| has_modules);
        for data in modules.chain([alarms]) {
            layout.protections.add_to(&mut protections, data);
            layout.warnings.add_to(&mut warnings, data);
        }
        if let Some((first_half, second_half)) = sma_alarms.split_at_checked(4) {
            self.dialect.sma_alarms.add_to(&mut protections, first_half, layout.protections.bit_count());
            self.dialect.sma_alarms.add_to(&mut warnings, second_half, layout.warnings.bit_count());
        }

        reading.protections = Some(protections.names);
        reading.protections_raw = Some(protections.raw);
        let names: Vec<_> = warnings.names.iter().map(|name| name.as_str()).collect();
        reading.extra.set("warnings", names.join(","));
        reading.extra.set("warnings_raw", warnings.raw as f64);
        let module_count = layout.module_count_offset.and_then(|offset| alarms.u8_at(offset));
        reading.extra.set_known("module_count", module_count.filter(|count| *count != 0));
    }
}

impl Layout for Stack {
    type Part = Vec<u8>;

    fn reading(&self, parts: &[Option<Vec<u8>>]) -> Option<Reading> {
        let frame = |id| part_of(id).and_then(|index| parts[index].as_deref()).unwrap_or_default();
        let mut reading = Reading::default();
        self.set_measurements(&mut reading, frame(id::MEASUREMENTS), frame(id::LIMITS));
        self.set_alarms(&mut reading, frame(id::ALARMS), frame(id::SMA_ALARMS));
        set_limits(&mut reading, frame(id::LIMITS));
        self.set_charge(&mut reading, frame(id::CHARGE));
        self.set_requests(&mut reading, frame(id::REQUESTS));
        if self.dialect.has_deye_frames {
            self.modules.add_to(&mut reading);
        }
        details::set_extremes(&mut reading, self.dialect, frame);
        reading.capacity_ah = optional(frame(id::CAPACITY), 0).map(f64::from);
        if reading == Reading::default() {
            return None;
        }
        if self.dialect.has_capacity_in_name {
            reading.capacity_ah = optional(frame(id::NAME), 6).map(|raw| scaled(raw, 10));
        }
        details::set_rest(&mut reading, self.dialect, frame);
        Some(reading)
    }

    fn is_urgent(&self, index: usize, old: &Vec<u8>, new: &Vec<u8>) -> bool {
        matches!(PARTS[index].id, id::ALARMS | id::SMA_ALARMS) && old != new
    }
}

fn set_limits(reading: &mut Reading, data: &[u8]) {
    let values = &mut reading.extra;
    values.set_known("charge_voltage_limit_v", unsigned(data, 0).map(|raw| scaled(raw, 10)));
    values.set_known("charge_current_limit_a", signed(data, 2).map(|raw| scaled(raw, 10)));
    // Negative on some senders.
    values.set_known("discharge_current_limit_a", signed(data, 4).map(|raw| scaled(raw.unsigned_abs(), 10)));
    values.set_known("discharge_voltage_limit_v", optional(data, 6).map(|raw| scaled(raw, 10)));
}
