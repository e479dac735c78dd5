//! What the words before some bytes say about them.

use crate::capture::chunk::Direction;

/// Only the end of a longer label is read.
const MAX_LABEL_BYTES: usize = 300;

const RECEIVED_MARKS: [&str; 3] = ["<<", "←", "收"];
const SENT_MARKS: [&str; 2] = [">>>", "发"];
const RECEIVED: &str = "rx rxd recv rcvd receive recieve received receiving reply replies replied response responds resp \
    answer answers answered notification notify indication incoming got get gives returns see";
const SENT: &str = "tx txd send sent sending write writing written wrote request req command cmd query outgoing";
const DATA: &str = "data frame value hex raw payload buffer buf chunk packet message msg bytes bytearray dump read";
/// A number behind one of these is its value, and no byte of the stream.
const QUANTITIES: &str = "len length size count n crc checksum id addr address mac handle uuid rssi mtu seq pack port \
    channel ch status code error time version serial sn hash key ok";
const COUNTED: &str = "bytes frames packets messages total";
const DEVICES: &str = "bms battery board pack device";

pub(super) struct Label<'a> {
    text: &'a str,
    /// In lower case, with `onWrite` as two.
    words: Vec<String>,
}

impl<'a> Label<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let text = &text[text.ceil_char_boundary(text.len().saturating_sub(MAX_LABEL_BYTES))..];
        let mut words = Vec::new();
        let mut word = String::new();
        let mut follows_lower_case = false;
        for character in text.chars().chain([' ']) {
            let is_letter = character.is_ascii_alphabetic();
            if !word.is_empty() && (!is_letter || (follows_lower_case && character.is_ascii_uppercase())) {
                words.push(std::mem::take(&mut word));
            }
            if is_letter {
                word.push(character.to_ascii_lowercase());
            }
            follows_lower_case = character.is_ascii_lowercase();
        }
        words.retain(|word| !is_among(word, "am pm"));
        Self { text, words }
    }

    /// What stays the same from line to line, since times and counts do not.
    pub(super) fn key(&self) -> String {
        self.words.concat()
    }

    /// Whether it has only times, marks and single letters.
    pub(super) fn is_bare(&self) -> bool {
        self.words.iter().all(|word| word.len() == 1)
    }

    /// Where both are named the bytes count as received, since a driver skips a request but misses a reply.
    pub(super) fn direction(&self, trailer: &str) -> Option<Direction> {
        let is_device_speaking = |words: &[String]| {
            is_among(&words[0], "the my") && is_among(&words[1], DEVICES) && is_among(&words[2], "sent sending")
        };
        if self.has_any(RECEIVED) || self.has_mark(&RECEIVED_MARKS) || self.words.windows(3).any(is_device_speaking) {
            Some(Direction::Received)
        } else if self.has_any(SENT) || self.has_mark(&SENT_MARKS) || Label::new(trailer).words == ["sent"] {
            Some(Direction::Sent)
        } else {
            self.has_any("read").then_some(Direction::Received)
        }
    }

    /// Whether it ends as in `RX:`, `raw frame` or `<<<`.
    pub(super) fn introduces_data(&self) -> bool {
        let end = self.text.trim_end_matches(|character: char| !character.is_alphabetic());
        let marks = &self.text[end.len()..];
        RECEIVED_MARKS.iter().chain(&SENT_MARKS).any(|mark| marks.contains(mark) || end.ends_with(mark))
            || [RECEIVED, SENT, DATA].iter().any(|list| self.ends_with_any(list))
    }

    /// Whether it ends as in `len=` or `bytes received:`, with no value given yet.
    pub(super) fn names_quantity(&self) -> bool {
        let after_name = self.text.trim_end_matches([' ', '\t', ':', '=', '#']);
        let is_counter = matches!(&self.words[..], [.., noun, verb] if is_among(noun, COUNTED) && is_among(verb, "received sent read"));
        after_name.ends_with(char::is_alphabetic) && (self.ends_with_any(QUANTITIES) || is_counter)
    }

    fn has_any(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_among(word, list))
    }

    fn ends_with_any(&self, list: &str) -> bool {
        self.words.last().is_some_and(|word| is_among(word, list))
    }

    fn has_mark(&self, marks: &[&str]) -> bool {
        marks.iter().any(|mark| self.text.contains(mark))
    }
}

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}
