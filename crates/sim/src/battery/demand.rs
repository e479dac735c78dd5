use std::f64::consts::PI;
use std::time::Duration;

use fastrand::Rng;

use crate::{Load, PackSpec};

/// What the charger and the inverter know about the pack.
pub(super) struct Terminals {
    /// The current that holds the highest cell at its full voltage.
    pub accepts_a: f64,
    /// Whether the lowest cell is at its empty voltage.
    pub is_empty: bool,
    pub soc: f64,
}

/// A load at work. Its charger and inverter keep within the cells' limits, so a healthy pack never trips.
#[derive(Debug)]
pub(super) struct Demand {
    load: Load,
    capacity_ah: f64,
    rng: Rng,
    wanted_a: f64,
    pub next_change: Duration,
    /// The state of charge at which the charger stopped.
    full_at: Option<f64>,
    /// The state of charge at which the inverter stopped.
    empty_at: Option<f64>,
    cycle_charges: bool,
    /// The day, and its share of a clear day's sun.
    weather: Option<(u64, f64)>,
}

impl Demand {
    /// A charger stops once the current has tapered to this share of the capacity.
    const TAIL_C: f64 = 0.02;
    /// How far the state of charge must move back before the charger or the inverter starts again.
    const HYSTERESIS: f64 = 0.03;
    const CYCLE_REST: Duration = Duration::from_mins(30);

    pub(super) fn new(spec: &PackSpec, rng: Rng) -> Self {
        Self {
            load: spec.load,
            capacity_ah: spec.capacity_ah,
            rng,
            wanted_a: 0.0,
            next_change: Duration::ZERO,
            full_at: None,
            empty_at: None,
            cycle_charges: false,
            weather: None,
        }
    }

    /// The current from `now` on. `clock` is the time since the first midnight.
    pub(super) fn current_a(&mut self, now: Duration, clock: Duration, pack: &Terminals) -> f64 {
        if now >= self.next_change {
            self.change(now, clock);
        }
        if let Load::Constant(current_a) = self.load {
            return current_a;
        }
        self.full_at.take_if(|full| pack.soc < *full - Self::HYSTERESIS);
        self.empty_at.take_if(|empty| pack.soc > *empty + Self::HYSTERESIS);
        let charges = self.wanted_a > 0.0;
        let at_end = if charges { pack.accepts_a < Self::TAIL_C * self.capacity_ah } else { pack.is_empty };
        let stopped_at = if charges { &mut self.full_at } else { &mut self.empty_at };
        if stopped_at.is_none() && at_end {
            *stopped_at = Some(pack.soc);
            if self.load == Load::Cycles {
                self.cycle_charges = !charges;
                self.wanted_a = 0.0;
                self.next_change = now + Self::CYCLE_REST;
            }
        }
        if stopped_at.is_some() { 0.0 } else { self.wanted_a.min(pack.accepts_a.max(0.0)) }
    }

    fn change(&mut self, now: Duration, clock: Duration) {
        let rate_c = match self.load {
            Load::Household => self.sun_c(clock) - self.appliances_c(),
            Load::Cycles if self.cycle_charges => 0.35,
            Load::Cycles => -self.between(0.1, 0.55),
            Load::Rest | Load::Constant(_) => 0.0,
        };
        let lasts_s = match self.load {
            Load::Household => self.between(15.0, 240.0),
            Load::Cycles if self.cycle_charges => 3600.0,
            Load::Cycles => self.between(120.0, 600.0),
            Load::Rest | Load::Constant(_) => 86_400.0,
        };
        self.wanted_a = rate_c * self.capacity_ah;
        self.next_change = now + Duration::from_secs_f64(lasts_s);
    }

    fn appliances_c(&mut self) -> f64 {
        let large_c = if self.rng.f64() < 0.12 { self.between(0.1, 0.4) } else { 0.0 };
        self.between(0.01, 0.03) + large_c
    }

    fn sun_c(&mut self, clock: Duration) -> f64 {
        let today = clock.as_secs() / 86_400;
        let share = match self.weather {
            Some((day, share)) if day == today => share,
            _ if self.rng.f64() < 0.25 => self.between(0.15, 0.4),
            _ => self.between(0.75, 1.0),
        };
        self.weather = Some((today, share));
        let hour = clock.as_secs_f64() / 3600.0 % 24.0;
        0.3 * share * self.between(0.8, 1.0) * ((hour - 6.0) / 12.0 * PI).sin().max(0.0)
    }

    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.rng.f64()
    }
}
