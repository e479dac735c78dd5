//! PEAK's `.trc` traces, versions 1.0 to 2.1. Each line shows its version, so a paste needs no header.
//!
//! ```text
//! 1.0   1)  100          0351     2  14 02
//! 1.1   1)  100.5    Rx  0351     2  14 02
//! 1.2   1)  100.5  1 Rx  0351     2  14 02
//! 1.3   1)  100.5  1 Rx  0351  -  2  14 02
//! 2.0   1   100.5  DT    0351 Rx    2  14 02
//! 2.1   1   100.5  DT  1 0351 Rx -  2  14 02
//! ```

use std::time::Duration;

use super::line::{Buses, CanLine, can_id, data, padded_byte};
use crate::capture::error::Damage;
use crate::capture::time::{parse_seconds, since_epoch};

const DATA_TYPES: [&str; 5] = ["DT", "FD", "FB", "FE", "BI"];
/// Remote requests, the controller's state, errors and events.
const OTHER_TYPES: [&str; 7] = ["RR", "ST", "EC", "ER", "EV", "Warng", "Error"];
/// In version 1.0, the id of a line about the bus itself.
const BUS_STATE_ID: &str = "FFFFFFFF";
/// What the length codes from 9 up stand for.
const FD_LENGTHS: [usize; 7] = [12, 16, 20, 24, 32, 48, 64];

pub(super) fn parse(words: &[&str], buses: &mut Buses) -> Option<Result<CanLine, Damage>> {
    let [number, offset_ms, rest @ ..] = words else { return None };
    let is_version_1 = number.ends_with(')');
    number.trim_end_matches(')').parse::<u64>().ok()?;
    let elapsed = parse_seconds(offset_ms).or_else(|| offset_ms.parse().ok().map(Duration::from_secs))? / 1000;
    if rest.iter().take(2).any(|word| OTHER_TYPES.contains(word)) && (is_version_1 || offset_ms.contains(['.', ','])) {
        return Some(Ok(CanLine::NoData));
    }

    let (bus, id, rest) = if is_version_1 { columns_of_version_1(rest)? } else { columns_of_version_2(rest)? };
    let id_number = u32::from_str_radix(id, 16).ok()?;
    let [length, bytes @ ..] = rest.strip_prefix(&["-"]).unwrap_or(rest) else { return None };
    let length: usize = length.parse().ok()?;
    if id == BUS_STATE_ID || matches!(bytes.first(), Some(&"RTR" | &"ERROR")) {
        return Some(Ok(CanLine::NoData));
    }
    if let Some(bus) = bus {
        buses.note(bus);
    }
    // The column holds the length or its code, as the header says.
    let coded_length = length.checked_sub(9).and_then(|index| FD_LENGTHS.get(index));
    let length = coded_length.copied().filter(|coded| *coded == bytes.len()).unwrap_or(length);
    let id = can_id(id_number, id.len() > 4);
    Some(data(bytes, length, padded_byte).map(|data| CanLine::frame(id, data, since_epoch(elapsed))))
}

/// The bus, the id, and the columns from the reserved one on.
type Columns<'a> = (Option<&'a str>, &'a str, &'a [&'a str]);

fn columns_of_version_1<'a>(words: &'a [&'a str]) -> Option<Columns<'a>> {
    let columns: Columns = match words {
        [bus, "Rx" | "Tx", id, rest @ ..] => (Some(bus), id, rest),
        ["Rx" | "Tx", id, rest @ ..] => (None, id, rest),
        [id, rest @ ..] if rest.first().is_some_and(|length| length.len() == 1) => (None, id, rest),
        _ => return None,
    };
    Some(columns).filter(|(_, id, _)| id.len() >= 3)
}

fn columns_of_version_2<'a>(words: &'a [&'a str]) -> Option<Columns<'a>> {
    match words {
        [kind, bus, id, "Rx" | "Tx", rest @ ..] if DATA_TYPES.contains(kind) => Some((Some(bus), id, rest)),
        [kind, id, "Rx" | "Tx", rest @ ..] if DATA_TYPES.contains(kind) => Some((None, id, rest)),
        _ => None,
    }
}
