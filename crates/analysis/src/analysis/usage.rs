//! How a pack was used: energy by day, time by charge and temperature, and the gaps in between.

use std::collections::VecDeque;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use packwatch_model::{Timestamp, Totals};
use serde::Serialize;

use super::estimate::round;
use super::push_bounded;
use super::sample::Sample;

const SOC_EDGES_PERCENT: [f64; 9] = [10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0];
const TEMPERATURE_EDGES_C: [f64; 9] = [0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 45.0];
const MAX_LISTED_GAPS: usize = 1000;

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
        let (soc_bands_percent, temperature_bands_c) = (bands(&SOC_EDGES_PERCENT), bands(&TEMPERATURE_EDGES_C));
        Self {
            zone,
            day_end: Timestamp::MIN,
            usage: Usage { soc_bands_percent, temperature_bands_c, ..Usage::default() },
        }
    }

    /// Adds the time between two samples.
    pub(super) fn add(&mut self, start: &Sample, end: &Sample) {
        let (usage, hours) = (&mut self.usage, (end.time_s - start.time_s) / 3600.0);
        if end.follows_gap {
            (usage.gap_count, usage.gap_hours) = (usage.gap_count + 1, usage.gap_hours + hours);
            return push_bounded(&mut usage.gaps, Gap { from: start.time, to: end.time }, MAX_LISTED_GAPS);
        }
        for (bands, value) in
            [(&mut usage.soc_bands_percent, start.soc_percent), (&mut usage.temperature_bands_c, start.temperature_c)]
        {
            if let Some(band) = bands.iter_mut().find(|band| value < band.below.unwrap_or(f64::INFINITY)) {
                band.hours += hours;
            }
        }
        if start.time >= self.day_end {
            let local = start.time.to_zoned_datetime(self.zone.clone());
            let day_end = local.tomorrow().and_then(|tomorrow| tomorrow.start_of_day());
            self.day_end = day_end.map_or(Timestamp::MAX, |day_end| day_end.timestamp());
            usage.days.push(Day { date: local.date(), hours: 0.0, totals: None });
        }
        let Some(day) = usage.days.last_mut() else { return };
        day.hours += hours;
        for sample in [start, end].into_iter().filter(|it| it.current_a.is_finite() && it.voltage_v.is_finite()) {
            let (totals, charge_ah) = (day.totals.get_or_insert_default(), sample.current_a.abs() * hours / 2.0);
            let (sum_ah, sum_wh) = match sample.current_a > 0.0 {
                true => (&mut totals.charged_ah, &mut totals.charged_wh),
                false => (&mut totals.discharged_ah, &mut totals.discharged_wh),
            };
            (*sum_ah, *sum_wh) = (*sum_ah + charge_ah, *sum_wh + charge_ah * sample.voltage_v.abs());
        }
    }

    pub(super) fn finish(self) -> Usage {
        let mut usage = self.usage;
        for totals in usage.days.iter().filter_map(|day| day.totals) {
            *usage.total.get_or_insert_default() += totals;
        }
        for totals in usage.days.iter_mut().map(|day| &mut day.totals).chain([&mut usage.total]).flatten() {
            let Totals { charged_ah, discharged_ah, charged_wh, discharged_wh } = totals;
            [charged_ah, discharged_ah, charged_wh, discharged_wh].into_iter().for_each(|sum| *sum = round(*sum, 3));
        }
        for bands in [&mut usage.soc_bands_percent, &mut usage.temperature_bands_c] {
            if bands.iter().all(|band| band.hours == 0.0) {
                bands.clear();
            }
        }
        let bands = usage.soc_bands_percent.iter_mut().chain(&mut usage.temperature_bands_c).map(|it| &mut it.hours);
        let days = usage.days.iter_mut().map(|day| &mut day.hours);
        bands.chain(days).chain([&mut usage.gap_hours]).for_each(|hours| *hours = round(*hours, 4));
        usage
    }
}

fn bands(edges: &[f64]) -> Vec<Band> {
    let edges = || edges.iter().copied().map(Some);
    let pairs = [None].into_iter().chain(edges()).zip(edges().chain([None]));
    pairs.map(|(from, below)| Band { from, below, hours: 0.0 }).collect()
}
