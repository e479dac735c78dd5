//! Tells data from the times, addresses and measurements that are written with the same digits.

use std::ops::Range;

use super::label::Label;

/// Fewer bytes than this behind a mere label are more likely a value, as in `Voltage: 53.59`.
const MIN_BYTES: usize = 4;
/// Fewer bytes than this in one word are more likely an id or a hash.
const MIN_UNSPACED_BYTES: usize = 7;
/// The bytes of a frame differ widely, and the readings of a row of sensors do not.
const MIN_DECIMAL_SPREAD: u8 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Notation {
    /// `DD 03`
    Pairs,
    /// `DD 3`
    Unpadded,
    /// `DD03`
    Unspaced,
    /// `0xDD, 0x03`
    Prefixed,
    /// `DD:03`, with this separator.
    Separated(char),
    /// `221, 3` or `-35, 3`
    Decimal,
    /// `b'\xdd\x03'`
    Literal,
}

/// A part of a line that reads as bytes.
pub(super) struct Candidate {
    pub(super) span: Range<usize>,
    pub(super) bytes: Vec<u8>,
    pub(super) notation: Notation,
    /// Whether it also reads as ordinary numbers or text.
    pub(super) is_ambiguous: bool,
    /// Whether its length stands before it, with nothing to set that apart.
    pub(super) follows_its_length: bool,
}

/// Where a candidate stands in its line.
pub(super) struct Place<'a> {
    pub(super) label: &'a Label<'a>,
    /// The text up to the next candidate.
    pub(super) trailer: &'a str,
    /// Whether no data come before it.
    pub(super) is_first: bool,
    pub(super) is_last: bool,
    /// The number of bytes that the line claims to have.
    pub(super) stated_length: Option<usize>,
}

/// How the last data were written.
pub(super) struct Precedent {
    label_key: String,
    pub(super) notation: Notation,
    pub(super) follows_its_length: bool,
}

impl Precedent {
    pub(super) fn new(label: &Label, data: &Candidate, earlier: Option<&Self>) -> Self {
        // Where no byte is below 10, leading zeros cannot be missed.
        let stays_unpadded = data.notation == Notation::Pairs
            && data.bytes.iter().all(|byte| *byte >= 0x10)
            && earlier.is_none_or(|earlier| earlier.notation == Notation::Unpadded);
        let notation = if stays_unpadded { Notation::Unpadded } else { data.notation };
        Self { label_key: label.key(), notation, follows_its_length: data.follows_its_length }
    }

    pub(super) fn has_label(&self, label: &Label) -> bool {
        self.label_key == label.key()
    }
}

impl Candidate {
    pub(super) fn new(span: Range<usize>, bytes: Vec<u8>, notation: Notation, is_ambiguous: bool) -> Self {
        Self { span, bytes, notation, is_ambiguous, follows_its_length: false }
    }

    pub(super) fn is_data(&self, place: &Place, precedent: Option<&Precedent>) -> bool {
        let label = place.label;
        let length = self.bytes.len();
        let is_long = length >= MIN_BYTES;
        let ends_line = place.is_last && !place.trailer.contains(|character: char| character.is_ascii_alphanumeric());
        let stands_alone = label.is_bare() && Label::new(place.trailer).is_bare();
        let has_same_label = precedent.is_some_and(|last| last.has_label(label)) && (stands_alone || !label.is_bare());
        let is_same_notation = precedent.is_some_and(|last| last.notation == self.notation);
        let continues = is_same_notation && (has_same_label || stands_alone) && (is_long || ends_line);
        let is_introduced = label.introduces_data();

        if length == 0 {
            return false;
        }
        if place.is_last && place.stated_length == Some(length) && ends_line {
            return true;
        }
        match self.notation {
            Notation::Literal => !self.is_ambiguous || continues || is_introduced || stands_alone,
            Notation::Decimal => {
                let spread = self.bytes.iter().max().unwrap_or(&0) - self.bytes.iter().min().unwrap_or(&0);
                let may_start = precedent.is_none() || is_same_notation;
                let is_frame_like = length > MIN_BYTES + 1 && spread >= MIN_DECIMAL_SPREAD && may_start;
                continues || is_frame_like || (is_long && (is_introduced || (stands_alone && may_start)))
            }
            // A time, a date or a fraction.
            Notation::Separated(_) if self.is_ambiguous => continues || (is_long && is_introduced && ends_line),
            // A Bluetooth address.
            Notation::Separated(':') if length == 6 => ends_line && (continues || is_introduced),
            Notation::Unpadded if self.is_ambiguous => continues || (is_long && is_introduced),
            // A count of milliseconds, or a handle.
            Notation::Unspaced if (self.is_ambiguous || !is_long) && !place.is_last => false,
            // The code in `Notification (0x1b)`.
            Notation::Prefixed if length == 1 && place.trailer.starts_with(')') && !has_same_label && !stands_alone => {
                false
            }
            _ if stands_alone => {
                let runs_on = !place.is_last && place.trailer.trim_matches([' ', '\t', ',']).is_empty();
                is_long || (runs_on && !self.is_ambiguous) || (ends_line && (place.is_first || !self.is_ambiguous))
            }
            _ if !is_long => {
                let is_traffic = label.direction("").is_some() && (is_introduced || !self.is_ambiguous);
                let is_array = self.notation == Notation::Prefixed && length > 1;
                ends_line && place.is_first && !label.names_quantity() && (has_same_label || is_traffic || is_array)
            }
            Notation::Unspaced => {
                let is_frame_like = length >= MIN_UNSPACED_BYTES && !self.is_ambiguous;
                !label.names_quantity() && (has_same_label || is_introduced || is_frame_like)
            }
            _ => !self.is_ambiguous || has_same_label || is_introduced,
        }
    }
}
