//! The CSV of SavvyCAN and GVRET, also once a spreadsheet has saved it again. Older files lack the column `Dir`.
//!
//! ```text
//! Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8
//! 1000000,00000351,false,Rx,0,2,14,02,
//! ```

use std::time::Duration;

use super::line::{Buses, CanLine, any_byte, can_id, data, without_0x};
use crate::capture::error::Damage;
use crate::capture::time::{parse_seconds, since_epoch};

pub(super) fn parse(line: &str, buses: &mut Buses) -> Option<Result<CanLine, Damage>> {
    let separator = [';', '\t', ',', '|'].into_iter().find(|separator| line.matches(*separator).count() >= 4)?;
    let fields: Vec<_> = line.split(separator).map(|field| field.trim().trim_matches('"').trim()).collect();
    // The names D1 to D8 would pass for bytes.
    if fields.iter().any(|field| field.eq_ignore_ascii_case("id")) {
        return Some(Ok(CanLine::NoData));
    }
    // A spreadsheet may have added columns in front.
    let extended_column = fields.iter().position(|field| boolean(field).is_some())?;
    let [time, id, extended, rest @ ..] = &fields[extended_column.checked_sub(2)?..] else { return None };
    let is_extended = boolean(extended)?;
    let has_direction = rest.first()?.starts_with(char::is_alphabetic);
    let [bus, length, bytes @ ..] = &rest[usize::from(has_direction)..] else { return None };
    bus.parse::<u8>().ok()?;
    let length = length.parse().ok()?;

    buses.note(bus);
    let Ok(id) = u32::from_str_radix(without_0x(id), 16) else { return Some(Err(Damage::CanId)) };
    let time = time.parse().ok().map(Duration::from_micros).or_else(|| parse_seconds(time)).and_then(since_epoch);
    Some(data(bytes, length, any_byte).map(|data| CanLine::frame(can_id(id, is_extended), data, time)))
}

/// Spreadsheets write these in capitals, and some in their own language.
fn boolean(field: &str) -> Option<bool> {
    let is_among = |words: [&str; 4]| words.iter().any(|word| field.eq_ignore_ascii_case(word));
    if is_among(["true", "wahr", "vrai", "waar"]) {
        Some(true)
    } else {
        is_among(["false", "falsch", "faux", "onwaar"]).then_some(false)
    }
}
