//! The highest and lowest values: those of a single reading, and those that lasted and so are no glitch.

use packwatch_model::Timestamp;
use serde::Serialize;

use super::sample::Sample;

/// A cell's voltage has lasted once it stayed for this many readings and this long.
const HELD_READINGS: u32 = 3;
const HELD_S: f64 = 10.0;

/// The furthest that a value went.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Peak {
    pub time: Timestamp,
    pub value: f64,
    /// From 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<usize>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Extremes {
    pub highest_cell_v: Option<Peak>,
    pub lowest_cell_v: Option<Peak>,
    pub highest_temperature_c: Option<Peak>,
    pub lowest_temperature_c: Option<Peak>,
    pub highest_current_a: Option<Peak>,
    pub lowest_current_a: Option<Peak>,
    /// The highest temperature that a probe on the cells showed twice running.
    #[serde(skip)]
    pub held_temperature_c: Option<Peak>,
    /// The highest and the lowest voltage that lasted, of each cell.
    #[serde(skip)]
    pub held_high_v: Vec<Option<Peak>>,
    #[serde(skip)]
    pub held_low_v: Vec<Option<Peak>>,
}

impl Extremes {
    pub(super) fn merge(&mut self, other: &Self) {
        raise(&mut self.highest_cell_v, other.highest_cell_v);
        lower(&mut self.lowest_cell_v, other.lowest_cell_v);
        raise(&mut self.highest_temperature_c, other.highest_temperature_c);
        lower(&mut self.lowest_temperature_c, other.lowest_temperature_c);
        raise(&mut self.highest_current_a, other.highest_current_a);
        lower(&mut self.lowest_current_a, other.lowest_current_a);
        raise(&mut self.held_temperature_c, other.held_temperature_c);
        self.make_room(other.held_high_v.len());
        for (own, other) in self.held_high_v.iter_mut().zip(&other.held_high_v) {
            raise(own, *other);
        }
        for (own, other) in self.held_low_v.iter_mut().zip(&other.held_low_v) {
            lower(own, *other);
        }
    }

    pub(super) fn forget_before(&mut self, time: Timestamp) {
        let singles = [
            &mut self.highest_cell_v,
            &mut self.lowest_cell_v,
            &mut self.highest_temperature_c,
            &mut self.lowest_temperature_c,
            &mut self.highest_current_a,
            &mut self.lowest_current_a,
            &mut self.held_temperature_c,
        ];
        for record in singles.into_iter().chain(&mut self.held_high_v).chain(&mut self.held_low_v) {
            record.take_if(|peak| peak.time < time);
        }
    }

    fn make_room(&mut self, cell_count: usize) {
        if self.held_high_v.len() < cell_count {
            self.held_high_v.resize(cell_count, None);
            self.held_low_v.resize(cell_count, None);
        }
    }
}

fn raise(record: &mut Option<Peak>, peak: Option<Peak>) {
    if peak.is_some_and(|peak| peak.value > record.map_or(f64::NEG_INFINITY, |record| record.value)) {
        *record = peak;
    }
}

fn lower(record: &mut Option<Peak>, peak: Option<Peak>) {
    if peak.is_some_and(|peak| peak.value < record.map_or(f64::INFINITY, |record| record.value)) {
        *record = peak;
    }
}

/// Follows the readings in short runs, to tell what lasts.
#[derive(Default)]
pub(super) struct ExtremesWatch {
    last_probe_c: Option<f64>,
    run_start_s: f64,
    run_readings: u32,
    /// The range of each cell in this run. A reading without a value opens it on both sides.
    run_ranges_v: Vec<[f64; 2]>,
}

impl ExtremesWatch {
    pub(super) fn add(&mut self, sample: &Sample, extremes: &mut Extremes) {
        let peak = |value: f64| Some(Peak { time: sample.time, value, cell: None });
        raise(&mut extremes.highest_current_a, peak(sample.current_a));
        lower(&mut extremes.lowest_current_a, peak(sample.current_a));
        raise(&mut extremes.highest_temperature_c, peak(sample.temperature_c));
        lower(&mut extremes.lowest_temperature_c, peak(sample.coldest_c));
        raise(&mut extremes.highest_cell_v, peak(sample.highest_cell_v));
        lower(&mut extremes.lowest_cell_v, peak(sample.lowest_cell_v));
        for record in [&mut extremes.highest_cell_v, &mut extremes.lowest_cell_v].into_iter().flatten() {
            if record.cell.is_none() {
                record.cell = sample.cells_v.iter().position(|cell_v| *cell_v == record.value).map(|index| index + 1);
            }
        }

        if sample.has_probe {
            let held_c = self.last_probe_c.map(|last_c| last_c.min(sample.temperature_c));
            raise(&mut extremes.held_temperature_c, held_c.and_then(peak));
            self.last_probe_c = Some(sample.temperature_c);
        }
        // A BMS that is waking up reports most of its cells as 0 V.
        if sample.implausible_cells.len() * 2 < sample.cells_v.len() {
            self.extend_run(sample, extremes);
        }
    }

    fn extend_run(&mut self, sample: &Sample, extremes: &mut Extremes) {
        if self.run_readings == 0 || sample.follows_gap || self.run_ranges_v.len() != sample.cells_v.len() {
            self.run_start_s = sample.time_s;
            self.run_readings = 0;
            self.run_ranges_v.clear();
            self.run_ranges_v.resize(sample.cells_v.len(), [f64::INFINITY, f64::NEG_INFINITY]);
        }
        self.run_readings += 1;
        for (index, (range_v, cell_v)) in self.run_ranges_v.iter_mut().zip(&sample.cells_v).enumerate() {
            let known_v = if cell_v.is_nan() { sample.dead_cell_v(index) } else { Some(*cell_v) };
            *range_v = match known_v {
                Some(cell_v) => [range_v[0].min(cell_v), range_v[1].max(cell_v)],
                None => [f64::NEG_INFINITY, f64::INFINITY],
            };
        }
        if self.run_readings < HELD_READINGS || sample.time_s - self.run_start_s < HELD_S {
            return;
        }
        self.run_readings = 0;
        extremes.make_room(self.run_ranges_v.len());
        for (index, [low_v, high_v]) in self.run_ranges_v.iter().enumerate() {
            let peak = |value: f64| Some(Peak { time: sample.time, value, cell: Some(index + 1) });
            raise(&mut extremes.held_high_v[index], peak(*low_v));
            lower(&mut extremes.held_low_v[index], peak(*high_v));
        }
    }
}
