//! candump's log form, `can0 123#AABB`, and its screen form, `can0 123 [2] AA BB`.

use super::line::{Buses, CanLine, MAX_DATA_BYTES, MAX_STANDARD_ID, can_id, data, padded_byte, without_0x};
use crate::capture::error::Damage;

const ERROR_FRAME_FLAG: u32 = 1 << 29;

pub(super) fn parse(words: &[&str], buses: &mut Buses) -> Option<Result<CanLine, Damage>> {
    let line = log_form(words).or_else(|| screen_form(words))?;
    let is_interface = |word: &&&str| word.starts_with(char::is_lowercase) && !word.contains('#');
    if let Some(interface) = words.iter().take(3).find(is_interface) {
        buses.note(interface);
    }
    Some(line)
}

fn log_form(words: &[&str]) -> Option<Result<CanLine, Damage>> {
    words.iter().take(6).find_map(|word| {
        let (id, text) = word.split_once('#')?;
        let id = Id::parse(id)?;
        if text.starts_with(['R', 'r']) {
            return Some(Ok(CanLine::NoData));
        }
        Some(log_data(text).map(|data| id.with_data(data)))
    })
}

fn log_data(text: &str) -> Result<Vec<u8>, Damage> {
    // An FD frame has a second `#` and a digit of flags, and a classic one may end in `_` and its raw length code.
    let digits = text.strip_prefix('#').map_or(Some(text), |fd| fd.get(1..)).ok_or(Damage::CanData)?;
    let digits = digits.split_once('_').map_or(digits, |(data, _)| data).replace('.', "");
    hex::decode(digits).ok().filter(|data| data.len() <= MAX_DATA_BYTES).ok_or(Damage::CanData)
}

fn screen_form(words: &[&str]) -> Option<Result<CanLine, Damage>> {
    (1..words.len()).find_map(|position| {
        let length = words[position].strip_prefix('[')?.strip_suffix(']')?.parse().ok()?;
        // The candump of BusyBox and of older systems writes `<0x123>`.
        let id = Id::parse(without_0x(words[position - 1].trim_matches(['<', '>'])))?;
        let rest = &words[position + 1..];
        if rest.first() == Some(&"remote") {
            return Some(Ok(CanLine::NoData));
        }
        Some(data(rest, length, padded_byte).map(|data| id.with_data(data)))
    })
}

struct Id {
    number: u32,
    is_extended: bool,
}

impl Id {
    /// The number of digits tells the format.
    fn parse(digits: &str) -> Option<Self> {
        let number = u32::from_str_radix(digits, 16).ok()?;
        match digits.len() {
            3 if number <= MAX_STANDARD_ID => Some(Self { number, is_extended: false }),
            8 => Some(Self { number, is_extended: true }),
            _ => None,
        }
    }

    fn with_data(self, data: Vec<u8>) -> CanLine {
        if self.number & ERROR_FRAME_FLAG != 0 {
            return CanLine::NoData;
        }
        CanLine::frame(can_id(self.number, self.is_extended), data, None)
    }
}
