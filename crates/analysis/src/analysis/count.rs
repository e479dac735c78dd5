//! Counts charge, and how far the count may be off.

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

/// The state of the count at one moment. Only differences between two mean anything.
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
    /// Near an end, a BMS holds or resets its count.
    is_midway: bool,
}

#[derive(Default)]
pub(super) struct Counter {
    count: Count,
    last: Option<Seen>,
    squares_a2h: f64,
    counted_h: f64,
    /// The charge that moved while both counted: by our count, and by the BMS's.
    moved_ah: (f64, f64),
}

impl Counter {
    pub(super) fn add(&mut self, sample: &Sample, claimed_ah: Option<f64>) -> Count {
        let time_h = sample.time_s / 3600.0;
        let hours = time_h - std::mem::replace(&mut self.count.time_h, time_h);
        let now = Seen {
            current_a: sample.current_a,
            cell_v: sample.mean_cell_v,
            bms_ah: sample.remaining_ah,
            is_midway: (2.0..=98.0).contains(&sample.soc_percent),
        };
        let Some(last) = self.last.replace(now) else { return self.count };
        let (last_a, mean_a) = (last.current_a, last.current_a.midpoint(now.current_a));
        let (bms_change_ah, is_midway) = (now.bms_ah - last.bms_ah, last.is_midway && now.is_midway);

        if sample.follows_gap || hours > INTERPOLATED_GAP_H * 2.0 {
            let usual_a = (self.squares_a2h / self.counted_h).sqrt();
            let guess_ah = if hours <= INTERPOLATED_GAP_H { mean_a * hours } else { 0.0 };
            let guess = (guess_ah, usual_a.max(last_a.abs()).max(sample.current_a.abs()) * hours);
            let stayed_at_end = !last.is_midway && !now.is_midway && (now.cell_v - last.cell_v).abs() < UNMOVED_V;
            // A pack that can have come from an end during the gap may have had its count reset there.
            let from_end_percent = sample.soc_percent.min(100.0 - sample.soc_percent);
            let is_usable = |ah: &f64| stayed_at_end || (is_midway && from_end_percent > 100.0 * guess.1 / ah);
            let bridge = claimed_ah.filter(is_usable).and_then(|ah| self.bridge(bms_change_ah, hours, ah));
            let (change_ah, hidden_ah) = bridge.filter(|bridge| bridge.1 < guess.1).unwrap_or(guess);
            self.count.charge_ah += change_ah;
            self.count.hidden_ah += hidden_ah;
            return self.count;
        }
        self.count.charge_ah += mean_a * hours;
        self.count.variance_ah2 += ((sample.current_a - last_a) * hours).powi(2) / 12.0;
        (self.squares_a2h, self.counted_h) = (self.squares_a2h + mean_a * mean_a * hours, self.counted_h + hours);
        if is_midway && bms_change_ah.is_finite() {
            self.moved_ah.0 += mean_a.abs() * hours;
            self.moved_ah.1 += bms_change_ah * mean_a.signum();
        }
        self.count
    }

    pub(super) fn has_counted(&self) -> bool {
        self.last.is_some()
    }

    /// The BMS goes on counting through a gap. Returns the change and its doubt, if that count has earned trust.
    fn bridge(&self, bms_change_ah: f64, hours: f64, claimed_ah: f64) -> Option<(f64, f64)> {
        let (ours_ah, theirs_ah) = self.moved_ah;
        let is_trusted = ours_ah > claimed_ah / 6.0 && (theirs_ah / ours_ah - 1.0).abs() < BMS_TOLERANCE;
        (is_trusted && bms_change_ah.is_finite() && hours <= BRIDGED_GAP_H)
            .then(|| (bms_change_ah, BMS_TOLERANCE * bms_change_ah.abs() + BMS_ROUNDING * claimed_ah))
    }
}
