//! Finds steps in the current, and how far the voltage moved with them.
//!
//! A board measures current and cells at different moments, so the two are never paired within a reading. The current
//! is taken where it has settled on each side, and the voltages on each side of their own jump.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use packwatch_model::Timestamp;

use super::bounded::push_bounded;
use super::estimate::mean;
use super::sample::{Recent, Sample};

/// The newest steps show the cells as they are now.
const MAX_STEPS: usize = 500;
/// How much earlier or later than the current the voltages may jump.
const MAX_SKEW_S: f64 = 3.0;
/// The stretch on each side of a step in which the current must be steady.
const STEADY_S: RangeInclusive<f64> = 2.0..=7.0;
/// Steady means within this share of the step.
const STEADY_SHARE: f64 = 0.1;
/// A board needs about this long to measure all its cells.
const SCAN_S: f64 = 0.9;
/// A drift of less than this share of the jump is not worth the noise of allowing for it.
const DRIFT_SHARE: f64 = 0.1;
/// How long after a jump a voltage is wanted, so that the result hardly depends on the interval between readings.
const AFTER_S: f64 = 1.0;
/// A larger share of the jump is the knee of the curve, and no polarisation.
const MAX_CREPT_SHARE: f64 = 0.5;
/// With samples further apart, the change in charge between them would pass for resistance.
const MAX_INTERVAL_S: f64 = 90.0;

pub(super) struct Step {
    pub time: Timestamp,
    pub change_a: f64,
    /// Of the mean cell, or of the pack if it reports no cells.
    pub change_v: f64,
    /// How much of that came later than `after_s`.
    pub crept_v: f64,
    /// How long after the jump the voltages were taken, or are reckoned for.
    pub after_s: f64,
    pub temperature_c: f64,
}

#[derive(Default)]
pub(super) struct Steps {
    pub found: VecDeque<Step>,
    /// The time of the first sample after a change that may turn out to be a step.
    pending_s: Option<f64>,
}

impl Steps {
    /// Looks at the newest sample.
    pub(super) fn watch(&mut self, recent: &Recent, cell_count: usize, min_a: f64) {
        let mut newest = recent.samples.iter().rev();
        let (Some(now), Some(previous)) = (newest.next(), newest.next()) else { return };
        if let Some(at_s) = self.pending_s.take_if(|at_s| now.time_s >= *at_s + STEADY_S.end()) {
            let samples: Vec<_> = recent.samples.iter().collect();
            let first_after = samples.partition_point(|sample| sample.time_s < at_s);
            if let Some(step) = measure(&samples, first_after, cell_count).filter(|step| step.change_a.abs() >= min_a) {
                push_bounded(&mut self.found, step, MAX_STEPS);
            }
        }
        // Half is enough here, since a board that smooths the current spreads a step over several samples.
        if self.pending_s.is_none() && (now.current_a - previous.current_a).abs() >= min_a / 2.0 {
            self.pending_s = Some(now.time_s);
        }
    }
}

fn measure(samples: &[&Sample], first_after: usize, cell_count: usize) -> Option<Step> {
    let last_before = first_after.checked_sub(1)?;
    let start_s = samples[last_before].time_s;
    let end_s = samples.get(first_after)?.time_s;
    let before = steady_stretch(samples, (0..=last_before).rev(), start_s)?;
    let after = steady_stretch(samples, first_after..samples.len(), end_s)?;
    let window = &samples[*before.start()..=*after.end()];
    let is_whole = |pair: &[&Sample]| !pair[1].follows_gap && pair[1].time_s - pair[0].time_s <= MAX_INTERVAL_S;
    if !window.windows(2).all(is_whole) {
        return None;
    }

    let change_a = clean_change_a(samples, &before, &after)?;

    let level_v = |sample: &Sample| if cell_count > 0 { sample.mean_cell_v } else { sample.voltage_v };
    let jump = find_jump(window, start_s - MAX_SKEW_S..=end_s + MAX_SKEW_S, level_v)?;
    let earlier = window[jump.from.saturating_sub(1)];
    let from = window[jump.from];
    let to = window[jump.to];
    if [earlier, from, to].iter().any(|sample| sample.cells_v.len() != cell_count) {
        return None;
    }
    // Near empty the voltage falls fast by itself, and went on falling until the jump.
    let is_drifting = from.time_s - earlier.time_s >= MAX_SKEW_S
        && (level_v(from) - level_v(earlier)).abs() > DRIFT_SHARE * (level_v(to) - level_v(from)).abs();
    let onwards = if is_drifting { (jump.time_s - from.time_s) / (from.time_s - earlier.time_s) } else { 0.0 };
    let change_v = level_v(to) - level_v(from) - onwards * (level_v(from) - level_v(earlier));
    let mut after_s = to.time_s - jump.time_s;
    let mut crept_v = 0.0;
    let is_usable = |later: &&&Sample| later.time_s > to.time_s && level_v(later).is_finite();
    if let Some(later) = window.get(jump.to + 1).filter(is_usable).filter(|_| after_s > 2.0 * AFTER_S) {
        let most_v = MAX_CREPT_SHARE * change_v.abs();
        let creep_v = (level_v(later) - level_v(to)) * creep_factor(after_s, later.time_s - jump.time_s);
        crept_v = creep_v.max(-most_v).min(most_v);
        after_s = AFTER_S;
    }
    Some(Step { time: to.time, change_a, change_v, crept_v, after_s, temperature_c: to.temperature_c })
}

/// How far a voltage crept from [`AFTER_S`] to `first_s`, as a multiple of how far it did from there to `second_s`.
///
/// Diffusion alone goes with the root of the time, and many processes of different speeds together with its logarithm.
/// A cell lies between the two.
fn creep_factor(first_s: f64, second_s: f64) -> f64 {
    let by_law = |law: fn(f64) -> f64| (law(first_s) - law(AFTER_S)) / (law(second_s) - law(first_s));
    by_law(f64::sqrt).midpoint(by_law(f64::ln))
}

/// The change of the current, if it is steady on both sides and does not overshoot in between.
fn clean_change_a(samples: &[&Sample], before: &RangeInclusive<usize>, after: &RangeInclusive<usize>) -> Option<f64> {
    let currents = |stretch: &RangeInclusive<usize>| samples[stretch.clone()].iter().map(|sample| sample.current_a);
    let before_a = mean(currents(before))?;
    let after_a = mean(currents(after))?;
    let change_a = after_a - before_a;
    let stays_near = |stretch, level_a: f64, share: f64| {
        !currents(stretch).any(|current_a| (current_a - level_a).abs() > share * change_a.abs())
    };
    let between = *before.end()..=*after.start();
    let is_clean = stays_near(before, before_a, STEADY_SHARE)
        && stays_near(after, after_a, STEADY_SHARE)
        && stays_near(&between, before_a.midpoint(after_a), 0.5 + STEADY_SHARE);
    is_clean.then_some(change_a)
}

/// The samples on one side that are far enough from the edge of a step, or the nearest two if samples are rare.
fn steady_stretch(
    samples: &[&Sample],
    outwards: impl Iterator<Item = usize> + Clone,
    edge_s: f64,
) -> Option<RangeInclusive<usize>> {
    let distance_s = |index: &usize| (samples[*index].time_s - edge_s).abs();
    let near = outwards.clone().take_while(|index| distance_s(index) <= *STEADY_S.end());
    let mut indices: Vec<_> = near.filter(|index| STEADY_S.contains(&distance_s(index))).collect();
    if indices.len() < 2 {
        indices = outwards.take(2).collect();
    }
    let [first, .., last] = indices[..] else { return None };
    Some(first.min(last)..=first.max(last))
}

/// A change of voltage, with the indices of the settled samples on its two sides.
struct Jump {
    from: usize,
    to: usize,
    time_s: f64,
}

/// The largest change of voltage in `span_s`.
fn find_jump(window: &[&Sample], span_s: RangeInclusive<f64>, level_v: impl Fn(&Sample) -> f64) -> Option<Jump> {
    /// A neighbouring change of this share of the largest is part of it, smoothed by the board.
    const RAMP_SHARE: f64 = 0.2;

    let time_s = |index: usize| window[index].time_s;
    let change_v = |to: usize| level_v(window[to]) - level_v(window[to - 1]);
    let in_span =
        |to: usize| to > 0 && to < window.len() && time_s(to) > *span_s.start() && time_s(to - 1) < *span_s.end();
    let candidates = (1..window.len()).filter(|to| in_span(*to) && change_v(*to).is_finite());
    let jump = candidates.max_by(|left, right| change_v(*left).abs().total_cmp(&change_v(*right).abs()))?;

    let is_brief = |to: usize| to > 0 && to < window.len() && time_s(to) - time_s(to - 1) < MAX_SKEW_S;
    let is_ramp = |to: usize| in_span(to) && is_brief(to) && change_v(to) / change_v(jump) > RAMP_SHARE;
    let mut from = jump - 1;
    let mut to = jump;
    while is_ramp(from) {
        from -= 1;
    }
    while is_ramp(to + 1) {
        to += 1;
    }
    let start_s = time_s(from);
    let end_s = time_s(to);
    while is_brief(from) && start_s - time_s(from) < SCAN_S {
        from -= 1;
    }
    while is_brief(to + 1) && time_s(to) - end_s < SCAN_S {
        to += 1;
    }
    Some(Jump { from, to, time_s: time_s(jump - 1).midpoint(time_s(jump)) })
}
