//! The text of one field.

use std::borrow::Cow;

use encoding_rs::{GBK, WINDOWS_1252};

/// Without the spaces, quotes, byte-order marks and the NUL bytes of a power cut that may stand around a value.
#[inline]
pub(in crate::import) fn trim(mut field: &[u8]) -> &[u8] {
    while let [0..=b' ' | b'"' | b'\'', rest @ ..] | [0xEF, 0xBB, 0xBF, rest @ ..] | [0xC2, 0xA0, rest @ ..] = field {
        field = rest;
    }
    while let [rest @ .., 0..=b' ' | b'"'] | [rest @ .., 0xC2, 0xA0] = field {
        field = rest;
    }
    field
}

/// UTF-8, or else the code page in which Windows writes Chinese or western text.
pub(in crate::import) fn decode(field: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(field) {
        return text.into();
    }
    // Western text is often valid as GBK too, so that is believed only with a character from a battery's words.
    let chinese = GBK.decode_without_bom_handling_and_without_replacement(field);
    let chinese = chinese.filter(|text| text.contains(['电', '温', '时', '期', '容', '体', '环', '℃']));
    chinese.unwrap_or_else(|| WINDOWS_1252.decode_without_bom_handling(field).0)
}

/// The trimmed text.
pub(in crate::import) fn text(field: &[u8]) -> Cow<'_, str> {
    decode(trim(field))
}
