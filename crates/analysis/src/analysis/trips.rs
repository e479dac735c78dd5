//! Each time that a protection came on, with what led up to it.

use std::collections::{BTreeMap, VecDeque};

use packwatch_model::{Name, Protections, Timestamp};
use serde::Serialize;

use super::bounded::push_bounded;
use super::estimate::round;
use super::sample::{CellVoltage, RECENT_S, Recent, Sample};

const MAX_LISTED: usize = 100;
const MAX_TRIP_SAMPLES: usize = 240;
const MAX_NAMES: usize = 256;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Trips {
    #[serde(rename = "trip_count")]
    pub count: u64,
    /// The latest ones.
    #[serde(rename = "trips")]
    pub listed: VecDeque<Trip>,
    /// All of them, by protection.
    #[serde(rename = "trip_counts")]
    pub tallies: BTreeMap<Name, Tally>,
    #[serde(skip)]
    pub active: Option<Protections>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Tally {
    pub count: u64,
    pub last: Timestamp,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Trip {
    /// Of the first reading that shows it.
    pub time: Timestamp,
    pub protections: Vec<Name>,
    /// Whether no reading came shortly before, so that it may have begun earlier.
    pub began_unseen: bool,
    pub released: Option<Timestamp>,
    /// The two minutes up to and including `time`.
    pub before: Vec<TripSample>,
}

/// NaN, which is null in JSON, is unknown.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct TripSample {
    pub offset_s: f64,
    pub voltage_v: f64,
    pub current_a: f64,
    pub temperature_c: f64,
    pub lowest_cell: Option<CellVoltage>,
    pub highest_cell: Option<CellVoltage>,
    #[serde(skip)]
    pub follows_gap: bool,
}

impl Trips {
    /// Looks at the protections of the newest sample.
    pub(super) fn watch(&mut self, protections: Option<&Protections>, recent: &Recent) {
        let (Some(protections), Some(now)) = (protections, recent.samples.back()) else { return };
        if self.active.as_ref() == Some(protections) {
            return;
        }
        let was_active = self.active.replace(protections.clone());
        for trip in self.listed.iter_mut().filter(|trip| trip.released.is_none()) {
            if !trip.protections.iter().any(|name| protections.contains(name)) {
                trip.released = Some(now.time);
            }
        }
        let is_new = |name: &&Name| was_active.as_ref().is_none_or(|active| !active.contains(name));
        let new: Vec<_> = protections.iter().filter(is_new).cloned().collect();
        if new.is_empty() {
            return;
        }
        self.count += 1;
        for name in &new {
            if self.tallies.len() < MAX_NAMES || self.tallies.contains_key(name) {
                let count = self.tallies.get(name).map_or(0, |tally| tally.count) + 1;
                self.tallies.insert(name.clone(), Tally { count, last: now.time });
            }
        }
        let samples = recent.samples.iter().rev().take_while(|sample| sample.time_s >= now.time_s - RECENT_S);
        let samples = samples.step_by(recent.samples.len() / MAX_TRIP_SAMPLES + 1);
        let mut before: Vec<_> = samples.map(|sample| TripSample::new(sample, now.time_s)).collect();
        before.reverse();
        let began_unseen = was_active.is_none() || now.follows_gap;
        let trip = Trip { time: now.time, protections: new, began_unseen, released: None, before };
        push_bounded(&mut self.listed, trip, MAX_LISTED);
    }
}

impl TripSample {
    fn new(sample: &Sample, trip_s: f64) -> Self {
        let cells = sample.cells_v.iter().zip(1..).map(|(voltage_v, cell)| CellVoltage { cell, voltage_v: *voltage_v });
        let cells = cells.chain(sample.implausible_cells.iter().copied()).filter(|cell| cell.voltage_v.is_finite());
        let by_voltage = |left: &CellVoltage, right: &CellVoltage| left.voltage_v.total_cmp(&right.voltage_v);
        Self {
            offset_s: round(sample.time_s - trip_s, 3),
            voltage_v: sample.voltage_v,
            current_a: sample.current_a,
            temperature_c: sample.temperature_c,
            lowest_cell: cells.clone().min_by(by_voltage),
            highest_cell: cells.max_by(by_voltage),
            follows_gap: sample.follows_gap,
        }
    }
}

impl Trip {
    /// The state of the pack at the last reading before it, as the end of a sentence.
    pub(crate) fn circumstances(&self) -> Option<String> {
        let last = self.before.iter().rev().nth(1).filter(|_| !self.began_unseen)?;
        let number = |value: f64, text: String| value.is_finite().then_some(text);
        let cell = |which, extreme: Option<CellVoltage>| {
            extreme.map(|CellVoltage { cell, voltage_v }| format!("the {which} cell was {cell} at {voltage_v:.3} V"))
        };
        let parts = [
            number(last.current_a, format!("the current was {:.1} A", last.current_a)),
            cell("lowest", last.lowest_cell)
                .or(number(last.voltage_v, format!("the pack was at {:.2} V", last.voltage_v))),
            cell("highest", last.highest_cell),
            number(last.temperature_c, format!("the temperature was {:.0} °C", last.temperature_c)),
        ];
        let mut parts: Vec<_> = parts.into_iter().flatten().collect();
        let ending = parts.pop()?;
        Some(if parts.is_empty() { ending } else { format!("{}, and {ending}", parts.join(", ")) })
    }
}
