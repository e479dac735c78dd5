use std::f64::consts::TAU;
use std::time::Duration;

use fastrand::Rng;

use super::cell::Cell;
use super::chemistry::Traits;
use super::demand::{Demand, Terminals};
use super::guard::Stress;
use super::meter::Meter;
use crate::{Limits, PackSpec, Values, Weakness};

/// Cells in series under a load: all that moves in a pack that is not frozen.
#[derive(Debug)]
pub(super) struct Physics {
    traits: &'static Traits,
    pub cells: Vec<Cell>,
    pub demand: Demand,
    meter: Meter,
    current_a: f64,
    cells_c: f64,
    mosfet_c: f64,
    balancing: Option<usize>,
}

impl Physics {
    /// How far a current of 1 C warms the cells and the MOSFETs in the end, and their time constants.
    const CELL_WARMING: (f64, f64) = (25.0, 2400.0);
    const MOSFET_WARMING: (f64, f64) = (35.0, 180.0);
    /// The board's own consumption keeps it this much above the air.
    const BOARD_IDLE_C: f64 = 2.0;
    /// The balancer gives up on a lead above this.
    const USABLE_LEAD_OHM: f64 = 0.25;

    pub(super) fn new(spec: &PackSpec) -> Self {
        let traits = Traits::of(spec.chemistry);
        let mut rng = Rng::with_seed(spec.seed);
        let air_c = air_c(spec, spec.start_of_day);
        Self {
            traits,
            demand: Demand::new(spec, rng.fork()),
            meter: Meter::new(spec, rng.fork()),
            cells: (0..spec.cells.max(1)).map(|_| Cell::new(spec, traits, &mut rng)).collect(),
            current_a: 0.0,
            cells_c: air_c,
            mosfet_c: air_c + Self::BOARD_IDLE_C,
            balancing: None,
        }
    }

    /// Decides the current from `now` on, as far as the MOSFETs in `switches` let it flow.
    pub(super) fn choose_current(&mut self, spec: &PackSpec, now: Duration, switches: &Values) {
        let coldness = self.coldness();
        let mut terminals = Terminals { accepts_a: f64::MAX, is_empty: false, soc: self.cells[0].soc };
        for cell in &self.cells {
            terminals.accepts_a = terminals.accepts_a.min(cell.current_at_a(self.traits.full_v, coldness));
            terminals.is_empty |= cell.voltage_v(self.current_a, coldness) <= self.traits.empty_v;
        }
        let wanted_a = self.demand.current_a(now, spec.start_of_day + now, &terminals);
        let conducts = if wanted_a > 0.0 { switches.charge_enabled } else { switches.discharge_enabled };
        self.current_a = if conducts { wanted_a } else { 0.0 };
    }

    /// Lets the chosen current flow for `seconds`, up to `until`.
    pub(super) fn flow(&mut self, spec: &PackSpec, limits: &Limits, seconds: f64, until: Duration) -> Stress {
        let air_c = air_c(spec, spec.start_of_day + until);
        let heat = (self.current_a / spec.capacity_ah).powi(2);
        let warm = |now_c: f64, idle_c: f64, (rise_c, time_constant_s): (f64, f64)| {
            now_c + (idle_c + rise_c * heat - now_c) * seconds / time_constant_s
        };
        self.cells_c = warm(self.cells_c, air_c, Self::CELL_WARMING);
        self.mosfet_c = warm(self.mosfet_c, air_c + Self::BOARD_IDLE_C, Self::MOSFET_WARMING);

        let Self { current_a, cells_c, mosfet_c, .. } = *self;
        let hours = seconds / 3600.0;
        let coldness = self.coldness();
        let settling = 1.0 - (-seconds / Cell::RELAXATION_S).exp();
        let mut stress = Stress { highest_v: 0.0, lowest_v: f64::MAX, pack_v: 0.0, current_a, cells_c, mosfet_c };
        let mut highest = 0;
        for (index, cell) in self.cells.iter_mut().enumerate() {
            let drain_a = if self.balancing == Some(index) { limits.balance_current_a } else { 0.0 };
            cell.pass(self.traits, current_a - drain_a, hours, coldness, settling);
            let voltage_v = cell.voltage_v(current_a, coldness);
            if voltage_v > stress.highest_v {
                highest = index;
                stress.highest_v = voltage_v;
            }
            stress.lowest_v = stress.lowest_v.min(voltage_v);
            stress.pack_v += voltage_v;
        }

        let balances = limits.balance_switch
            && current_a > 0.0
            && stress.highest_v >= limits.balance_start_v
            && stress.highest_v - stress.lowest_v >= limits.balance_trigger_v
            && self.cells[highest].lead_ohm < Self::USABLE_LEAD_OHM;
        self.balancing = balances.then_some(highest);

        self.meter.count(current_a, hours, until, limits.capacity_ah);
        if stress.highest_v >= self.traits.full_v - 0.005 && current_a < 0.05 * spec.capacity_ah {
            self.meter.remaining_ah = limits.capacity_ah;
        }
        stress
    }

    /// Writes what the BMS sees into `values`, whose lifetime counts carry on from those of a frozen pack.
    pub(super) fn measure(&mut self, spec: &PackSpec, limits: &Limits, now: Duration, values: &mut Values) {
        let coldness = self.coldness();
        let mut pack_v = 0.0;
        values.cells_v.clear();
        values.lead_resistances_ohm.clear();
        for cell in &self.cells {
            let voltage_v = cell.voltage_v(self.current_a, coldness) + cell.sensor_offset_v;
            pack_v += voltage_v;
            values.cells_v.push(self.meter.cell_v(voltage_v));
            values.lead_resistances_ohm.push(cell.lead_ohm);
        }
        values.voltage_v = self.meter.pack_v(pack_v);
        values.current_a = self.meter.current_a();
        values.capacity_ah = limits.capacity_ah;
        values.remaining_ah = self.meter.remaining_ah;
        values.soc_percent = 100.0 * self.meter.remaining_ah / limits.capacity_ah;
        values.cycled_ah = Values::FIRST_CYCLES * spec.capacity_ah + self.meter.discharged_ah;
        values.cycles = (values.cycled_ah / spec.capacity_ah) as u32;
        values.uptime_s = Values::FIRST_UPTIME_S.saturating_add(now.as_secs() as u32);
        values.mosfet_c = self.meter.temperature_c(self.mosfet_c);
        values.board_c = self.meter.temperature_c(self.mosfet_c.midpoint(self.cells_c));
        values.probes_c = [-0.2, 0.3].map(|offset_c| self.meter.temperature_c(self.cells_c + offset_c));
        values.balancing_cell = self.balancing.map(|index| index + 1);
    }

    /// See [`Cell::weaken`]. A number that no cell has changes nothing.
    pub(super) fn weaken(&mut self, number: usize, weakness: Weakness, direction: f64) {
        if let Some(cell) = self.cells.get_mut(number.wrapping_sub(1)) {
            cell.weaken(self.traits, weakness, direction);
        }
    }

    fn coldness(&self) -> f64 {
        (1.0 + 0.01 * (25.0 - self.cells_c)).max(0.5)
    }
}

/// The air is warmest at three in the afternoon.
fn air_c(spec: &PackSpec, clock: Duration) -> f64 {
    spec.ambient_c + 3.0 * (TAU * (clock.as_secs_f64() / 86_400.0 - 15.0 / 24.0)).cos()
}
