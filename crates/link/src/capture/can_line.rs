//! CAN frames in the text of candump and of Vector's tools.

use std::time::Duration;

use packwatch_model::Timestamp;
use packwatch_sdk::{CanFrame, CanId};

use crate::capture::text::{Parsed, parse_seconds};
use crate::capture::{Chunk, Payload};

const MAX_DATA_BYTES: usize = 64;
const ERROR_FRAME_FLAG: u32 = 1 << 29;
const BAD_DATA: &str = "its CAN data are cut off or not hex";

/// Reads candump's log form (`can0 123#AABB`) or screen form (`can0 123 [2] AA BB`). `None` if the line is neither.
pub(crate) fn candump(line: &str, buses: &mut Buses) -> Option<Parsed<CanFrame>> {
    let words: Vec<_> = line.split_whitespace().collect();
    let log_form = words.iter().take(4).find_map(|word| {
        let (id, data) = word.split_once('#')?;
        Some((candump_id(id)?, log_data(data)))
    });
    let screen_form = || {
        (1..words.len()).find_map(|position| {
            let length = words[position].strip_prefix('[')?.strip_suffix(']')?.parse().ok()?;
            let data = &words[position + 1..];
            let data = if data.first() == Some(&"remote") { Ok(None) } else { spaced_data(data, length, 16) };
            Some((candump_id(words[position - 1])?, data))
        })
    };
    let (id, data) = log_form.or_else(screen_form)?;
    let is_interface = |word: &&&str| word.starts_with(char::is_lowercase) && !word.contains('#');
    words.iter().take(3).find(is_interface).into_iter().for_each(|interface| buses.note(interface));
    Some(data.map(|data| Some(CanFrame { id: id?, data: data? })))
}

/// The number of digits tells the format. The inner `None` is an error frame.
fn candump_id(digits: &str) -> Option<Option<CanId>> {
    let number = u32::from_str_radix(digits, 16).ok()?;
    match digits.len() {
        3 if number <= 0x7FF => Some(Some(CanId::Standard(number as u16))),
        8 => Some((number & ERROR_FRAME_FLAG == 0).then(|| extended(number))),
        _ => None,
    }
}

fn extended(number: u32) -> CanId {
    CanId::Extended(number & 0x1FFF_FFFF)
}

fn log_data(text: &str) -> Parsed<Vec<u8>> {
    if text.starts_with(['R', 'r']) {
        return Ok(None);
    }
    // An FD frame has a second `#` and a digit of flags, and a classic one may end in `_` and its raw length code.
    let digits = text.strip_prefix('#').map_or(Some(text), |fd| fd.get(1..)).ok_or(BAD_DATA)?;
    let digits = digits.split_once('_').map_or(digits, |(data, _)| data).replace('.', "");
    hex::decode(digits).ok().filter(|data| data.len() <= MAX_DATA_BYTES).map(Some).ok_or(BAD_DATA)
}

fn spaced_data(words: &[&str], length: usize, radix: u32) -> Parsed<Vec<u8>> {
    let words = words.get(..length).filter(|_| length <= MAX_DATA_BYTES).ok_or(BAD_DATA)?;
    let byte = |word: &&str| u8::from_str_radix(word, radix).ok().filter(|_| radix == 10 || word.len() == 2);
    words.iter().map(byte).collect::<Option<_>>().map(Some).ok_or(BAD_DATA)
}

/// A Vector `.asc` log, whose header says how the lines below it are to be read.
pub(crate) struct VectorLog {
    radix: u32,
    times_are_steps: bool,
    elapsed: Duration,
}

impl VectorLog {
    /// Recognises the log by its `base` line, or by a frame where the header was cut off.
    pub(crate) fn detect(line: &str) -> Option<Self> {
        let log = |radix, times_are_steps| Some(Self { radix, times_are_steps, elapsed: Duration::ZERO });
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["base", "hex", ..] => log(16, line.contains("relative")),
            ["base", "dec", ..] => log(10, line.contains("relative")),
            [time, _, _, "Rx" | "Tx", "d", ..] if parse_seconds(time).is_some() => log(16, false),
            _ => None,
        }
    }

    pub(crate) fn parse(&mut self, line: &str, buses: &mut Buses) -> Parsed<Chunk> {
        let words: Vec<_> = line.split_whitespace().collect();
        let Some(time) = words.first().and_then(|word| parse_seconds(word)) else { return Ok(None) };
        self.elapsed = if self.times_are_steps { self.elapsed.saturating_add(time) } else { time };
        let (channel, id, length, data) = match &words[1..] {
            [channel, id, "Rx" | "Tx", "d" | "D", length, data @ ..] => (channel, id, length, data),
            ["CANFD", channel, _, id, "0" | "1", "0" | "1", _code, length, data @ ..]
            | ["CANFD", channel, _, id, _, "0" | "1", "0" | "1", _code, length, data @ ..] => {
                (channel, id, length, data)
            }
            _ => return Ok(None),
        };
        buses.note(channel);
        let id = self.id(id).ok_or("its CAN id is not a number; save the log with numeric ids")?;
        let data = spaced_data(data, length.parse().map_err(|_| BAD_DATA)?, self.radix)?;
        let time = Timestamp::UNIX_EPOCH.checked_add(self.elapsed).ok();
        Ok(data.map(|data| Chunk { time, payload: Payload::Can(CanFrame { id, data }) }))
    }

    fn id(&self, word: &str) -> Option<CanId> {
        match word.strip_suffix(['x', 'X']) {
            Some(digits) => u32::from_str_radix(digits, self.radix).ok().map(extended),
            None => u16::from_str_radix(word, self.radix).ok().filter(|id| *id <= 0x7FF).map(CanId::Standard),
        }
    }
}

/// Notices a log that holds more than one bus, whose batteries would be read as one.
#[derive(Default)]
pub(crate) struct Buses {
    first: Option<String>,
    has_several: bool,
    has_warned: bool,
}

impl Buses {
    /// True once, when a second bus has been seen.
    pub(crate) fn take_warning(&mut self) -> bool {
        self.has_several && !std::mem::replace(&mut self.has_warned, true)
    }

    fn note(&mut self, name: &str) {
        self.has_several |= self.first.get_or_insert_with(|| name.to_owned()) != name;
    }
}
