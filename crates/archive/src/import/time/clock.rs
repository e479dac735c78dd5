//! Reads the time of each row.

use csv::ByteRecord;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::dial::Dial;
use super::zone::WallClock;
use crate::import::options::{DateOrder, Decimal};
use crate::import::refusal::Refusal;
use crate::import::summary::Summary;
use crate::import::text::number;
use crate::import::text::stamp::Stamp;
use crate::import::text::table::{get, line};
use crate::import::unit::Unit;
use crate::layout::DAY_MS;

/// From 1990 to 2100. An earlier Unix time comes from a clock that was never set.
pub(super) const UNIX_MS: std::ops::Range<f64> = 6.3e11..4.1e12;
/// The number that spreadsheets give to the first day of 1970.
const SPREADSHEET_EPOCH_DAYS: f64 = 25_569.0;

/// How times are written.
#[derive(Clone, Copy)]
pub(super) enum Form {
    /// A date and a time of day, the date perhaps in a column of its own.
    Written {
        order: DateOrder,
        date_column: Option<usize>,
    },
    Unix {
        per_ms: f64,
    },
    SpreadsheetDays,
    Elapsed {
        start: Timestamp,
        unit: Unit,
    },
    /// A time of day or a duration, such as `14:30:00`.
    ClockOnly {
        start: Timestamp,
    },
}

/// Reads the times of one pass, in the order of the rows.
#[derive(Clone)]
pub(in crate::import) struct Clock {
    pub(super) column: usize,
    pub(super) form: Form,
    pub(super) decimal: Decimal,
    pub(super) wall: WallClock,
    /// For times without a date: the last, with the midnights that have passed.
    pub(super) last_clock_ms: i64,
    pub(super) dial: Dial,
}

impl Clock {
    /// The columns that it reads.
    pub(in crate::import) fn columns(&self) -> Vec<usize> {
        match self.form {
            Form::Written { date_column: Some(date_column), .. } => vec![date_column, self.column],
            _ => vec![self.column],
        }
    }

    /// The time of the next row in Unix milliseconds, if it has one.
    pub(in crate::import) fn time_ms(&mut self, row: &ByteRecord) -> Result<Option<i64>, Refusal> {
        let field = get(row, self.column);
        let number = || number::exact(field, self.decimal);
        match self.form {
            Form::Unix { per_ms } => Ok(number().and_then(|ticks| in_range(ticks / per_ms))),
            Form::Elapsed { start, unit } => {
                Ok(number().and_then(|ticks| in_range(start.as_millisecond() as f64 + unit.convert(ticks) * 1e3)))
            }
            Form::SpreadsheetDays => {
                let wall_ms = number().and_then(spreadsheet_ms);
                wall_ms.map_or(Ok(None), |wall_ms| self.wall.place(wall_ms, None, line(row)))
            }
            Form::ClockOnly { start } => {
                let Some(clock_ms) = Stamp::parse(field).and_then(|stamp| stamp.clock_ms()) else { return Ok(None) };
                self.dial.note(0, clock_ms, line(row));
                let midnights = (self.last_clock_ms - clock_ms + DAY_MS / 2).div_euclid(DAY_MS).max(0);
                self.last_clock_ms = clock_ms + midnights * DAY_MS;
                let start_wall_ms =
                    start.as_millisecond() + i64::from(self.wall.zone().to_offset(start).seconds()) * 1000;
                self.wall.place(start_wall_ms + self.last_clock_ms, None, line(row))
            }
            Form::Written { order, date_column } => {
                let Some(stamp) = Stamp::parse(field) else { return Ok(None) };
                let written_ms = |stamp: Stamp| midnight_ms(stamp.date(order)?);
                let date_ms = match date_column.map(|column| get(row, column)) {
                    Some(date) => match Stamp::parse(date) {
                        Some(stamp) => written_ms(stamp),
                        None => number::exact(date, self.decimal).and_then(spreadsheet_ms),
                    },
                    None => written_ms(stamp),
                };
                let (Some(date_ms), Some(clock_ms)) = (date_ms, stamp.clock_ms()) else { return Ok(None) };
                self.dial.note(date_ms, clock_ms, line(row));
                match stamp.offset_s {
                    Some(offset_s) => Ok(Some(date_ms + clock_ms - offset_s * 1000)),
                    None => self.wall.place(date_ms + clock_ms, stamp.zone_name, line(row)),
                }
            }
        }
    }

    /// Ends a pass over all rows.
    pub(in crate::import) fn finish(self, summary: &mut Summary) -> Result<(), Refusal> {
        self.wall.finish()?;
        self.dial.finish()?;
        if self.wall.has_assumed_central {
            summary.explain("zone", "CST is taken as North America's, UTC-6; for China's add --timezone Asia/Shanghai");
        }
        if self.wall.repeated_rows > 0 {
            let rows = self.wall.repeated_rows;
            summary.explain("summer time", format!("rows in the hour that came twice, placed by their order: {rows}"));
        }
        Ok(())
    }
}

fn in_range(time_ms: f64) -> Option<i64> {
    UNIX_MS.contains(&time_ms).then(|| time_ms.round() as i64)
}

fn spreadsheet_ms(days: f64) -> Option<i64> {
    in_range((days - SPREADSHEET_EPOCH_DAYS) * DAY_MS as f64)
}

/// The start of a date, as if it were in UTC.
pub(super) fn midnight_ms(date: Date) -> Option<i64> {
    Some(Offset::UTC.to_timestamp(date.into()).ok()?.as_millisecond())
}
