mod cell;
mod chemistry;
mod demand;
mod guard;
mod meter;
mod physics;
mod scatter;

use std::time::Duration;

pub use cell::Cell;
use guard::Guard;
use physics::Physics;

use crate::{Fault, Limits, PackSpec, TimedFault, Values};

/// Cells, their load and their BMS. It does no I/O and reads no clock; the same spec and calls give the same values.
///
/// ```
/// use std::time::Duration;
/// use packwatch_sim::{Battery, Load, PackSpec};
///
/// let mut battery = Battery::new(PackSpec { load: Load::Constant(-20.0), ..PackSpec::default() });
/// battery.advance_to(Duration::from_hours(1));
/// assert_eq!(battery.measure().soc_percent.round(), 40.0);
/// ```
#[derive(Debug)]
pub struct Battery {
    spec: PackSpec,
    now: Duration,
    /// `None` in a frozen pack.
    physics: Option<Physics>,
    limits: Limits,
    guard: Guard,
    values: Values,
    /// The faults to come, the next one last.
    pending: Vec<TimedFault>,
    active: Vec<TimedFault>,
}

impl Battery {
    /// Far shorter than any time constant in the cells.
    const LONGEST_STEP: Duration = Duration::from_secs(1);
    const EMERGENCY_S: u64 = 1800;

    /// A battery at time zero.
    pub fn new(spec: PackSpec) -> Self {
        let mut battery = Self {
            now: Duration::ZERO,
            physics: (!spec.frozen).then(|| Physics::new(&spec)),
            limits: spec.factory_limits(),
            guard: Guard::default(),
            values: Values::frozen(&spec),
            pending: Vec::new(),
            active: Vec::new(),
            spec,
        };
        for fault in battery.spec.faults.clone() {
            battery.schedule(fault);
        }
        battery
    }

    /// Lets time pass until `time` after the start. An earlier time changes nothing.
    pub fn advance_to(&mut self, time: Duration) {
        while self.now < time {
            let mut until = self.next_fault_change().map_or(time, |change| change.min(time));
            if let Some(physics) = &mut self.physics {
                physics.choose_current(&self.spec, self.now, &self.values);
                until = until.min(physics.demand.next_change).min(self.now + Self::LONGEST_STEP);
                let seconds = (until - self.now).as_secs_f64();
                let stress = physics.flow(&self.spec, &self.limits, seconds, until);
                if self.guard.check(&self.limits, &stress, seconds) {
                    self.apply_faults();
                }
            }
            self.now = until;
            self.start_and_end_faults();
        }
    }

    /// What the BMS measures now, with fresh noise.
    pub fn measure(&mut self) -> &Values {
        if let Some(physics) = &mut self.physics {
            physics.measure(&self.spec, &self.limits, self.now, &mut self.values);
        }
        if let Some(emergency) = self.active.iter().find(|timed| timed.fault == Fault::Emergency) {
            let elapsed_s = if self.spec.frozen { 0 } else { (self.now - emergency.start).as_secs() };
            self.values.emergency_time_s = (Self::EMERGENCY_S - elapsed_s % Self::EMERGENCY_S) as u32;
        }
        &self.values
    }

    /// What the BMS measured last.
    pub fn values(&self) -> &Values {
        &self.values
    }

    /// The values, to be changed in a frozen pack. A fault that starts or ends sets protections and MOSFETs anew.
    pub fn values_mut(&mut self) -> &mut Values {
        &mut self.values
    }

    /// What it was made from.
    pub fn spec(&self) -> &PackSpec {
        &self.spec
    }

    /// The settings of its BMS.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// The truth about its cells. A frozen pack has none.
    pub fn cells(&self) -> &[Cell] {
        self.physics.as_ref().map_or(&[], |physics| &physics.cells)
    }

    /// The true charge between the first cell being full and the first being empty.
    pub fn usable_capacity_ah(&self) -> f64 {
        let least = |charge_ah: fn(&Cell) -> f64| self.cells().iter().map(charge_ah).reduce(f64::min);
        let held_ah = least(|cell| cell.soc * cell.capacity_ah);
        let room_ah = least(|cell| (1.0 - cell.soc) * cell.capacity_ah);
        held_ah.zip(room_ah).map_or(self.spec.capacity_ah, |(held_ah, room_ah)| held_ah + room_ah)
    }

    /// Starts a fault now. It ends after `duration`, or else when it is cleared.
    pub fn inject(&mut self, fault: Fault, duration: Option<Duration>) {
        self.schedule(TimedFault { fault, start: self.now, duration });
    }

    /// Ends a fault now.
    pub fn clear(&mut self, fault: Fault) {
        for timed in self.active.iter_mut().filter(|timed| timed.fault == fault) {
            timed.duration = Some(Duration::ZERO);
        }
        self.start_and_end_faults();
    }

    pub(crate) fn faults(&self) -> impl Iterator<Item = Fault> {
        self.active.iter().map(|timed| timed.fault)
    }

    pub(crate) fn has(&self, fault: Fault) -> bool {
        self.faults().any(|active| active == fault)
    }

    pub(crate) fn next_fault_change(&self) -> Option<Duration> {
        self.active.iter().filter_map(end).chain(self.pending.last().map(|timed| timed.start)).min()
    }

    fn schedule(&mut self, fault: TimedFault) {
        self.pending.insert(self.pending.partition_point(|later| later.start > fault.start), fault);
        self.start_and_end_faults();
    }

    fn start_and_end_faults(&mut self) {
        let now = self.now;
        if self.next_fault_change().is_none_or(|change| change > now) {
            return;
        }
        let mut weaken = |timed: TimedFault, direction| {
            if let (Fault::WeakCell(number, weakness), Some(physics)) = (timed.fault, &mut self.physics) {
                physics.weaken(number, weakness, direction);
            }
        };
        while let Some(timed) = self.pending.pop_if(|timed| timed.start <= now) {
            weaken(timed, 1.0);
            self.active.push(timed);
        }
        for timed in self.active.extract_if(.., |timed| end(timed).is_some_and(|end| end <= now)) {
            weaken(timed, -1.0);
        }
        self.apply_faults();
    }

    /// Works out settings, protections and MOSFETs from the active faults and from what has tripped.
    fn apply_faults(&mut self) {
        let bypassed = self.has(Fault::Emergency);
        self.limits = self.spec.factory_limits();
        let values = &mut self.values;
        values.emergency_time_s = 0;
        values.protections = self.guard.tripped.iter().copied().filter(|_| !bypassed).collect();
        for timed in &self.active {
            match timed.fault {
                Fault::Protection(name) => values.protections.insert(name),
                Fault::Setting(name, value) => self.limits.set(name, value),
                _ => {}
            }
        }
        let none = |stops: fn(&str) -> bool| !values.protections.iter().any(|name| stops(name));
        values.charge_enabled = self.limits.charge_switch && none(guard::stops_charging);
        values.discharge_enabled = self.limits.discharge_switch && none(guard::stops_discharging);
    }
}

fn end(timed: &TimedFault) -> Option<Duration> {
    Some(timed.start.saturating_add(timed.duration?))
}
