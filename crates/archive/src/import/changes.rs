//! Reads a file that has a row for each change of one sensor, as Home Assistant and InfluxDB write them.
//!
//! The changes are sorted by time, and those that one poll caused are gathered into a row. From there on, each sensor
//! is a column like any other.

use std::collections::HashMap;

use csv::ByteRecord;
use packwatch_model::{Event, Timestamp};

use super::change_columns::ChangeColumns;
use super::header::MAX_TITLE_CHARS;
use super::packs::Packs;
use super::plan::Converter;
use super::recognize::recognize;
use super::refusal::Refusal;
use super::sample::{Row, Sample, Sampler};
use super::spill::{Change, Spill};
use super::summary::{Skip, Summary};
use super::survey::Survey;
use super::text::dialect::MAX_COLUMNS;
use super::text::table::{get, line};
use super::text::{field, number};
use super::time;
use super::unit::Unit;

/// The changes of one poll follow each other more closely than this.
const MAX_PAUSE_MS: i64 = 400;
const MAX_POLL_MS: i64 = 2000;
/// How long a value holds where the file does not say when it ceases to.
const HOLD_MS: i64 = 300_000;

pub(super) fn read(
    survey: &Survey,
    layout: &ChangeColumns,
    summary: &mut Summary,
    visit: &mut dyn FnMut(Event) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut clock = time::clock(survey, summary)?;
    let mut packs = Packs::new(survey)?;
    let decimal = survey.decimal(layout.value)?;
    let mut sensors = Sensors::default();
    let mut spill = Spill::new().map_err(Refusal::Write)?;
    let mut table = survey.table()?;
    while let Some(row) = table.next(summary)? {
        let Some(time_ms) = clock.time_ms(row)? else {
            summary.skip(Skip::NoTime, line(row));
            continue;
        };
        // The limits on both counts are far below 65,536.
        let pack = packs.index(row)? as u16;
        let sensor = sensors.index(row, layout)? as u16;
        let value = number::value(get(row, layout.value), decimal);
        spill.push(Change { pack, time_ms, sensor, value }).map_err(Refusal::Write)?;
    }
    drop(table);
    clock.finish(summary)?;

    let hold_ms = if layout.holds_for_good { i64::MAX } else { HOLD_MS };
    let held = if layout.holds_for_good { "until the next" } else { "until the next, or for 5 minutes" };
    summary.explain("rows", format!("one for each change of a sensor, whose value holds {held}"));
    let mut sampler = Sampler::new();
    gather(&mut spill, &vec![true; sensors.titles.len()], hold_ms, &mut |row| {
        sampler.offer(size_of_val(&*row.values), || row.clone());
        Ok(())
    })?;
    let mut is_used = vec![false; sensors.titles.len()];
    let sample = Sample { titles: sensors.titles, units: sensors.units, taken: Vec::new(), rows: sampler.finish() };
    let plan = recognize(sample, survey.options, summary)?;
    for column in plan.columns() {
        is_used[column] = true;
    }

    let mut converter = Converter::new(&plan, &survey.options.no_value);
    gather(&mut spill, &is_used, hold_ms, &mut |row| {
        let body = converter.reading(|column| row.values[column]);
        let (Some(body), Ok(time)) = (body, Timestamp::from_millisecond(row.time_ms)) else { return Ok(()) };
        visit(Event { time: Some(time), pack: packs.all[row.pack].clone(), body })
    })?;
    converter.explain(summary);
    packs.explain(survey, summary);
    Ok(())
}

/// The sensors that the rows have named so far.
#[derive(Default)]
struct Sensors {
    titles: Vec<String>,
    units: Vec<Option<Unit>>,
    indices: HashMap<Vec<u8>, usize>,
    key: Vec<u8>,
}

impl Sensors {
    fn index(&mut self, row: &ByteRecord, layout: &ChangeColumns) -> Result<usize, Refusal> {
        let parts = || layout.names.iter().map(|column| field::trim(get(row, *column)));
        self.key.clear();
        for part in parts() {
            self.key.extend_from_slice(part);
            self.key.push(b'\n');
        }
        if let Some(index) = self.indices.get(&self.key) {
            return Ok(*index);
        }
        if self.titles.len() >= MAX_COLUMNS {
            return Err(Refusal::TooMany { what: "sensors", limit: MAX_COLUMNS });
        }
        // Home Assistant puts a sensor into InfluxDB as the field `value` of a measurement that is named after its
        // unit.
        let unit_of = |text: &[u8]| Unit::named(&field::text(text).to_lowercase());
        let is_name = |part: &&[u8]| !part.is_empty() && *part != b"value" && unit_of(part).is_none();
        let mut names: Vec<_> = parts().filter(is_name).map(field::decode).collect();
        if names.is_empty() {
            names = parts().map(field::decode).collect();
        }
        self.titles.push(names.join(" ").chars().take(MAX_TITLE_CHARS).collect());
        let stated = layout.unit.and_then(|column| unit_of(get(row, column)));
        self.units.push(number::unit(get(row, layout.value)).or(stated));
        self.indices.insert(self.key.clone(), self.titles.len() - 1);
        Ok(self.titles.len() - 1)
    }
}

/// Gives `visit` a row for each poll, at the time of its first change, with the value that each used sensor then has.
fn gather(
    spill: &mut Spill,
    is_used: &[bool],
    hold_ms: i64,
    visit: &mut dyn FnMut(&Row) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut sorted = spill.sorted().map_err(Refusal::Write)?;
    let mut row = Row { pack: 0, time_ms: 0, values: vec![number::EMPTY; is_used.len()] };
    let mut changed_ms = vec![i64::MIN; is_used.len()];
    let mut last_ms = None;
    while let Some(change) = sorted.next()? {
        let sensor = usize::from(change.sensor);
        if !is_used[sensor] {
            continue;
        }
        let is_same_pack = usize::from(change.pack) == row.pack;
        let is_same_poll = last_ms.is_some_and(|last_ms| {
            let is_close = change.time_ms - last_ms <= MAX_PAUSE_MS && change.time_ms - row.time_ms <= MAX_POLL_MS;
            is_same_pack && (change.time_ms == last_ms || (is_close && changed_ms[sensor] < row.time_ms))
        });
        if !is_same_poll {
            if last_ms.is_some() {
                visit(&row)?;
            }
            for (value, changed_ms) in row.values.iter_mut().zip(&mut changed_ms) {
                // Text such as `unavailable` is counted once.
                if !is_same_pack || *value == number::TEXT || change.time_ms.saturating_sub(*changed_ms) > hold_ms {
                    *value = number::EMPTY;
                    *changed_ms = i64::MIN;
                }
            }
            row.pack = change.pack.into();
            row.time_ms = change.time_ms;
        }
        row.values[sensor] = change.value;
        changed_ms[sensor] = change.time_ms;
        last_ms = Some(change.time_ms);
    }
    if last_ms.is_some() { visit(&row) } else { Ok(()) }
}
