//! How a pack was used: energy by day, time by charge and temperature, and the gaps in between.

use std::collections::VecDeque;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use packwatch_model::{Timestamp, Totals};
use serde::Serialize;

use super::bounded::push_bounded;
use super::estimate::round;
use super::sample::Sample;

const SOC_EDGES_PERCENT: [f64; 9] = [10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0];
const TEMPERATURE_EDGES_C: [f64; 9] = [0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 45.0];
const MAX_LISTED_GAPS: usize = 1000;
const HOUR_DECIMALS: i32 = 4;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Usage {
    /// `None` if the BMS reports no current.
    pub total: Option<Totals>,
    /// Those with readings.
    pub days: Vec<Day>,
    pub soc_bands_percent: Vec<Band>,
    pub temperature_bands_c: Vec<Band>,
    pub gap_count: u64,
    pub gap_hours: f64,
    /// The latest ones.
    pub gaps: VecDeque<Gap>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Day {
    pub date: Date,
    /// How much of it the readings cover. Nothing is made up for the rest.
    pub hours: f64,
    #[serde(flatten)]
    pub totals: Option<Totals>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Band {
    pub from: Option<f64>,
    pub below: Option<f64>,
    pub hours: f64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Gap {
    pub from: Timestamp,
    pub to: Timestamp,
}

pub(super) struct UsageBuilder {
    zone: TimeZone,
    day_end: Timestamp,
    usage: Usage,
}

impl UsageBuilder {
    pub(super) fn new(zone: TimeZone) -> Self {
        let usage = Usage {
            soc_bands_percent: bands(&SOC_EDGES_PERCENT),
            temperature_bands_c: bands(&TEMPERATURE_EDGES_C),
            ..Usage::default()
        };
        Self { zone, day_end: Timestamp::MIN, usage }
    }

    /// Adds the time between two samples.
    pub(super) fn add(&mut self, start: &Sample, end: &Sample) {
        let usage = &mut self.usage;
        let hours = (end.time_s - start.time_s) / 3600.0;
        if end.follows_gap {
            usage.gap_count += 1;
            usage.gap_hours += hours;
            push_bounded(&mut usage.gaps, Gap { from: start.time, to: end.time }, MAX_LISTED_GAPS);
            return;
        }
        add_to_band(&mut usage.soc_bands_percent, start.soc_percent, hours);
        add_to_band(&mut usage.temperature_bands_c, start.temperature_c, hours);
        if start.time >= self.day_end {
            let local = start.time.to_zoned_datetime(self.zone.clone());
            let day_end = local.tomorrow().and_then(|tomorrow| tomorrow.start_of_day());
            self.day_end = day_end.map_or(Timestamp::MAX, |day_end| day_end.timestamp());
            usage.days.push(Day { date: local.date(), hours: 0.0, totals: None });
        }
        let Some(day) = usage.days.last_mut() else { return };
        day.hours += hours;
        for sample in [start, end] {
            if sample.current_a.is_finite() && sample.voltage_v.is_finite() {
                add_to_totals(day.totals.get_or_insert_default(), sample, hours / 2.0);
            }
        }
    }

    pub(super) fn finish(self) -> Usage {
        let mut usage = self.usage;
        for totals in usage.days.iter().filter_map(|day| day.totals) {
            *usage.total.get_or_insert_default() += totals;
        }
        usage.total = usage.total.map(rounded);
        usage.gap_hours = round(usage.gap_hours, HOUR_DECIMALS);
        for day in &mut usage.days {
            day.totals = day.totals.map(rounded);
            day.hours = round(day.hours, HOUR_DECIMALS);
        }
        for bands in [&mut usage.soc_bands_percent, &mut usage.temperature_bands_c] {
            if bands.iter().all(|band| band.hours == 0.0) {
                bands.clear();
            }
            for band in bands {
                band.hours = round(band.hours, HOUR_DECIMALS);
            }
        }
        usage
    }
}

fn add_to_band(bands: &mut [Band], value: f64, hours: f64) {
    if let Some(band) = bands.iter_mut().find(|band| value < band.below.unwrap_or(f64::INFINITY)) {
        band.hours += hours;
    }
}

fn add_to_totals(totals: &mut Totals, sample: &Sample, hours: f64) {
    let charge_ah = sample.current_a.abs() * hours;
    let energy_wh = charge_ah * sample.voltage_v.abs();
    if sample.current_a > 0.0 {
        totals.charged_ah += charge_ah;
        totals.charged_wh += energy_wh;
    } else {
        totals.discharged_ah += charge_ah;
        totals.discharged_wh += energy_wh;
    }
}

fn rounded(totals: Totals) -> Totals {
    Totals {
        charged_ah: round(totals.charged_ah, 3),
        discharged_ah: round(totals.discharged_ah, 3),
        charged_wh: round(totals.charged_wh, 3),
        discharged_wh: round(totals.discharged_wh, 3),
    }
}

fn bands(edges: &[f64]) -> Vec<Band> {
    let edges = || edges.iter().copied().map(Some);
    let pairs = [None].into_iter().chain(edges()).zip(edges().chain([None]));
    pairs.map(|(from, below)| Band { from, below, hours: 0.0 }).collect()
}
