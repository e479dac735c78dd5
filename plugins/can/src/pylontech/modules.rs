//! The frames that each module of a Deye sends, summed up for the stack.

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::wire::{NoValue, Wire, scaled};
use packwatch_sdk::{Reading, extra};

use super::details::Extremes;
use super::frame::{MAX_AGE, signed, unsigned};

const MAX_MODULES: u16 = 0x40;

// The ids of the first module. The others add their number.
const ALARMS: u16 = 0x110;
const EXTREMES: u16 = 0x200;
const TEMPERATURES: u16 = 0x250;
const STATE: u16 = 0x400;
const ENERGY: u16 = 0x550;
const FIRST_IDS: [u16; 5] = [ALARMS, EXTREMES, TEMPERATURES, STATE, ENERGY];

/// The byte behind them holds the switches.
const ALARM_BYTES: usize = 7;
/// -40.0 °C.
const NO_SENSOR: i16 = -400;

pub(super) fn ids() -> impl Iterator<Item = u16> {
    FIRST_IDS.into_iter().flat_map(|first| first..first + MAX_MODULES)
}

pub(super) fn is_module_frame(id: u16) -> bool {
    FIRST_IDS.into_iter().any(|first| (first..first + MAX_MODULES).contains(&id))
}

/// The latest frames, by id.
#[derive(Default)]
pub(super) struct Modules(BTreeMap<u16, ModuleFrame>);

struct ModuleFrame {
    data: Vec<u8>,
    received: Duration,
}

impl Modules {
    /// Takes a module's frame, and says whether its alarms have changed.
    pub(super) fn update(&mut self, id: u16, data: &[u8], now: Duration) -> bool {
        let has_alarms = (ALARMS..ALARMS + MAX_MODULES).contains(&id);
        if has_alarms && data.len() < ALARM_BYTES {
            return false;
        }
        let old = self.0.insert(id, ModuleFrame { data: data.into(), received: now });
        has_alarms && old.is_some_and(|old| old.data.get(..ALARM_BYTES) != data.get(..ALARM_BYTES))
    }

    pub(super) fn expire(&mut self, now: Duration) {
        self.0.retain(|_, frame| now.saturating_sub(frame.received) <= MAX_AGE);
    }

    /// Each module's alarms, in the layout of frame 359.
    pub(super) fn alarms(&self) -> impl Iterator<Item = &[u8]> {
        self.frames(ALARMS)
    }

    /// A switch of the stack is on if that of any module is, and of other values the highest counts.
    pub(super) fn add_to(&self, reading: &mut Reading) {
        let switches = self.frames(ALARMS).filter_map(|data| data.u8_at(ALARM_BYTES)).reduce(|all, one| all | one);
        let is_on = |bit: u8| switches.map(|switches| switches >> bit & 1 == 1);
        reading.charge_enabled = reading.charge_enabled.or(is_on(4));
        reading.discharge_enabled = reading.discharge_enabled.or(is_on(5));
        reading.extra.set_known(extra::HEATING, is_on(7));

        self.frames(EXTREMES).map(Extremes::of_deye).fold(Extremes::default(), Extremes::join).add_to(reading);
        let hottest_c = |offset| {
            let raw = self.frames(TEMPERATURES).filter_map(|data| signed(data, offset).unless(NO_SENSOR)).max();
            raw.map(|raw| scaled(raw, 10))
        };
        reading.temperatures_c.set_known("mosfet", hottest_c(0));
        // Not among the temperatures, whose rules are about the cells.
        reading.extra.set_known("heater_temperature_c", hottest_c(2));

        reading.cycles = self.frames(STATE).filter_map(|data| unsigned(data, 2)).max().map(u32::from);
        reading.balancing = self.frames(STATE).filter_map(|data| data.u16_le(4)).map(|cells| cells != 0).max();
        let is_charging = self.frames(STATE).filter_map(|data| data.u8_at(0)).map(|state| state == 1).max();
        reading.extra.set_known(extra::CHARGING, is_charging);
        for (name, offset) in [("lifetime_charged_wh", 0), ("lifetime_discharged_wh", 4)] {
            let energies_wh = self.frames(ENERGY).filter_map(|data| data.u32_le(offset)).map(f64::from);
            reading.extra.set_known(name, energies_wh.reduce(|sum, one| sum + one));
        }
    }

    fn frames(&self, first_id: u16) -> impl Iterator<Item = &[u8]> {
        self.0.range(first_id..first_id + MAX_MODULES).map(|(_, frame)| &frame.data[..])
    }
}
