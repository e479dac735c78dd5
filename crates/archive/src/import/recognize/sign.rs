//! Learns the sign of the current from physics: charging raises both the charge and the voltage.

use super::columns::Columns;
use crate::import::options::CurrentSign;
use crate::import::plan::{Input, Plan};
use crate::import::refusal::Refusal;
use crate::import::sample::{Row, median, quantile};

/// Between rows further apart, anything may have happened.
const MAX_GAP_MS: i64 = 3_600_000;
/// A current counts from this share of the log's high currents, and so does a step.
const MIN_SHARE: f64 = 0.1;
/// Smaller currents are a sensor's offset.
const MIN_CURRENT_A: f64 = 0.02;
/// The voltage has moved once it has changed by this share.
const MIN_DRIFT: f64 = 0.002;
/// The charge has moved once it has changed by this share of its highest.
const MIN_SWING: f64 = 0.05;
/// So many votes without dissent are three standard deviations from chance.
const SURE_VOTES: u32 = 9;
const BY_CHARGE: &str = "as the state of charge shows";
const BY_STEPS: &str = "as the voltage shows at steps of the load";

struct Point {
    pack: usize,
    time_ms: i64,
    current_a: f64,
    charge: Option<f64>,
    voltage_v: Option<f64>,
}

/// How often something rose with the current, and how often against it.
#[derive(Default)]
struct Votes {
    with: u32,
    against: u32,
}

/// The sign, and how it shows.
pub(super) fn find(columns: &Columns, plan: &Plan, current: &Input) -> Result<(CurrentSign, &'static str), Refusal> {
    let points: Vec<_> = columns.sample.rows.iter().filter_map(|row| point(row, plan, current)).collect();
    let flowing = points.iter().map(|point| point.current_a.abs()).filter(|current_a| *current_a > 0.0);
    let Some(high_a) = quantile(flowing, 0.95) else {
        return Ok((CurrentSign::ChargePositive, "taken so because none flows"));
    };
    let min_a = (MIN_SHARE * high_a).max(MIN_CURRENT_A);

    let mut charge = Votes::default();
    let mut steps = Votes::default();
    let mut drift = Votes::default();
    for run in points.chunk_by(|left, right| left.pack == right.pack && right.time_ms - left.time_ms <= MAX_GAP_MS) {
        for [before, after] in run.array_windows() {
            let flows_one_way =
                before.current_a * after.current_a > 0.0 && before.current_a.abs().min(after.current_a.abs()) >= min_a;
            if flows_one_way {
                charge.add(change(before.charge, after.charge) * after.current_a);
            }
            let step_a = after.current_a - before.current_a;
            if step_a.abs() >= 2.0 * min_a {
                steps.add(change(before.voltage_v, after.voltage_v) * step_a);
            }
        }
        add_drift(run, min_a, &mut drift);
    }

    let title = columns.title(current.column).into();
    let has_one_sign = points.iter().all(|it| it.current_a >= 0.0) || points.iter().all(|it| it.current_a <= 0.0);
    if has_one_sign && charge.is_split() && swings_both_ways(&points) {
        return Err(Refusal::Unsigned { title });
    }
    // A stray vote or two count for less than many, and for less than what the logger is known to do.
    match (charge.verdict(SURE_VOTES), steps.verdict(SURE_VOTES), known_sign(columns, current)) {
        (Some(sign), None, _) => return Ok((sign, BY_CHARGE)),
        (None, Some(sign), _) => return Ok((sign, BY_STEPS)),
        (None, None, Some(known)) if charge.verdict(1).or(steps.verdict(1)) != Some(known.0) => return Ok(known),
        _ => {}
    }
    match (charge.verdict(1), steps.verdict(1), drift.verdict(1)) {
        (Some(by_charge), Some(by_steps), _) if by_charge != by_steps => Err(Refusal::Sign { title }),
        (Some(sign), ..) => Ok((sign, BY_CHARGE)),
        (None, Some(sign), _) if steps.verdict(2).is_some() || high_a >= 1.0 => Ok((sign, BY_STEPS)),
        (None, None, Some(sign)) if steps.with == steps.against => {
            Ok((sign, "as the voltage shows under a steady load"))
        }
        _ => known_sign(columns, current).ok_or(Refusal::Sign { title }),
    }
}

/// The sign that a logger always writes, if the headers are that logger's.
fn known_sign(columns: &Columns, current: &Input) -> Option<(CurrentSign, &'static str)> {
    let has = |words: &[&str]| columns.sample.titles.iter().any(|title| words.iter().all(|word| title.contains(word)));
    let reason = match columns.title(current.column) {
        "Pack Amps" if has(&["Gids"]) => "as LeafSpy writes it",
        "Pack Amperage (Current)" => "as Orion's utility writes it",
        "Pack Current" if has(&["Cell Voltage 1"]) && has(&["Open", "Voltage"]) => "as Orion's utility writes it",
        _ => return None,
    };
    Some((CurrentSign::DischargePositive, reason))
}

fn point(row: &Row, plan: &Plan, current: &Input) -> Option<Point> {
    let read = |input: &Input| input.measurement(row.values[input.column]);
    let single = |name| plan.single(name).map(read);
    let by_cells = || median(plan.cells.iter().flatten().filter_map(read).map(f64::abs).filter(|cell_v| *cell_v > 0.0));
    Some(Point {
        pack: row.pack,
        time_ms: row.time_ms,
        current_a: read(current)?,
        charge: single("remaining_ah").or(single("soc_percent")).flatten(),
        voltage_v: single("voltage_v").unwrap_or_else(by_cells),
    })
}

/// Whether the charge both rises and falls by more than an estimate's jitter.
fn swings_both_ways(points: &[Point]) -> bool {
    let charges = || points.iter().filter_map(|point| point.charge);
    let min_swing = MIN_SWING * charges().fold(0.0, f64::max);
    let rises = |direction: f64| {
        let mut lowest = f64::INFINITY;
        for charge in charges().map(|charge| charge * direction) {
            lowest = lowest.min(charge);
            if charge - lowest > min_swing {
                return true;
            }
        }
        false
    };
    rises(1.0) && rises(-1.0)
}

fn change(before: Option<f64>, after: Option<f64>) -> f64 {
    before.zip(after).map_or(0.0, |(before, after)| after - before)
}

/// Under a steady current, the voltage creeps the way that the charge goes.
fn add_drift(run: &[Point], min_a: f64, votes: &mut Votes) {
    let Some(mut start) = run.first() else { return };
    for point in run {
        let is_steady = start.current_a.abs() >= min_a && (point.current_a - start.current_a).abs() < 2.0 * min_a;
        let drift_v = change(start.voltage_v, point.voltage_v);
        let has_moved = start.voltage_v.is_none_or(|start_v| drift_v.abs() >= MIN_DRIFT * start_v);
        if is_steady && has_moved {
            votes.add(drift_v * start.current_a);
        }
        if !is_steady || has_moved {
            start = point;
        }
    }
}

impl Votes {
    fn add(&mut self, product: f64) {
        self.with += u32::from(product > 0.0);
        self.against += u32::from(product < 0.0);
    }

    /// It takes `min_votes` without dissent, or a majority of two to one that is three standard deviations from chance.
    fn verdict(&self, min_votes: u32) -> Option<CurrentSign> {
        let most = self.with.max(self.against);
        let least = self.with.min(self.against);
        let is_beyond_chance = most >= 2 * least && f64::from(most - least) >= 3.0 * f64::from(most + least).sqrt();
        let is_clear = most >= min_votes && (least == 0 || is_beyond_chance);
        is_clear.then_some(if self.with > self.against {
            CurrentSign::ChargePositive
        } else {
            CurrentSign::DischargePositive
        })
    }

    fn is_split(&self) -> bool {
        let least = self.with.min(self.against);
        least >= 4 && 4 * least >= self.with.max(self.against)
    }
}
