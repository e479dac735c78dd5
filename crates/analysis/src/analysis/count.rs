//! Counts charge, and how far the count may be off.

use std::collections::VecDeque;

use super::bounded::push_bounded;
use super::estimate::median;
use super::sample::Sample;

/// A current sensor may be off by this share of the capacity an hour while it shows nothing: 50 mA in 100 Ah.
const OFFSET_C: f64 = 0.0005;
/// Over a longer gap, the currents on its two sides say nothing.
const INTERPOLATED_GAP_H: f64 = 0.25;
/// Over a longer one, the BMS may have corrected its own count.
const BRIDGED_GAP_H: f64 = 3.0;
/// How closely the BMS's count must have followed ours to stand in for it.
const BMS_TOLERANCE: f64 = 0.05;
/// The BMS may count in whole percent.
const BMS_ROUNDING: f64 = 0.007;
/// Near an end the curve is steep, so a voltage that stayed this close shows that the count missed nothing.
const UNMOVED_V: f64 = 0.01;
/// The BMS's percentage must move this far without a gap to imply a capacity, and so many of those are kept.
const IMPLYING_PERCENT: f64 = 10.0;
const MAX_IMPLIED: usize = 15;

/// The state of the count at one time. Only differences between two mean anything.
#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    pub charge_ah: f64,
    /// The most that gaps can have hidden.
    pub hidden_ah: f64,
    /// From not knowing when between two samples the current changed.
    variance_ah2: f64,
    time_h: f64,
}

impl Count {
    /// How far the charge since `earlier` may be off, apart from the sensor's gain.
    pub(super) fn doubt_since_ah(&self, earlier: &Self, capacity_ah: f64) -> f64 {
        let sampling_ah = 2.0 * (self.variance_ah2 - earlier.variance_ah2).sqrt();
        let offset_ah = OFFSET_C * capacity_ah * (self.time_h - earlier.time_h);
        (self.hidden_ah - earlier.hidden_ah).hypot(sampling_ah).hypot(offset_ah)
    }
}

#[derive(Clone, Copy)]
struct Seen {
    current_a: f64,
    cell_v: f64,
    bms_ah: f64,
    soc_percent: f64,
}

impl Seen {
    /// Near an end, a BMS holds or resets its count.
    fn is_midway(&self) -> bool {
        (2.0..=98.0).contains(&self.soc_percent)
    }
}

/// The charge that moved during a gap.
struct GapCharge {
    change_ah: f64,
    /// How far off that may be.
    hidden_ah: f64,
}

#[derive(Default)]
pub(super) struct ChargeCounter {
    count: Count,
    last: Option<Seen>,
    squares_a2h: f64,
    counted_h: f64,
    /// The charge that moved while both we and the BMS counted.
    moved_ah: f64,
    /// The same, by the BMS's count.
    moved_by_bms_ah: f64,
    /// The rough capacity that the BMS's percentage implies.
    pub implied_capacity_ah: Option<f64>,
    implied_ah: VecDeque<f64>,
    mark: Option<Mark>,
}

/// Where both counts stood at one time.
#[derive(Clone, Copy)]
struct Mark {
    charge_ah: f64,
    soc_percent: f64,
}

impl ChargeCounter {
    pub(super) fn add(&mut self, sample: &Sample, claimed_ah: Option<f64>) -> Count {
        let time_h = sample.time_s / 3600.0;
        let hours = time_h - self.count.time_h;
        self.count.time_h = time_h;
        let now = Seen {
            current_a: sample.current_a,
            cell_v: sample.mean_cell_v,
            bms_ah: sample.remaining_ah,
            soc_percent: sample.soc_percent,
        };
        let Some(last) = self.last.replace(now) else { return self.count };
        if sample.follows_gap || hours > INTERPOLATED_GAP_H * 2.0 {
            let gap = self.gap_charge(&last, &now, hours, claimed_ah);
            self.count.charge_ah += gap.change_ah;
            self.count.hidden_ah += gap.hidden_ah;
            self.mark = None;
            return self.count;
        }

        let mean_a = last.current_a.midpoint(now.current_a);
        self.count.charge_ah += mean_a * hours;
        self.count.variance_ah2 += ((now.current_a - last.current_a) * hours).powi(2) / 12.0;
        self.squares_a2h += mean_a * mean_a * hours;
        self.counted_h += hours;
        let bms_change_ah = now.bms_ah - last.bms_ah;
        if last.is_midway() && now.is_midway() && bms_change_ah.is_finite() {
            self.moved_ah += mean_a.abs() * hours;
            self.moved_by_bms_ah += bms_change_ah * mean_a.signum();
        }
        self.imply_capacity(&now);
        self.count
    }

    fn imply_capacity(&mut self, now: &Seen) {
        let here = now.is_midway().then_some(Mark { charge_ah: self.count.charge_ah, soc_percent: now.soc_percent });
        if let Some((mark, here)) = self.mark.zip(here) {
            let moved_percent = here.soc_percent - mark.soc_percent;
            if moved_percent.abs() < IMPLYING_PERCENT {
                return;
            }
            let capacity_ah = 100.0 * (here.charge_ah - mark.charge_ah) / moved_percent;
            push_bounded(&mut self.implied_ah, capacity_ah.abs(), MAX_IMPLIED);
            self.implied_capacity_ah = median(self.implied_ah.iter().copied());
        }
        self.mark = here;
    }

    pub(super) fn has_counted(&self) -> bool {
        self.last.is_some()
    }

    /// By the BMS's count, or by a guess from the currents, whichever is surer.
    fn gap_charge(&self, last: &Seen, now: &Seen, hours: f64, claimed_ah: Option<f64>) -> GapCharge {
        let usual_a = (self.squares_a2h / self.counted_h).sqrt();
        let guess = GapCharge {
            change_ah: if hours <= INTERPOLATED_GAP_H { last.current_a.midpoint(now.current_a) * hours } else { 0.0 },
            hidden_ah: usual_a.max(last.current_a.abs()).max(now.current_a.abs()) * hours,
        };
        let Some(claimed_ah) = claimed_ah else { return guess };

        let stayed_at_end = !last.is_midway() && !now.is_midway() && (now.cell_v - last.cell_v).abs() < UNMOVED_V;
        // A pack that can have come from an end during the gap may have had its count reset there.
        let from_end_percent = now.soc_percent.min(100.0 - now.soc_percent);
        let stayed_midway =
            last.is_midway() && now.is_midway() && from_end_percent > 100.0 * guess.hidden_ah / claimed_ah;
        match self.bridge(now.bms_ah - last.bms_ah, hours, claimed_ah) {
            Some(bridge) if (stayed_at_end || stayed_midway) && bridge.hidden_ah < guess.hidden_ah => bridge,
            _ => guess,
        }
    }

    /// The BMS goes on counting through a gap. This is its count, if that has earned trust.
    fn bridge(&self, change_ah: f64, hours: f64, claimed_ah: f64) -> Option<GapCharge> {
        let disagreement = (self.moved_by_bms_ah / self.moved_ah - 1.0).abs();
        let is_trusted = self.moved_ah > claimed_ah / 6.0 && disagreement < BMS_TOLERANCE;
        let hidden_ah = BMS_TOLERANCE * change_ah.abs() + BMS_ROUNDING * claimed_ah;
        (is_trusted && change_ah.is_finite() && hours <= BRIDGED_GAP_H).then_some(GapCharge { change_ah, hidden_ah })
    }
}
