//! Finds the runs of numbers in a line, and takes the times, counts and words off their ends.

use std::ops::Range;

use super::candidate::{Candidate, Notation, Precedent};
use super::digits::{is_decimal, is_hex, pairs_or_single};
use super::label::Label;
use super::word::{self, Kind, Word};
use crate::capture::error::Damage;

/// With fewer digits, a run that cannot be read is more likely no data at all.
const MIN_DAMAGED_DIGITS: usize = 16;
/// These stand between the bytes of a run, but also behind a line's number.
const JOINTS: [&str; 5] = ["|", "-", "][", "><", ")("];
const UNITS: [&str; 7] = ["byte", "bytes", "ms", "s", "seconds", "times", "dBm"];

pub(super) fn find_all(
    line: &str,
    range: Range<usize>,
    precedent: Option<&Precedent>,
) -> Result<Vec<Candidate>, Damage> {
    let words = word::split(line, range);
    let mut candidates = Vec::new();
    let mut rest = &words[..];
    while !rest.is_empty() {
        let length =
            (1..rest.len()).find(|length| !extends(line, &rest[..*length], &rest[*length])).unwrap_or(rest.len());
        let (words, later) = rest.split_at(length);
        let run = Run { line, words, precedent };
        candidates.extend(run.read(later.first())?);
        rest = later;
    }
    Ok(candidates)
}

fn extends(line: &str, run: &[Word], next: &Word) -> bool {
    let first = &run[0];
    let last = &run[run.len() - 1];
    let is_same_kind = match (&first.kind, &next.kind) {
        (Kind::Number | Kind::Garbled, Kind::Number | Kind::Garbled) => true,
        (Kind::Prefixed(bytes), Kind::Prefixed(more)) => run.len() > 1 || bytes.len() == more.len() || more.len() > 1,
        (Kind::Prefixed(_), Kind::Garbled) => true,
        // A time or an address may stand before bytes that have the same separator.
        (Kind::Separated { bytes, separator, may_be_time }, Kind::Separated { separator: other, .. }) => {
            separator == other && !may_be_time && bytes.len() != 6
        }
        _ => false,
    };
    let gap = &line[last.span.end..next.span.start];
    if !is_same_kind || gap == " " {
        return is_same_kind;
    }
    let is_blank = |character: char| character.is_whitespace() || ",;'\"`".contains(character);
    let marks = gap.replace(is_blank, "");
    marks.is_empty() || (JOINTS.contains(&marks.as_str()) && (run.len() > 1 || !is_decimal(first.text)))
}

struct Run<'a> {
    line: &'a str,
    words: &'a [Word<'a>],
    precedent: Option<&'a Precedent>,
}

impl Run<'_> {
    fn read(self, next: Option<&Word>) -> Result<Option<Candidate>, Damage> {
        match &self.words[0].kind {
            Kind::Text => Ok(None),
            Kind::Separated { may_be_time: true, .. } if next.is_some() => Ok(None),
            Kind::Separated { separator, may_be_time, .. } => self.join(Notation::Separated(*separator), *may_be_time),
            Kind::Prefixed(_) => self.read_prefixed(),
            Kind::Number | Kind::Garbled => self.read_numbers(),
        }
    }

    fn read_prefixed(mut self) -> Result<Option<Candidate>, Damage> {
        self.trim_end(|_, last| last.kind == Kind::Garbled);
        let is_one_number =
            matches!(self.words, [word] if word.text.matches(['x', 'X']).count() == 1 && word.text.len() > 4);
        self.join(if is_one_number { Notation::Unspaced } else { Notation::Prefixed }, false)
    }

    fn read_numbers(mut self) -> Result<Option<Candidate>, Damage> {
        let is_short_garble =
            |_: &Self, word: &Word| word.kind == Kind::Garbled && word.text.len() < MIN_DAMAGED_DIGITS;
        self.trim_start(is_short_garble);
        self.trim_end(is_short_garble);
        self.trim_start(Self::is_part_of_time);
        self.trim_start(Self::is_value_of_label);
        self.trim_end(Self::has_unit);
        self.trim_start(Self::is_prose);
        self.trim_end(Self::is_prose);
        if self.words.is_empty() {
            return Ok(None);
        }
        if let Some(bytes) = self.decimal_bytes() {
            return Ok(Some(Candidate::new(self.span(), bytes, Notation::Decimal, true)));
        }

        self.trim_start(Self::is_stranger);
        self.trim_end(|run, last| run.is_stranger(last) && !run.is_cut_off());
        let follows_its_length = self.starts_with_its_length();
        if follows_its_length {
            self.words = &self.words[1..];
        }
        let has_single = self.words.iter().any(|word| word.text.len() == 1);
        if has_single && self.is_padded() {
            return self.damaged();
        }
        let is_list_of_ids = self.words.iter().all(|word| word.text.len() > 2) && self.line[self.span()].contains(',');
        let notation = match self.words {
            _ if has_single => Notation::Unpadded,
            words if words.iter().filter(|word| word.text.len() > 2).count() * 2 > words.len() => Notation::Unspaced,
            _ => Notation::Pairs,
        };
        let is_number = |word: &Word| is_decimal(word.text) && !(word.text.len() == 2 && word.text.starts_with('0'));
        let is_ambiguous = is_list_of_ids || self.words.iter().all(|word| is_number(word) || word.text.len() == 1);
        Ok(self.join(notation, is_ambiguous)?.map(|candidate| Candidate { follows_its_length, ..candidate }))
    }

    fn join(&self, notation: Notation, is_ambiguous: bool) -> Result<Option<Candidate>, Damage> {
        let mut bytes = Vec::new();
        for word in self.words {
            match &word.kind {
                Kind::Prefixed(more) | Kind::Separated { bytes: more, .. } => bytes.extend(more),
                _ => match pairs_or_single(self.without_sign_extension(word.text)) {
                    Some(more) => bytes.extend(more),
                    None => return self.damaged(),
                },
            }
        }
        Ok(Some(Candidate::new(self.span(), bytes, notation, is_ambiguous)))
    }

    fn damaged(&self) -> Result<Option<Candidate>, Damage> {
        let text = &self.line[self.span()];
        let digit_count = text.bytes().filter(u8::is_ascii_hexdigit).count();
        let looks_like_bytes = self.is_padded() || text.contains(|letter: char| letter.is_ascii_alphabetic());
        let is_id = self.words.len() == 1 && self.label().names_quantity();
        if digit_count >= MIN_DAMAGED_DIGITS && looks_like_bytes && !is_id { Err(Damage::Hex) } else { Ok(None) }
    }

    /// The bytes of a decimal list, signed as in Java or not. Numbers below 100 are hex too, so more must speak for it.
    fn decimal_bytes(&self) -> Option<Vec<u8>> {
        let byte = |word: &Word| {
            let number = word.text.parse::<i16>().ok().filter(|number| (-128..=255).contains(number))?;
            (word.text == "0" || !word.text.starts_with('0')).then_some(number as u8)
        };
        let bytes = self.words.iter().map(byte).collect::<Option<_>>()?;
        let cannot_be_hex = self.words.iter().any(|word| word.text.len() > 2 || word.text.starts_with('-'));
        let is_decimal = match self.precedent {
            Some(last) => last.notation == Notation::Decimal,
            None => self.line[self.span()].contains(',') && self.words.iter().any(|word| word.text.len() == 1),
        };
        (cannot_be_hex || is_decimal).then_some(bytes)
    }

    /// Java writes a byte from 0x80 up as `ffffffdd`.
    fn without_sign_extension<'w>(&self, text: &'w str) -> &'w str {
        let is_among_bytes = || self.words.iter().take(64).any(|word| word.text.len() == 1);
        let is_extended = text.len() == 8 && text[..6].eq_ignore_ascii_case("ffffff") && is_among_bytes();
        if is_extended { &text[6..] } else { text }
    }

    /// A Unix time, the fraction of `17:15:40,908`, or the number of an item in a list.
    fn is_part_of_time(&self, word: &Word) -> bool {
        let before = &self.line[..word.span.start];
        let follows_time =
            before.strip_suffix(',').and_then(|text| text.rsplit(' ').next()).is_some_and(|time| time.contains(':'));
        let is_fraction = follows_time && matches!(word.text.len(), 3 | 6);
        let is_unix_time = matches!(word.text.len(), 10 | 13) && word.text.starts_with('1');
        is_decimal(word.text) && (is_fraction || (is_unix_time && self.words.len() > 1))
    }

    /// The number in `len=34 DD 03` or `pack 12 DD 03`.
    fn is_value_of_label(&self, word: &Word) -> bool {
        let is_attached = self.line[..word.span.start].ends_with('=');
        let is_plain_number = is_decimal(word.text) && !self.line[..word.span.start].trim_end().ends_with(':');
        self.words.len() > 1 && (is_attached || is_plain_number) && self.label().names_quantity()
    }

    fn has_unit(&self, word: &Word) -> bool {
        let next = self.line[word.span.end..].trim_start().split(|letter: char| !letter.is_ascii_alphabetic()).next();
        is_decimal(word.text) && next.is_some_and(|next| UNITS.contains(&next))
    }

    /// Whether a word at one end is English that happens to be hex, as are `a`, `be` and `added`.
    fn is_prose(&self, word: &Word) -> bool {
        if self.words.len() < 2 || !word.text.bytes().all(|letter| letter.is_ascii_alphabetic()) {
            return false;
        }
        match word.text.len() {
            1 => self.has_other_case(word) || (word.text == "a" && self.touches_prose(word)),
            2 => self.touches_prose(word) && (word.text == "be" || self.has_other_case(word)),
            3 | 5 | 7 => true,
            4 | 6 => self.is_among_bytes(word),
            _ => false,
        }
    }

    /// Whether a number at one end is unlike the others, as is a count or a time beside bytes.
    fn is_stranger(&self, word: &Word) -> bool {
        if self.words.len() < 2 {
            return false;
        }
        match word.text.len() {
            1 => self.is_padded() || self.others(word).all(|other| other.len() > 8),
            2 => false,
            length if length % 2 == 1 => length < 8 || is_decimal(word.text),
            _ => is_decimal(word.text) && self.is_among_bytes(word),
        }
    }

    fn is_among_bytes(&self, word: &Word) -> bool {
        let byte_count = self.others(word).filter(|other| other.len() <= 2).count();
        byte_count >= 3 && byte_count * 4 > self.others(word).count() * 3
    }

    fn has_other_case(&self, word: &Word) -> bool {
        let is_upper = word.text.contains(char::is_uppercase);
        let mut letters = self.others(word).flat_map(str::chars).filter(char::is_ascii_alphabetic).peekable();
        letters.peek().is_some() && letters.all(|letter| letter.is_uppercase() != is_upper)
    }

    /// Enough of the other words to judge by.
    fn others(&self, word: &Word) -> impl Iterator<Item = &str> {
        self.words.iter().filter(|other| other.span != word.span).take(64).map(|other| other.text)
    }

    fn touches_prose(&self, word: &Word) -> bool {
        let is_first = word.span == self.words[0].span;
        let before = self.line[..word.span.start].strip_suffix(' ').unwrap_or_default();
        let after = self.line[word.span.end..].strip_prefix(' ').unwrap_or_default();
        if is_first {
            let label = self.label();
            let is_known_label = label.introduces_data() || self.precedent.is_some_and(|last| last.has_label(&label));
            before.ends_with(char::is_lowercase) && !is_known_label
        } else {
            after.starts_with(char::is_lowercase)
        }
    }

    /// Whether the line ends in half a byte.
    fn is_cut_off(&self) -> bool {
        self.words.last().is_some_and(|last| last.text.len() == 1 && last.span.end == self.line.len())
    }

    /// `got 2 DD 03`. A byte can equal the length by chance, so the line before must have been the same.
    fn starts_with_its_length(&self) -> bool {
        let [first, rest @ ..] = self.words else { return false };
        if let [unspaced] = rest {
            return unspaced.text.len() > 8 && first.text.parse() == Ok(unspaced.text.len() / 2);
        }
        rest.len() > 1
            && first.text.parse() == Ok(rest.len())
            && !first.text.starts_with('0')
            && self.precedent.map_or(!self.label().is_bare(), |last| last.follows_its_length)
    }

    /// Whether small bytes are written with a leading zero.
    fn is_padded(&self) -> bool {
        self.words.iter().any(|word| word.text.len() == 2 && word.text.starts_with('0') && is_hex(word.text))
    }

    /// No line has more than a few strangers at one end.
    fn trim_start(&mut self, is_stranger: impl Fn(&Self, &Word) -> bool) {
        for _ in 0..4 {
            match self.words {
                [first, rest @ ..] if is_stranger(self, first) => self.words = rest,
                _ => break,
            }
        }
    }

    fn trim_end(&mut self, is_stranger: impl Fn(&Self, &Word) -> bool) {
        for _ in 0..4 {
            match self.words {
                [rest @ .., last] if is_stranger(self, last) => self.words = rest,
                _ => break,
            }
        }
    }

    fn label(&self) -> Label<'_> {
        Label::new(&self.line[..self.span().start])
    }

    fn span(&self) -> Range<usize> {
        let start = self.words.first().map_or(0, |word| word.span.start);
        start..self.words.last().map_or(0, |word| word.span.end)
    }
}
