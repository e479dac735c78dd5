//! Writes readings as CSV or JSON Lines.

mod columns;
mod csv_row;
mod csv_table;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Write};
use std::time::Duration;

pub(crate) use columns::LENGTH_PREFIX;
pub(crate) use csv_row::restore_text;
pub(crate) use csv_table::FIRST_TITLES;
use csv_table::Table;
use packwatch_model::{Event, Kind, PackId};

use crate::error::Error;
use crate::filter::Filter;
use crate::read::{Archive, Order, Scan};

/// What [`export`] writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A row for each reading, with a column for each cell.
    Csv,
    /// An event on each line, as `packwatch decode` prints them.
    JsonLines,
}

/// Writes the readings in `archive` and returns how many. With `every`, they are each pack's first in each such period.
pub fn export(archive: &mut Archive, format: Format, every: Option<Duration>, out: impl Write) -> Result<u64, Error> {
    let filter = archive.filter().clone();
    let scan = Scan { kind: Kind::Reading, filter: &filter, columns: None, order: Order::AllPacks, progress: None };
    let mut out = BufWriter::with_capacity(64 << 10, out);

    // The header must name every column, and a wrong --pack should fail before anything is written.
    let mut table = Table::new();
    if format == Format::Csv || !filter.packs.is_empty() {
        let surveyed = if format == Format::Csv { table.surveyed_columns() } else { Vec::new() };
        let survey = Scan { columns: Some(&surveyed), order: Order::EachPack, progress: Some("Surveying"), ..scan };
        let mut packs = BTreeSet::new();
        archive.scan(&survey, |event| {
            packs.insert(event.pack.id.clone());
            table.survey(event);
            Ok(())
        })?;
        archive.expect_packs(&packs)?;
    }

    let mut downsampler = Downsampler { every, filter: &filter, periods: BTreeMap::new() };
    let mut count = 0;
    let mut write_each = |write: &mut dyn FnMut(&Event) -> io::Result<()>| {
        archive.scan(&Scan { progress: Some("Exporting"), ..scan }, |event| {
            if !downsampler.passes(event) {
                return Ok(());
            }
            count += 1;
            write(event)
        })
    };
    match format {
        Format::Csv => {
            let mut writer = table.start(&mut out, filter.zone.clone())?;
            write_each(&mut |event| writer.write(event))?;
            writer.finish()?;
        }
        Format::JsonLines => write_each(&mut |event| {
            serde_json::to_writer(&mut out, event)?;
            out.write_all(b"\n")
        })?,
    }
    out.flush()?;
    archive.expect_packs(&downsampler.periods.into_keys().collect())?;
    Ok(count)
}

struct Downsampler<'a> {
    every: Option<Duration>,
    filter: &'a Filter,
    /// The period of each pack's last reading.
    periods: BTreeMap<PackId, Option<i64>>,
}

impl Downsampler<'_> {
    /// Periods are counted on the zone's clock, so that days start at its midnight.
    fn passes(&mut self, event: &Event) -> bool {
        let period = self.every.zip(event.time).map(|(every, time)| {
            let every_ms = i64::try_from(every.as_millis()).unwrap_or(i64::MAX).max(1);
            let offset_ms = i64::from(self.filter.zone.to_offset(time).seconds()) * 1000;
            // The hour that comes twice when the clocks go back is two hours, but its day is one day.
            let shift_ms = if every <= Duration::from_hours(1) { offset_ms.rem_euclid(every_ms) } else { offset_ms };
            (time.as_millisecond() + shift_ms).div_euclid(every_ms)
        });
        let last_period = self.periods.insert(event.pack.id.clone(), period);
        period.is_none() || last_period != Some(period)
    }
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;
    use packwatch_model::{Body, Pack, Reading, Timestamp};

    use super::*;

    #[test]
    fn the_night_in_which_the_clocks_go_back_has_every_hour_and_is_one_day() {
        let filter = Filter { zone: TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap(), ..Filter::default() };
        let midnight: Timestamp = "2026-10-24T22:00:00Z".parse().unwrap();
        let reading = |minutes| {
            let time = midnight + Duration::from_mins(minutes);
            Event::new(time, Pack::new("shed", "nw").into(), Body::Reading(Reading::default()))
        };
        for (hours, rows) in [(1, 25), (24, 1)] {
            let every = Some(Duration::from_hours(hours));
            let mut downsampler = Downsampler { every, filter: &filter, periods: BTreeMap::new() };
            assert_eq!((0..25 * 60).filter(|minutes| downsampler.passes(&reading(*minutes))).count(), rows);
        }
    }
}
