//! Chooses the column with the times, and learns their form.

use std::cmp::Reverse;
use std::collections::HashSet;

use jiff::tz::TimeZone;

use super::clock::{Clock, Form, UNIX_MS};
use super::date_order;
use super::dial::Dial;
use super::zone::{WallClock, fixed_minutes};
use crate::import::options::{DateOrder, Decimal};
use crate::import::refusal::{Refusal, listed};
use crate::import::sample::median;
use crate::import::summary::Summary;
use crate::import::survey::Survey;
use crate::import::text::stamp::Stamp;
use crate::import::text::{field, number};
use crate::import::unit::Dimension;
use crate::import::vocabulary::Term;

const UNIX_UNITS: [(f64, &str); 4] =
    [(1e-3, "seconds"), (1.0, "milliseconds"), (1e3, "microseconds"), (1e6, "nanoseconds")];
/// So many of a column's fields, from all over the sample, show what it holds.
const FIELDS_TRIED: usize = 32;

/// What a column holds, from the least to the most telling.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    Elapsed,
    Date,
    Clock,
    SpreadsheetDays,
    /// With a zone's name that has several meanings.
    Doubtful,
    Bare,
    Unix,
    Zoned,
}

/// The clock for a file's rows. How it reads them goes into `summary`.
pub(in crate::import) fn clock(survey: &Survey, summary: &mut Summary) -> Result<Clock, Refusal> {
    let contents: Vec<_> = (0..survey.titles.len()).map(|column| content(survey, column)).collect();
    let column = match survey.column("time", &[])? {
        Some(column) => column,
        None => choose(survey, &contents)?,
    };
    let title = survey.titles[column].clone();
    let example = field::text(survey.fields(column).next().unwrap_or_default()).into_owned();
    let Some(content) = contents[column] else { return Err(Refusal::NotATime { title, example }) };
    let days = || survey.fields(column).collect::<HashSet<_>>().len();
    if content == Content::Date && survey.options.column("time").is_none() && days() * 2 <= survey.rows.len() {
        return Err(Refusal::NoTimeOfDay { title });
    }
    let date_column = survey.column("date", &[])?.or(contents.iter().position(|it| *it == Some(Content::Date)));
    let date_column = date_column.filter(|_| content == Content::Clock);
    let decimal = survey.decimal(column)?;
    let wall = WallClock::new(survey.options.zone.clone().or_else(|| zone_in_title(survey, column)));
    let zone = wall.describe();
    let start = || survey.options.start.ok_or(Refusal::NoStart { title: title.clone(), example });

    let (form, phrase) = match content {
        Content::Unix => {
            let (per_ms, name) = unix_unit(typical(survey, column, decimal)).unwrap_or(UNIX_UNITS[0]);
            (Form::Unix { per_ms }, format!("in Unix {name}"))
        }
        Content::SpreadsheetDays => (Form::SpreadsheetDays, format!("in a spreadsheet's days, in {zone}")),
        Content::Elapsed => {
            let start = start()?;
            let unit = survey.options.unit("time").or(survey.headers[column].unit(Dimension::Time));
            let example = typical(survey, column, decimal);
            let unclear = Refusal::Unit { title: title.clone(), example, field: "time", choices: "ms, s, min or h" };
            let unit = unit.ok_or(unclear)?;
            (Form::Elapsed { start, unit }, format!("in {unit} since {start}"))
        }
        Content::Clock if date_column.is_none() => (Form::ClockOnly { start: start()? }, format!("in {zone}")),
        Content::Date | Content::Clock | Content::Doubtful | Content::Bare | Content::Zoned => {
            let (order, reason) = date_order::find(survey, date_column.unwrap_or(column), column)?;
            let dates = date_column.map(|it| format!("with the date in {:?}, ", survey.titles[it])).unwrap_or_default();
            let first = match order {
                DateOrder::Dmy => "day",
                DateOrder::Mdy => "month",
                DateOrder::Ymd => "year",
            };
            let is_central =
                survey.fields(column).next().and_then(Stamp::parse).is_some_and(|it| it.zone_name == Some("CST"));
            let zone = if content == Content::Zoned || is_central { "the zone that it states" } else { &zone };
            (Form::Written { order, date_column }, format!("{dates}{first} first{reason}, in {zone}"))
        }
    };
    summary.explain("time", format!("{title:?}, {phrase}"));
    Ok(Clock { column, form, decimal, wall, last_clock_ms: 0, dial: Dial::default() })
}

/// A column that never changes, such as InfluxDB's `_start`, is no row's time. A GPS's time stands still without a fix.
fn choose(survey: &Survey, contents: &[Option<Content>]) -> Result<usize, Refusal> {
    let rank = |column: usize| {
        let header = &survey.headers[column];
        let content = contents[column]?;
        let is_named = header.dimension() == Some(Dimension::Time) && !header.has_any(&[Term::Decoy, Term::Remaining]);
        let is_first_letter = column == 0 && header.is_any(&["t"]);
        let speaks_for_itself = matches!(content, Content::Doubtful | Content::Bare | Content::Zoned);
        let is_leading_count = column == 0 && content == Content::Unix;
        if !(is_named || is_first_letter || speaks_for_itself || is_leading_count) {
            return None;
        }
        let first = survey.fields(column).next();
        let changes = survey.fields(column).any(|field| Some(field) != first);
        let is_own = !header.has(Term::Elsewhere);
        Some((content > Content::Elapsed, changes, is_own, content, is_named, Reverse(column)))
    };
    let best = (0..contents.len()).filter_map(|column| Some((rank(column)?, column))).max();
    if let Some((_, column)) = best {
        return Ok(column);
    }
    // The column that is named as a time gets the refusal that shows its form.
    let named = survey.headers.iter().position(|header| header.has(Term::Time));
    named.ok_or_else(|| Refusal::NoTime { present: listed(survey.titles.iter().map(String::as_str)) })
}

/// What most of a column's fields are.
fn content(survey: &Survey, column: usize) -> Option<Content> {
    let step = survey.fields(column).count().div_ceil(FIELDS_TRIED).max(1);
    let mut contents: Vec<_> = survey.fields(column).step_by(step).map(field_content).collect();
    contents.sort();
    let content = (*contents.get(contents.len() / 2)?)?;
    if content != Content::Elapsed || survey.options.start.is_some() {
        return Some(content);
    }
    // Days since 1900 look like elapsed seconds, but for their small steps.
    let numbers: Vec<_> = survey.fields(column).filter_map(|field| number::exact(field, Decimal::Point)).collect();
    let is_days = numbers.iter().all(|days| (36_526.0..73_000.0).contains(days))
        && median(numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs())).is_some_and(|step| step < 0.05)
        && survey.headers[column].unit(Dimension::Time).is_none();
    let has_times = numbers.iter().any(|days| days.fract() != 0.0);
    Some(match (is_days, has_times) {
        (false, _) => content,
        (true, false) => Content::Date,
        (true, true) => Content::SpreadsheetDays,
    })
}

fn field_content(field: &[u8]) -> Option<Content> {
    let number = number::exact(field, Decimal::Point);
    if number.and_then(unix_unit).is_some() {
        return Some(Content::Unix);
    }
    let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
    let is_real = |stamp: &Stamp| !stamp.has_date() || orders.iter().any(|order| stamp.date(*order).is_some());
    let Some(stamp) = Stamp::parse(field).filter(is_real) else { return number.map(|_| Content::Elapsed) };
    Some(match stamp.zone_name {
        _ if !stamp.has_clock() => Content::Date,
        _ if !stamp.has_date() => Content::Clock,
        _ if stamp.offset_s.is_some() => Content::Zoned,
        Some(name) if fixed_minutes(name).is_some() => Content::Zoned,
        Some(_) => Content::Doubtful,
        None => Content::Bare,
    })
}

fn typical(survey: &Survey, column: usize, decimal: Decimal) -> f64 {
    median(survey.fields(column).filter_map(|field| number::exact(field, decimal))).unwrap_or(0.0)
}

fn unix_unit(ticks: f64) -> Option<(f64, &'static str)> {
    UNIX_UNITS.into_iter().find(|(per_ms, _)| UNIX_MS.contains(&(ticks / per_ms)))
}

/// As in `Time (UTC)`, `Time (UTC+2)` or Victron's `Europe/Berlin (+01:00)`.
fn zone_in_title(survey: &Survey, column: usize) -> Option<TimeZone> {
    let names_zone =
        |word: &&str| word.contains('/') || word.to_lowercase().starts_with("utc") || word.starts_with("GMT");
    let words = survey.titles[column].split([' ', '(', ')', '[', ']']);
    let named = words.filter(names_zone).find_map(|word| crate::time_text::zone(word).ok());
    named.or_else(|| survey.headers[column].has_word("utc").then_some(TimeZone::UTC))
}
