use std::io;

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

/// Why a file is not taken. Where a flag settles it, the message names that flag.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Refusal {
    #[error("{0}")]
    Read(#[from] io::Error),
    #[error("cannot store its readings: {0}")]
    Write(io::Error),
    #[error("it is {what}, not CSV; {remedy}")]
    NotText { what: &'static str, remedy: &'static str },
    #[error(
        "found no header with rows under it; the file needs a row of names, and commas, semicolons, tabs or | between \
         its values"
    )]
    NoHeader,
    #[error("none of its rows has both a time and a value")]
    NoRows,
    #[error("the row at line {line} does not end; look there for a quote that is never closed")]
    EndlessRow { line: u64 },
    #[error("it has more {what} than the limit of {limit}; export fewer")]
    TooMany { what: &'static str, limit: usize },
    #[error("{field} is to come from {wanted:?}, but there is no such column; there are {present}")]
    NoSuchColumn { field: String, wanted: String, present: String },
    #[error("{field} could be {candidates}; choose one, as with --column {example}")]
    SeveralColumns { field: String, candidates: String, example: String },
    #[error(
        "no column is known as a battery's voltage, current, charge, cell or temperature; name them, as with \
         --column voltage_v=HEADER --column 'cells_v=Cell*'. There are {present}"
    )]
    NothingKnown { present: String },
    #[error("no column holds times; name it with --column time=HEADER. There are {present}")]
    NoTime { present: String },
    #[error("{title:?} holds {example:?}, which is no known form of time; write it as 2026-03-01 14:30:00")]
    NotATime { title: String, example: String },
    #[error("{title:?} holds {example:?}, which has no date; say when it counts from, as with --start 2026-03-01")]
    NoStart { title: String, example: String },
    #[error("{title:?} holds dates without a time of day; name a column with the times by --column time=HEADER")]
    NoTimeOfDay { title: String },
    #[error("the date in {example:?} could be {first} or {second}; add --date-order dmy, mdy or ymd")]
    DateOrder { example: String, first: Date, second: Date },
    #[error("line {line}: {name} does not name one time zone; add --timezone, as in --timezone Asia/Kolkata")]
    ZoneName { line: u64, name: String },
    #[error(
        "line {line}: the clocks skipped {time} in {zone}, so the logger kept another time; give that with --timezone, \
         as in --timezone UTC or --timezone {before}"
    )]
    SkippedTime { line: u64, time: DateTime, zone: String, before: Offset },
    #[error(
        "it starts at {time}, which came twice when the clocks went back; add --timezone {before} for the first time \
         or --timezone {after} for the second"
    )]
    RepeatedTime { time: DateTime, before: Offset, after: Offset },
    #[error(
        "line {line}: the time goes from 12 to 1 o'clock, and nothing says AM or PM; add that to each time, or write \
         the hours from 0 to 23"
    )]
    TwelveHours { line: u64 },
    #[error("{title:?} holds {example:?}, which could have decimals or thousands; add --decimal comma or point")]
    Decimal { title: String, example: String },
    #[error(
        "{title:?} holds values such as {example}, whose unit is not clear; add --unit {field}=UNIT with {choices}"
    )]
    Unit { title: String, example: f64, field: &'static str, choices: &'static str },
    #[error(
        "{title:?} could be in % or in Ah; add --column 'soc_percent=#{number}' or --column 'remaining_ah=#{number}'"
    )]
    ChargeOrShare { title: String, number: usize },
    #[error(
        "the values do not show whether {title:?} is positive in charge or in discharge; add \
         --current-sign charge-positive or --current-sign discharge-positive"
    )]
    Sign { title: String },
    #[error(
        "{title:?} has one sign both in charge and in discharge, so its direction is unknown; name a signed column \
         with --column current_a=HEADER, or do without by --column current_a="
    )]
    Unsigned { title: String },
    #[error("{name:?} cannot name a pack ({reason}); give one with --name")]
    PackName { name: String, reason: String },
    #[error("it holds several packs, which cannot all be called {name:?}; leave out --name")]
    OneName { name: String },
}

/// The first few of many titles, for a message.
pub(super) fn listed<'a>(titles: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 12;
    let mut titles = titles.into_iter();
    let first: Vec<_> = titles.by_ref().take(MAX_LISTED).map(|title| format!("{title:?}")).collect();
    match titles.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}
