//! A Vector `.asc` log, whose header says how the lines below it are to be read.

use std::time::Duration;

use packwatch_sdk::CanId;

use super::line::{Buses, CanLine, MAX_STANDARD_ID, can_id, data, padded_byte};
use crate::capture::error::Damage;
use crate::capture::time::{parse_seconds, since_epoch};

pub(super) struct VectorLog {
    radix: u32,
    times_are_steps: bool,
    elapsed: Duration,
}

impl VectorLog {
    /// Recognises the log by its `base` line, or by a frame where the header was cut off.
    pub(super) fn detect(words: &[&str]) -> Option<Self> {
        let radix = match words {
            ["base", "hex", ..] => 16,
            ["base", "dec", ..] => 10,
            [time, _, _, "Rx" | "Tx", "d", ..] if parse_seconds(time).is_some() => 16,
            _ => return None,
        };
        Some(Self { radix, times_are_steps: words.contains(&"relative"), elapsed: Duration::ZERO })
    }

    pub(super) fn parse(&mut self, words: &[&str], buses: &mut Buses) -> Result<CanLine, Damage> {
        let Some(time) = words.first().and_then(|word| parse_seconds(word)) else { return Ok(CanLine::NoData) };
        self.elapsed = if self.times_are_steps { self.elapsed.saturating_add(time) } else { time };
        let ([channel, id, "Rx" | "Tx", "d" | "D", length, bytes @ ..]
        | ["CANFD", channel, _, id, "0" | "1", "0" | "1", _, length, bytes @ ..]
        | ["CANFD", channel, _, id, _, "0" | "1", "0" | "1", _, length, bytes @ ..]) = &words[1..]
        else {
            return Ok(CanLine::NoData);
        };
        buses.note(channel);
        let id = self.id(id).ok_or(Damage::CanId)?;
        let length = length.parse().map_err(|_| Damage::CanData)?;
        let data = data(bytes, length, |word| if self.radix == 10 { word.parse().ok() } else { padded_byte(word) })?;
        Ok(CanLine::frame(id, data, since_epoch(self.elapsed)))
    }

    fn id(&self, word: &str) -> Option<CanId> {
        let digits = word.trim_end_matches(['x', 'X']);
        let is_extended = digits != word;
        let number = u32::from_str_radix(digits, self.radix).ok()?;
        (is_extended || number <= MAX_STANDARD_ID).then(|| can_id(number, is_extended))
    }
}
