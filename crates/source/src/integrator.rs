use std::time::{Duration, Instant};

use packwatch_model::{Reading, Totals};

/// Counts charge and energy from one pack's readings.
#[derive(Debug, Default)]
pub(crate) struct Integrator {
    last: Option<Sample>,
    counted: Option<Totals>,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    at: Instant,
    current_a: f64,
    power_w: f64,
}

impl Integrator {
    /// Counts the time since the last reading, unless that is longer than `max_gap`.
    ///
    /// Each end stands for half of that time. That is the trapezoid rule, and it keeps in and out apart where the
    /// current changes sign.
    pub(crate) fn add(&mut self, reading: &Reading, now: Instant, max_gap: Duration) {
        let Some((current_a, power_w)) = reading.current_a.zip(reading.power_w) else { return };
        let sample = Sample { at: now, current_a, power_w };
        let Some(last) = self.last.replace(sample) else { return };
        let step = now.saturating_duration_since(last.at);
        if step > max_gap {
            return;
        }
        let half_step_h = step.as_secs_f64() / 7200.0;
        for Sample { current_a, power_w, .. } in [last, sample] {
            *self.counted.get_or_insert_default() += Totals {
                charged_ah: current_a.max(0.0) * half_step_h,
                discharged_ah: (-current_a).max(0.0) * half_step_h,
                charged_wh: power_w.max(0.0) * half_step_h,
                discharged_wh: (-power_w).max(0.0) * half_step_h,
            };
        }
    }

    /// Marks a gap, however short.
    pub(crate) fn interrupt(&mut self) {
        self.last = None;
    }

    /// What was counted since the last call.
    pub(crate) fn take(&mut self) -> Option<Totals> {
        self.counted.take()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count(samples: &[(u64, f64)]) -> Option<Totals> {
        let mut integrator = Integrator::default();
        let start = Instant::now();
        for (second, current_a) in samples {
            let reading =
                Reading { current_a: Some(*current_a), power_w: Some(current_a * 50.0), ..Reading::default() };
            integrator.add(&reading, start + Duration::from_secs(*second), Duration::from_secs(3600));
        }
        integrator.take()
    }

    #[test]
    fn in_and_out_are_counted_apart() {
        let totals = Totals { charged_ah: 15.0, discharged_ah: 2.0, charged_wh: 750.0, discharged_wh: 100.0 };
        assert_eq!(count(&[(0, 10.0), (3600, 10.0), (7200, -4.0)]), Some(totals));
    }

    #[test]
    fn a_gap_is_not_counted() {
        assert_eq!(count(&[(0, 10.0), (3601, 10.0)]), None);
    }
}
