//! Bytes in a line of hex, as terminals, loggers and people write it.
//!
//! The data are the run of hex words at the end of the line. What stands before it is a prefix, such as a time, and its
//! digits are never data. A line that is neither all hex nor plainly a log of received bytes is prose, and is skipped.

use crate::capture::text::Parsed;

const SEPARATORS: [char; 6] = ['.', ':', ',', '-', ';', '_'];
const WRAPPERS: [char; 6] = ['[', ']', '{', '}', '"', '\''];
const ARROWS: [char; 7] = ['←', '→', '<', '>', '«', '»', char::REPLACEMENT_CHARACTER];
const RECEIVED: [&str; 9] =
    ["rx", "recv", "receive", "recieve", "received", "reply", "response", "notification", "read"];
const SENT: [&str; 8] = ["tx", "send", "sent", "sending", "write", "writing", "request", "command"];
/// After a mere label, fewer bytes than this are more likely a value, as in `Voltage: 53.59`.
const MIN_LABELLED_BYTES: usize = 4;
const MAX_PREFIX_CHARACTERS: usize = 300;

/// A line of nothing but pairs of digits, which is what large captures hold.
pub(crate) fn plain(line: &str) -> Option<Vec<u8>> {
    let (pairs, []) = line.as_bytes().as_chunks::<2>() else { return None };
    // Without a branch per digit, so that the compiler can work on many at once.
    let all_hex = line.bytes().fold(!line.is_empty(), |so_far, digit| so_far & digit.is_ascii_hexdigit());
    let nibbles = |pair: u16| (pair & 0x0F0F) + 9 * (pair >> 6 & 0x0101);
    all_hex.then(|| {
        pairs.iter().map(|pair| nibbles(u16::from_le_bytes(*pair))).map(|it| (it << 4 | it >> 8) as u8).collect()
    })
}

/// `label` is that of the line before, if that was data. A short line with the same label is the end of its frame.
pub(crate) fn parse(line: &str, label: &mut Option<String>) -> Parsed<Vec<u8>> {
    let last_label = label.take();
    if let Some(bytes) = python_bytes(line) {
        return Ok(Some(bytes));
    }
    let line = without_dump_margins(line).unwrap_or(line);
    let line = [" #", " //", "\t#", "\t//"].iter().fold(line, |line, mark| line.split(mark).next().unwrap_or(line));
    let (prefix, data) = split_prefix(without_stamps(without_suffix(line)));
    let (data, own_label) =
        (without_stamps(data), Some(prefix.replace(|character: char| !character.is_alphabetic(), "")));
    if says(prefix, &SENT, &[">>>", "发"]) && !says(prefix, &RECEIVED, &[]) {
        return Ok(None);
    }
    match data.split_whitespace().map(word_bytes).collect::<Option<Vec<_>>>().map(|words| words.concat()) {
        Some(bytes) if is_data(prefix, data, bytes.len()) || (own_label == last_label && !bytes.is_empty()) => {
            *label = own_label;
            Ok(Some(bytes))
        }
        None if is_mostly_hex(data) => Err("it has an odd number of hex digits, or a character that is not hex"),
        _ => Ok(None),
    }
}

/// Cuts after the last bracket, label, arrow, time or word of direction.
fn split_prefix(line: &str) -> (&str, &str) {
    let (mut end, last_digit) = (0, line.rfind(|character: char| character.is_ascii_hexdigit()));
    for (offset, character) in line.char_indices().take(MAX_PREFIX_CHARACTERS) {
        let (before, after) = (&line[..offset], &line[offset + character.len_utf8()..]);
        let last_word = || before.rsplit(char::is_whitespace).next().unwrap_or(before);
        let ends_prefix = match character {
            ']' | ')' => last_digit > Some(offset),
            ':' => after.starts_with(char::is_whitespace) || before.ends_with(is_label_letter),
            '=' | '：' | '|' => true,
            ' ' | '\t' => {
                is_stamp(last_word()) && last_word().contains(':')
                    || RECEIVED.iter().chain(&SENT).any(|word| last_word().eq_ignore_ascii_case(word))
            }
            _ => ARROWS.contains(&character) || (!character.is_ascii() && !character.is_whitespace()),
        };
        if ends_prefix {
            end = offset + character.len_utf8();
        }
    }
    line.split_at(end)
}

fn is_label_letter(character: char) -> bool {
    character.is_alphabetic() && !character.is_ascii_hexdigit()
}

/// Takes dates and times off the front, also as the first column of a CSV file, as long as something follows them.
fn without_stamps(mut text: &str) -> &str {
    let mut follows_time = false;
    while let Some((word, rest)) = text.trim_start().split_once([' ', '\t', ',', ';']) {
        let is_fraction = matches!(word.len(), 3 | 6) && word.bytes().all(|digit| digit.is_ascii_digit());
        let is_rest_of_time = follows_time && (is_fraction || matches!(word, "AM" | "PM"));
        if rest.trim().is_empty() || !(is_stamp(word) || is_rest_of_time) {
            break;
        }
        (text, follows_time) = (rest, word.contains(':'));
    }
    text
}

/// A date, a time of day or a count of seconds, in any notation that has only digits and marks.
fn is_stamp(word: &str) -> bool {
    let (digits, marks) = (word.bytes().filter(u8::is_ascii_digit).count(), word.matches(['.', ':', '/', '-']).count());
    let is_unix_time = marks == 0 && matches!(digits, 10 | 13) && word.starts_with('1');
    let is_notation = word.bytes().all(|byte| byte.is_ascii_digit() || b".:/-+TZ".contains(&byte));
    word.starts_with(|first: char| first.is_ascii_digit()) && is_notation && (marks > 0 || is_unix_time)
}

/// Takes off the `(300)` with which ESPHome ends a line, and the `□` with which terminals mark an end.
fn without_suffix(line: &str) -> &str {
    let line = line.trim_end_matches(|character: char| character.is_whitespace() || !character.is_ascii());
    match line.strip_suffix(')').and_then(|line| line.rsplit_once('(')) {
        Some((data, count)) if count.trim_end_matches(" bytes").parse::<u32>().is_ok() => data,
        _ => line,
    }
}

/// Takes off the offset and the text column of `xxd`, `hexdump -C`, `od -Ax -tx1` and Wireshark.
fn without_dump_margins(line: &str) -> Option<&str> {
    let (offset, rest) = line.split_once(' ')?;
    let is_offset = |digits: &str| digits.ends_with('0') && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    let starts_with_byte = rest.trim_start().split(' ').next().is_some_and(|word| word.len() == 2);
    match (offset.strip_suffix(':'), offset.len()) {
        (Some(xxd), 9) if is_offset(xxd) => rest.split("  ").next(),
        _ if !is_offset(offset) || !starts_with_byte => None,
        (None, 8) if rest.ends_with('|') => rest.split('|').next(),
        (None, 6 | 7) if offset.starts_with('0') => rest.split("  ").next(),
        (None, 4) if rest.starts_with(' ') => rest.trim_start().split("   ").next(),
        _ => None,
    }
}

fn says(prefix: &str, words: &[&str], marks: &[&str]) -> bool {
    let mut found = prefix.split(|character: char| !character.is_ascii_alphabetic());
    found.any(|found| words.iter().any(|word| found.eq_ignore_ascii_case(word)))
        || marks.iter().any(|mark| prefix.contains(mark))
}

fn is_data(prefix: &str, data: &str, byte_count: usize) -> bool {
    let is_mac_address = byte_count == 6 && data.matches(':').count() == 5;
    let has_word = prefix.split(|character: char| !character.is_alphabetic()).any(|word| word.len() > 1);
    let is_labelled = has_word && !says(prefix, &RECEIVED, &[]) && !prefix.contains(ARROWS);
    byte_count > 0 && (!is_labelled || (byte_count >= MIN_LABELLED_BYTES && !is_mac_address))
}

fn is_mostly_hex(data: &str) -> bool {
    let digits = data.chars().filter(char::is_ascii_hexdigit).count();
    let others = data.chars().filter(|character| is_label_letter(*character) && *character != 'x').count();
    digits >= 16 && digits >= others * 8
}

/// The bytes of one word, such as `4E`, `4e57`, `55.AA.EB`, `0x4E,` or `\x4E\x57`.
fn word_bytes(word: &str) -> Option<Vec<u8>> {
    let word = word.replace("\\x", ",0x").replace("0X", "0x").replace("0x", ",0x");
    let groups =
        word.split(|mark| SEPARATORS.contains(&mark) || WRAPPERS.contains(&mark)).filter(|group| !group.is_empty());
    let bytes = groups.map(|group| match group.strip_prefix("0x") {
        Some(digit) if digit.len() == 1 => u8::from_str_radix(digit, 16).ok().map(|byte| vec![byte]),
        digits => plain(digits.unwrap_or(group)),
    });
    bytes.collect::<Option<Vec<_>>>().map(|groups| groups.concat())
}

/// The bytes of a Python literal such as `b'NW\x00'`, in which printable bytes stand for themselves.
fn python_bytes(line: &str) -> Option<Vec<u8>> {
    let starts_word = |offset: usize| !line[..offset].ends_with(char::is_alphanumeric);
    let (start, _) =
        line.match_indices("b'").chain(line.match_indices("b\"")).filter(|(offset, _)| starts_word(*offset)).min()?;
    let mut rest = line[start + 1..].bytes();
    let (quote, mut bytes) = (rest.next()?, Vec::new());
    loop {
        bytes.push(match rest.next()? {
            end if end == quote => return Some(bytes),
            b'\\' => match rest.next()? {
                b'x' => *hex::decode([rest.next()?, rest.next()?]).ok()?.first()?,
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                itself => itself,
            },
            itself => itself,
        });
    }
}
