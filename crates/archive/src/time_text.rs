//! Dates, times and zones as people type them. What could mean two things is refused.

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{Span, Timestamp, ToSpan, ZonedDateTime};

const FORMS: &str = "write 2026-03-01, 2026-03-01 14:30, 2026-03-01T14:30+01:00, 7d or yesterday";

/// Why a time or a zone cannot be understood.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum TimeError {
    #[error("M could be minutes or months; write `min` or `mo`")]
    MinutesOrMonths,
    #[error("that is too long ago")]
    TooLongAgo,
    #[error("it does not say which day; write `today {0}`, or give the date")]
    NoDay(String),
    #[error("the clocks skipped that time; choose one before or after it")]
    Skipped,
    #[error("the clocks went back, so that time came twice; add the offset, {before} or {after}")]
    Repeated { before: Offset, after: Offset },
    #[error("this system knows no such time zone; write Europe/Berlin, UTC or +01:00")]
    UnknownZone,
    #[error("the year {year} has no day {day} in a month {month}")]
    NoSuchDate { year: i16, month: i16, day: i16 },
    #[error("that is ambiguous, as day or month could come first; write {day_first} or {month_first}")]
    DayOrMonthFirst { day_first: Date, month_first: Date },
    #[error("that is ambiguous without a year of four digits; write it as in 2026-03-01")]
    ShortYear,
    #[error("a bare number is ambiguous; {FORMS}")]
    BareNumber,
    #[error("that is not a date; {FORMS}")]
    NotADate,
    #[error("{0:?} is not a time of day; {FORMS}")]
    NotATimeOfDay(String),
    #[error("that is not after --from; swap or correct them")]
    EndsBeforeStart,
    #[error(transparent)]
    OutOfRange(#[from] jiff::Error),
}

/// Which end of a day or a month is meant, when no time is given.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Edge {
    Start,
    End,
}

/// The instant that `text` names, in the zone of `now` unless it has its own.
pub(crate) fn parse(text: &str, edge: Edge, now: &ZonedDateTime) -> Result<Timestamp, TimeError> {
    let text = text.trim();
    let lower = text.to_lowercase();
    if lower == "now" {
        return Ok(now.timestamp());
    }
    if let Ok(time) = text.parse() {
        return Ok(time);
    }
    if text.strip_suffix('M').is_some_and(|count| count.trim().parse::<u32>().is_ok()) {
        return Err(TimeError::MinutesOrMonths);
    }
    if !text.contains(':')
        && let Ok(span) = lower.parse::<Span>()
    {
        let then = now.checked_sub(span.abs()).map_err(|_| TimeError::TooLongAgo)?;
        return Ok(then.timestamp());
    }

    let Some(colon) = lower.find(':') else {
        let (first, length) = days(&lower, now.date())?;
        let day = if edge == Edge::End { first.checked_add(length)? } else { first };
        return Ok(day.to_zoned_datetime(now.time_zone().clone())?.timestamp());
    };
    let before_hour = lower[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit());
    if before_hour.is_empty() {
        return Err(TimeError::NoDay(text.into()));
    }
    let day_text = before_hour.strip_suffix('t').unwrap_or(before_hour).trim_end_matches([' ', ',', '_']);
    let (day, _) = days(day_text, now.date())?;
    let (time, own_zone) = time_of_day(&lower[before_hour.len()..])?;
    let local = own_zone.as_ref().unwrap_or(now.time_zone()).to_ambiguous_timestamp(day.to_datetime(time));
    match local.offset() {
        AmbiguousOffset::Unambiguous { .. } => Ok(local.unambiguous()?),
        AmbiguousOffset::Gap { .. } => Err(TimeError::Skipped),
        AmbiguousOffset::Fold { before, after } => Err(TimeError::Repeated { before, after }),
    }
}

/// A zone by its name, such as `Europe/Berlin`, or by its offset.
pub(crate) fn zone(text: &str) -> Result<TimeZone, TimeError> {
    let text = text.trim();
    let lower = text.to_lowercase();
    let offset = lower.trim_start_matches("utc").trim_start_matches("gmt");
    let found = match offset.as_bytes() {
        [] | b"z" if !text.is_empty() => Ok(TimeZone::UTC),
        b"local" => Ok(TimeZone::system()),
        [b'+' | b'-', _] | [b'+' | b'-', _, b':', ..] => {
            DateTimeParser::new().parse_time_zone(format!("{}0{}", &offset[..1], &offset[1..]))
        }
        [b'+' | b'-', ..] => DateTimeParser::new().parse_time_zone(offset),
        _ => TimeZone::get(text),
    };
    found.map_err(|_| TimeError::UnknownZone)
}

/// What to call a zone.
pub fn zone_name(zone: &TimeZone) -> String {
    match (zone.iana_name(), zone.to_fixed_offset()) {
        (Some(name), _) => name.into(),
        (None, Ok(offset)) => format!("UTC{offset}"),
        (None, Err(_)) => "local time".into(),
    }
}

/// The first day of a day or a month, and how long that is.
fn days(text: &str, today: Date) -> Result<(Date, Span), TimeError> {
    let numbers: Option<Vec<i16>> = text.split(['-', '/', '.']).map(|number| number.parse().ok()).collect();
    let day = match (text, numbers.as_deref()) {
        ("today", _) => today,
        ("yesterday", _) => today.saturating_sub(1.day()),
        (_, Some(&[year @ 1000..=9999, month])) => return Ok((date(year, month, 1)?, 1.month())),
        (_, Some(&[year @ 1000..=9999, month, day])) => date(year, month, day)?,
        (_, Some(&[first @ ..=12, second @ ..=12, year @ 1000..=9999])) if first != second => {
            let day_first = date(year, second, first)?;
            let month_first = date(year, first, second)?;
            return Err(TimeError::DayOrMonthFirst { day_first, month_first });
        }
        (_, Some(&[first, second, year @ 1000..=9999])) => date(year, first.min(second), first.max(second))?,
        (_, Some([_, _] | [_, _, _])) => return Err(TimeError::ShortYear),
        (_, Some([_])) => return Err(TimeError::BareNumber),
        _ => {
            let words = text.replace(',', " ");
            let forms = ["%Y%m%d", "%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y"];
            let found = forms.iter().find_map(|form| Date::strptime(form, &words).ok());
            found.filter(|date| date.year() >= 1000).ok_or(TimeError::NotADate)?
        }
    };
    Ok((day, 1.day()))
}

fn date(year: i16, month: i16, day: i16) -> Result<Date, TimeError> {
    let found = || Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok();
    found().ok_or(TimeError::NoSuchDate { year, month, day })
}

fn time_of_day(text: &str) -> Result<(Time, Option<TimeZone>), TimeError> {
    let (clock, offset) = text.split_at(text.find(['+', '-', 'z', 'u', 'g']).unwrap_or(text.len()));
    let clock = clock.replace(' ', "");
    let forms = ["%H:%M", "%H:%M:%S%.f", "%I:%M%p", "%I:%M:%S%p"];
    let time = forms.iter().find_map(|form| Time::strptime(form, &clock).ok());
    let time = time.ok_or_else(|| TimeError::NotATimeOfDay(text.into()))?;
    let own_zone = if offset.is_empty() { None } else { Some(zone(offset)?) };
    Ok((time, own_zone))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_berlin(text: &str, edge: Edge) -> Result<String, TimeError> {
        let berlin = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let now = "2026-04-02T10:00:00Z".parse::<Timestamp>().unwrap().to_zoned_datetime(berlin);
        parse(text, edge, &now).map(|time| time.to_string())
    }

    #[test]
    fn reads_what_people_type() {
        let cases: [(&str, &[&str]); 7] = [
            (
                "2026-02-28T23:00:00Z",
                &["2026-03-01", " 2026/3/1 ", "20260301", "2026-03", "1 March 2026", "Mar 1, 2026"],
            ),
            ("2026-03-01T08:30:00Z", &["2026-03-01 9:30", "2026-03-01T09:30:00", "2026-03-01 9:30 AM"]),
            ("2026-03-01T14:30:00Z", &["2026-03-01T14:30Z", "2026-03-01 14:30 UTC", "2026-03-01 09:30 -05:00"]),
            ("2026-03-24T23:00:00Z", &["25.03.2026", "03/25/2026", "2026-03-25 02:00 UTC+3"]),
            ("2026-03-26T11:00:00Z", &["7d", "7 days ago", "1w", "-7d", "7D"]),
            ("2026-03-31T22:00:00Z", &["yesterday", "Yesterday 0:00", "36h"]),
            ("2026-04-02T10:00:00Z", &["now", "today 12:00"]),
        ];
        for (expected, texts) in cases {
            for text in texts {
                assert_eq!(in_berlin(text, Edge::Start).unwrap(), expected, "{text}");
            }
        }
    }

    #[test]
    fn an_end_takes_in_the_whole_day_or_month() {
        assert_eq!(in_berlin("2026-03-29", Edge::End).unwrap(), "2026-03-29T22:00:00Z");
        assert_eq!(in_berlin("2026-02", Edge::End).unwrap(), "2026-02-28T23:00:00Z");
        assert_eq!(in_berlin("2026-03-01 12:00", Edge::End).unwrap(), "2026-03-01T11:00:00Z");
    }

    #[test]
    fn refuses_with_the_reason() {
        for (text, reason) in [
            ("01/03/2026", "write 2026-03-01 or 2026-01-03"),
            ("1.3.26", "year of four digits"),
            ("2026-10-25 02:30", "came twice; add the offset, +02 or +01"),
            ("2026-03-29 02:30", "skipped"),
            ("2026-02-30", "no day 30"),
            ("7", "bare number"),
            ("3M", "minutes or months"),
            ("14:30", "which day"),
            ("2026-03-01 25:00", "not a time of day"),
            ("é:é", "not a date"),
            ("", "not a date"),
        ] {
            let error = in_berlin(text, Edge::Start).unwrap_err().to_string();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }
}
