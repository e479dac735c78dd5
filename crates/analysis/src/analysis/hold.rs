//! What the balancer gives each cell while the pack is held at the top of a charge.
//!
//! Once the current has died away, a cell's voltage can only relax downwards. If it rises, it is being given charge.

use super::estimate::median;
use super::sample::Sample;

/// The current has died away below this share of the capacity.
const IDLE_C: f64 = 0.015;
/// A hold lasts while the mean cell stays this near to where it began, and until this share of the capacity goes in.
const HOLD_V: f64 = 0.03;
const HOLD_SHARE: f64 = 0.03;

/// One cell in one hold.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lift {
    /// How far below the median it began.
    pub behind_mv: f32,
    /// How far it rose from there, beyond what the mean cell did.
    pub lifted_mv: f32,
}

#[derive(Default)]
pub(super) struct HoldWatch {
    was_idle: bool,
    hold: Option<Hold>,
}

struct Hold {
    charge_ah: f64,
    mean_v: f64,
    cells_v: Vec<f64>,
    lifted_v: Vec<f64>,
}

impl HoldWatch {
    /// Takes each sample of a charge.
    pub(super) fn add(&mut self, sample: &Sample, charge_ah: f64, capacity_ah: f64) {
        let is_idle = sample.current_a.abs() < IDLE_C * capacity_ah;
        let was_idle = std::mem::replace(&mut self.was_idle, is_idle);
        self.hold.take_if(|hold| charge_ah - hold.charge_ah > HOLD_SHARE * capacity_ah);
        // The voltages may be older than the current.
        if !is_idle || !was_idle || sample.mean_cell_v.is_nan() {
            return;
        }
        self.hold.take_if(|hold| sample.mean_cell_v > hold.mean_v + HOLD_V);
        let hold = self.hold.get_or_insert_with(|| Hold {
            charge_ah,
            mean_v: sample.mean_cell_v,
            cells_v: sample.cells_v.clone(),
            lifted_v: vec![0.0; sample.cells_v.len()],
        });
        let common_v = sample.mean_cell_v - hold.mean_v;
        if common_v > -HOLD_V {
            for ((lifted_v, first_v), cell_v) in hold.lifted_v.iter_mut().zip(&hold.cells_v).zip(&sample.cells_v) {
                *lifted_v = lifted_v.max(cell_v - first_v - common_v.max(0.0));
            }
        }
    }

    /// Of each cell. Empty if the charge did not end in a hold.
    pub(super) fn finish(self) -> Vec<Lift> {
        let Some(hold) = self.hold else { return Vec::new() };
        let median_v = median(hold.cells_v.iter().copied()).unwrap_or(f64::NAN);
        let lift = |(first_v, lifted_v): (&f64, &f64)| Lift {
            behind_mv: (1000.0 * (median_v - first_v)) as f32,
            lifted_mv: (1000.0 * lifted_v) as f32,
        };
        hold.cells_v.iter().zip(&hold.lifted_v).map(lift).collect()
    }
}
