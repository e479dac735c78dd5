//! Numbers as loggers and spreadsheets write them: `3.294`, `3,294`, `1 234,5`, `3.3e0`, `980 mA` or `on`.

use super::field;
use crate::import::options::Decimal;
use crate::import::unit::{Dimension, Unit, tidy};

/// The value of an empty field.
pub(in crate::import) const EMPTY: f64 = f64::NAN;
/// The value of a field with text such as `unavailable`.
pub(in crate::import) const TEXT: f64 = f64::INFINITY;

/// With no more digits than this, a number and its power of ten are exact, and so their quotient is the nearest.
const MAX_EXACT_DIGITS: usize = 15;
const POWERS_OF_TEN: [f64; MAX_EXACT_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// The number in a field, or [`EMPTY`] or [`TEXT`].
#[inline]
pub(in crate::import) fn value(field: &[u8], decimal: Decimal) -> f64 {
    let field = field::trim(field);
    if field.is_empty() {
        return EMPTY;
    }
    plain(field, decimal).or_else(|| dressed(field, decimal).map(tidy)).or_else(|| switch(field)).unwrap_or(TEXT)
}

/// The number in a field, to its last digit.
#[inline]
pub(in crate::import) fn exact(field: &[u8], decimal: Decimal) -> Option<f64> {
    let field = field::trim(field);
    plain(field, decimal).or_else(|| dressed(field, decimal))
}

/// The unit in which [`value`] gives a field that has its own, such as `980 mA`.
pub(in crate::import) fn unit(field: &[u8]) -> Option<Unit> {
    let text = field::text(field);
    let unit = split(&text)?.1?;
    Some(if unit.dimension == Dimension::Temperature { unit } else { Unit::base(unit.dimension) })
}

/// The mark for decimals, if the field can be read in only one way.
pub(in crate::import) fn evident_decimal(field: &[u8]) -> Option<Decimal> {
    let text = with_plain_signs(&field::text(field));
    let digits = split(&text)?.0;
    let last = digits.rfind(['.', ','])?;
    let is_comma = digits[last..].starts_with(',');
    let [this, other] = if is_comma { [Decimal::Comma, Decimal::Point] } else { [Decimal::Point, Decimal::Comma] };
    if is_grouped(digits, mark(this)) {
        let has_several_groups = digits.matches(mark(this)).count() > 1;
        return has_several_groups.then_some(other);
    }
    dressed(field, this).map(|_| this)
}

fn mark(decimal: Decimal) -> char {
    match decimal {
        Decimal::Point => '.',
        Decimal::Comma => ',',
    }
}

/// Nearly every field of a log takes this way.
#[inline]
fn plain(field: &[u8], decimal: Decimal) -> Option<f64> {
    let (sign, digits) = match field {
        [b'-', digits @ ..] => (-1.0, digits),
        digits => (1.0, digits),
    };
    if digits.len() > MAX_EXACT_DIGITS {
        return None;
    }
    let mark = mark(decimal) as u8;
    let mut whole = 0_i64;
    let mut decimals = None;
    for (index, byte) in digits.iter().enumerate() {
        if byte.is_ascii_digit() {
            whole = whole * 10 + i64::from(byte - b'0');
        } else if *byte == mark && decimals.is_none() {
            decimals = Some(digits.len() - 1 - index);
        } else {
            return None;
        }
    }
    let has_digits = digits.len() > usize::from(decimals.is_some());
    has_digits.then(|| sign * whole as f64 / POWERS_OF_TEN[decimals.unwrap_or(0)])
}

fn dressed(field: &[u8], decimal: Decimal) -> Option<f64> {
    // Text such as `unavailable` can fill whole columns, and should cost little.
    if field.is_ascii() && !field.iter().any(u8::is_ascii_digit) {
        return None;
    }
    let text = field::text(field);
    if decimal == Decimal::Point
        && let Ok(number) = text.parse::<f64>()
    {
        return number.is_finite().then_some(number);
    }
    let text = with_plain_signs(&text);
    let (digits, unit) = split(&text)?;
    let (whole, decimals) = digits.split_at(digits.find(mark(decimal)).unwrap_or(digits.len()));
    let separators = ['.', ',', ' ', '\'', '’', '\u{a0}', '\u{202f}'];
    let whole = match separators.into_iter().find(|separator| is_grouped(whole, *separator)) {
        Some(separator) => whole.replace(separator, ""),
        None => whole.to_owned(),
    };
    let number: f64 = (whole + decimals).replace(',', ".").parse().ok()?;
    let number = match unit {
        Some(unit) if unit.dimension != Dimension::Temperature => unit.convert(number),
        _ => number,
    };
    number.is_finite().then_some(number)
}

/// Turns the full-width digits of East Asia into ours, and the accountants' `(5)` and `5-` into `-5`.
fn with_plain_signs(text: &str) -> String {
    let plain = |letter| match letter {
        '−' => '-',
        '！'..='～' => char::from((u32::from(letter) - u32::from('！')) as u8 + b'!'),
        _ => letter,
    };
    let text: String = text.chars().map(plain).collect();
    match text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(text.strip_suffix('-')) {
        Some(digits) => format!("-{digits}"),
        None => text,
    }
}

/// The number and the unit after it. Any other ending makes it no number.
fn split(text: &str) -> Option<(&str, Option<Unit>)> {
    let (digits, suffix) = text.split_at(text.rfind(|letter: char| letter.is_ascii_digit())? + 1);
    match suffix.trim() {
        "" => Some((digits, None)),
        suffix => Some((digits, Some(Unit::named(&suffix.to_lowercase())?))),
    }
}

/// Whether `separator` could stand between thousands, as in `1,234`.
fn is_grouped(digits: &str, separator: char) -> bool {
    let Some((first, rest)) = digits.trim_start_matches(['-', '+']).split_once(separator) else { return false };
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let starts_well = (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0');
    starts_well && rest.split(separator).all(|group| group.len() == 3 && is_digits(group))
}

fn switch(field: &[u8]) -> Option<f64> {
    let is_any = |words: [&str; 4]| words.iter().any(|word| field.eq_ignore_ascii_case(word.as_bytes()));
    if is_any(["on", "true", "yes", "enabled"]) {
        return Some(1.0);
    }
    is_any(["off", "false", "no", "disabled"]).then_some(0.0)
}

#[cfg(test)]
mod tests {
    use super::Decimal::{Comma, Point};
    use super::*;

    #[test]
    fn reads_numbers_however_they_are_dressed() {
        for (text, decimal, number) in [
            ("3.294", Point, 3.294),
            (" -12,5 ", Comma, -12.5),
            ("1.234,5", Comma, 1234.5),
            ("1,234.5", Point, 1234.5),
            ("1 234,5", Comma, 1234.5),
            ("−0.5", Point, -0.5),
            ("+3.3E0", Point, 3.3),
            ("980 mA", Point, 0.98),
            ("(10.5)", Point, -10.5),
            ("10,5-", Comma, -10.5),
            ("６．６", Point, 6.6),
            ("85%", Point, 85.0),
            ("77 °F", Point, 77.0),
            ("4.0200000000000005", Point, 4.02),
            ("ON", Point, 1.0),
        ] {
            assert_eq!(value(text.as_bytes(), decimal), number, "{text}");
        }
        for text in ["none", "-", ".", "NaN", "inf", "1e999", "3.3.3", "12:30", "0x50", "3 cells"] {
            assert_eq!(value(text.as_bytes(), Point), TEXT, "{text}");
        }
    }

    #[test]
    fn three_digits_after_a_mark_do_not_show_what_it_means() {
        let evident = |text: &str| evident_decimal(text.as_bytes());
        assert_eq!(["3,294", "3.294", "12", "01.03.2026"].map(evident), [None; 4]);
        assert_eq!(["3,29", "0,294", "1.234,567", "1.234.567"].map(evident), [Some(Comma); 4]);
        assert_eq!(["52.1", "1234.567", "1,234.567"].map(evident), [Some(Point); 3]);
    }
}
