//! Answers the page's questions about the past.

use std::io::{self, Write};
use std::ops::Range;

use packwatch_alarms::Topic;
use packwatch_archive::summary::{Episode, Grid, Point, Quantity, Series, Stats};
use packwatch_archive::{Archive, Error, Filter, Format, export};
use packwatch_model::{PackId, Reading};
use packwatch_web::api::{self, Column, Columns, EventKind, TimelineEvent};
use packwatch_web::{Past, PastError};

use super::History;

/// Eight days at 1 Hz.
const MAX_EXPORTED_READINGS: u64 = 700_000;

impl Past for History {
    fn series(
        &self,
        id: &PackId,
        span_ms: Range<i64>,
        points: usize,
        samples: &api::History,
    ) -> Result<api::Series, PastError> {
        let grid = Grid::covering(span_ms.clone(), points);
        if self.parquet_root().is_none() {
            let mut document = series_document(&of_samples(samples, grid), span_ms);
            document.first_s = samples.time_s.first().copied();
            return Ok(document);
        }
        let store = self.store();
        let series = self.summaries.series(&store, id, grid).map_err(past_error)?;
        let mut document = series_document(&series, span_ms);
        document.first_s = self.summaries.first_ms(&store, id).map_err(past_error)?.map(seconds);
        self.build_backlog();
        Ok(document)
    }

    fn timeline(&self, id: Option<&PackId>, span_ms: Range<i64>, limit: usize) -> Result<api::Timeline, PastError> {
        let timeline = self.summaries.timeline(&self.store(), id, span_ms, limit).map_err(past_error)?;
        self.build_backlog();
        let mut document = api::Timeline::default();
        document.events = timeline.episodes.into_iter().map(timeline_event).collect();
        document.more = timeline.has_more;
        document.is_complete = timeline.is_complete;
        Ok(document)
    }

    fn export(&self, id: &PackId, span_ms: Range<i64>, out: &mut dyn Write) -> Result<(), PastError> {
        let filter = Filter { zone: jiff::tz::TimeZone::system(), ..Filter::of_pack(id, span_ms) };
        let archive = Archive::open_readings(&self.store(), filter, MAX_EXPORTED_READINGS).map_err(past_error)?;
        let mut archive = archive.ok_or(PastError::TooLarge(MAX_EXPORTED_READINGS))?;
        export(&mut archive, Format::Csv, None, out).map_err(past_error)?;
        if archive.has_missed_events() {
            // Breaking off keeps the client from taking a part for the whole.
            return Err(io::Error::other("some readings could not be read; try again").into());
        }
        Ok(())
    }
}

fn of_samples(samples: &api::History, grid: Grid) -> Series {
    let mut series = Series::new(grid);
    for (index, time_s) in samples.time_s.iter().enumerate() {
        let value = |column: &Column| column[index].map(f64::from);
        let mut reading = Reading {
            voltage_v: value(&samples.voltage_v),
            current_a: value(&samples.current_a),
            soc_percent: value(&samples.soc_percent),
            ..Reading::default()
        };
        if let Some(celsius) = value(&samples.temperature_max_c) {
            reading.temperatures_c.set("max", celsius);
        }
        series.add((time_s * 1e3) as i64, &reading);
    }
    series
}

fn series_document(series: &Series, span_ms: Range<i64>) -> api::Series {
    let column = |value: &dyn Fn(&Point) -> Option<f32>| series.points.iter().map(value).collect::<Column>();
    let columns = |figure: fn(&Stats) -> Option<f32>| {
        let of = |quantity| column(&|point| figure(point.stats(quantity)));
        let mut columns = Columns::default();
        columns.voltage_v = of(Quantity::Voltage);
        columns.current_a = of(Quantity::Current);
        columns.soc_percent = of(Quantity::Soc);
        columns.temperature_max_c = of(Quantity::Temperature);
        columns.power_w = of(Quantity::Power);
        columns.cell_spread_v = of(Quantity::CellSpread);
        columns
    };
    let cell_count = series.points.iter().map(Point::cell_count).max().unwrap_or(0);

    let mut document = api::Series::default();
    document.from_s = seconds(span_ms.start);
    document.end_s = seconds(span_ms.end);
    document.step_s = seconds(series.grid.step_ms);
    document.is_complete = series.is_complete;
    document.time_s = (0..series.grid.count).map(|index| seconds(series.grid.time_ms(index))).collect();
    document.mean = columns(Stats::mean);
    document.min = columns(Stats::min);
    document.max = columns(Stats::max);
    document.cells_v = (0..cell_count).map(|index| column(&|point| point.cell_v(index))).collect();
    document.cell_min_v = column(&|point| point.stats(Quantity::LowestCell).min());
    document.cell_max_v = column(&|point| point.stats(Quantity::HighestCell).max());
    document.charged_wh = column(&Point::charged_wh);
    document.discharged_wh = column(&Point::discharged_wh);
    document
}

fn timeline_event(episode: Episode) -> TimelineEvent {
    let kind = match Topic::of(&episode.alarm.rule) {
        Topic::Protection => EventKind::Trip,
        Topic::Setting => EventKind::Settings,
        Topic::Silence => EventKind::Outage,
        Topic::Other => EventKind::Alarm,
    };
    // A change takes no time, however long its alarm stays up.
    let end_ms = if kind == EventKind::Settings { Some(episode.start_ms) } else { episode.end_ms };
    let mut event = TimelineEvent::new(seconds(episode.start_ms), episode.id, kind, episode.alarm);
    event.end_s = end_ms.map(seconds);
    event
}

fn past_error(error: Error) -> PastError {
    match error {
        Error::NoReadings { .. } | Error::UnknownPack { .. } => PastError::NoReadings,
        Error::Output(cause) | Error::Folder { cause, .. } => cause.into(),
        Error::Argument { .. } => io::Error::other(error).into(),
    }
}

fn seconds(time_ms: i64) -> f64 {
    time_ms as f64 / 1e3
}
