//! Takes a written time apart, without yet deciding on the order of its date or on its zone.

use jiff::civil::Date;

use super::field;
use crate::import::options::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const FILLERS: [&str; 7] = ["t", "at", "st", "nd", "rd", "th", "uhr"];

/// The parts of a time such as `09/03/2017 8:45:03 PM` or `Tue Mar 03 21:21:53 CST 2026`.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::import) struct Stamp<'a> {
    date: Numbers,
    clock: Numbers,
    named_month: Option<i64>,
    has_long_first_number: bool,
    has_dots: bool,
    has_colons: bool,
    is_afternoon: Option<bool>,
    fraction_ms: i64,
    /// Its distance from UTC.
    pub offset_s: Option<i64>,
    /// An abbreviation such as `CST`.
    pub zone_name: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Numbers {
    values: [i64; 3],
    count: usize,
}

impl Numbers {
    fn push(&mut self, value: i64) -> Option<()> {
        *self.values.get_mut(self.count)? = value;
        self.count += 1;
        Some(())
    }

    /// Takes three from one, as in `20260301` or `143000`.
    fn push_packed(&mut self, value: i64) -> Option<()> {
        self.push(value / 10_000)?;
        self.push(value / 100 % 100)?;
        self.push(value % 100)
    }
}

impl<'a> Stamp<'a> {
    /// `None` unless the whole field is a date, a time of day, or both.
    pub(in crate::import) fn parse(field: &'a [u8]) -> Option<Self> {
        let mut stamp = Self::default();
        let mut rest = field::trim(field);
        let mut before = b' ';
        while let Some(first) = rest.first() {
            if first.is_ascii_digit() {
                rest = stamp.take_number(before, rest)?;
            } else if first.is_ascii_alphabetic() {
                rest = stamp.take_word(rest)?;
            } else {
                rest = &rest[1..];
            }
            before = *first;
        }
        let date_parts = stamp.date.count + usize::from(stamp.named_month.is_some());
        let is_whole = matches!((date_parts, stamp.clock.count), (3, 0 | 2 | 3) | (0, 2 | 3));
        is_whole.then_some(stamp)
    }

    pub(in crate::import) fn has_date(&self) -> bool {
        self.date.count > 0
    }

    pub(in crate::import) fn has_clock(&self) -> bool {
        self.clock.count > 0
    }

    /// The order, if the way of writing allows only one. Nobody puts the month first between dots.
    pub(in crate::import) fn evident_order(&self) -> Option<DateOrder> {
        if self.has_long_first_number {
            return Some(DateOrder::Ymd);
        }
        (self.named_month.is_some() || self.has_dots).then_some(DateOrder::Dmy)
    }

    /// The date, with `order` for numbers that leave it open.
    pub(in crate::import) fn date(&self, order: DateOrder) -> Option<Date> {
        let [first, second, third] = self.date.values;
        let order = if self.has_long_first_number { DateOrder::Ymd } else { order };
        let [year, month, day] = match (self.named_month, order) {
            (Some(month), DateOrder::Ymd) => [first, month, second],
            (Some(month), _) => [second, month, first],
            (None, DateOrder::Ymd) => [first, second, third],
            (None, DateOrder::Dmy) => [third, second, first],
            (None, DateOrder::Mdy) => [third, first, second],
        };
        let year = if year < 100 { year + 2000 } else { year };
        let date = Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        (1970..2200).contains(&year).then_some(date)
    }

    /// The time since midnight. Without a date it may be a duration, and so pass a day.
    pub(in crate::import) fn clock_ms(&self) -> Option<i64> {
        let [hour, minute, second] = self.clock.values;
        let hour = match self.is_afternoon {
            Some(is_afternoon) if hour <= 12 => hour % 12 + 12 * i64::from(is_afternoon),
            _ => hour,
        };
        let max_hour = if self.has_date() { 24 } else { 99_999 };
        let is_valid = hour <= max_hour && minute < 60 && second <= 60;
        is_valid.then(|| ((hour * 60 + minute) * 60 + second) * 1000 + self.fraction_ms)
    }

    fn take_number(&mut self, before: u8, text: &'a [u8]) -> Option<&'a [u8]> {
        let (digits, rest) = split_digits(text);
        let value = whole(digits)?;
        let after = rest.first().copied();
        let is_date_whole = self.date.count + usize::from(self.named_month.is_some()) >= 3;
        if before == b'+' && self.has_clock() || before == b'-' && self.may_take_offset() {
            return self.take_offset(before, text);
        }
        if before == b':' && self.has_clock() || after == Some(b':') {
            self.clock.push(value)?;
        } else if is_date_whole && digits.len() == 6 {
            self.clock.push_packed(value)?;
        } else if is_date_whole {
            self.clock.push(value)?;
        } else if digits.len() == 8 || digits.len() == 14 {
            self.has_long_first_number = true;
            self.date.push_packed(whole(&digits[..8])?)?;
            if digits.len() == 14 {
                self.clock.push_packed(value % 1_000_000)?;
            }
            return Some(rest);
        } else {
            self.has_long_first_number |= self.date.count == 0 && digits.len() == 4;
            self.has_dots |= after == Some(b'.');
            self.date.push(value)?;
            return Some(rest);
        }
        Some(self.take_fraction(rest))
    }

    /// A dash is also what some loggers put between hours, minutes and seconds.
    fn may_take_offset(&self) -> bool {
        self.has_date() && (self.clock.count == 3 || self.has_colons)
    }

    fn take_fraction(&mut self, text: &'a [u8]) -> &'a [u8] {
        self.has_colons |= text.first() == Some(&b':');
        let [b'.' | b',' | b':', fraction @ ..] = text else { return text };
        let (digits, rest) = split_digits(fraction);
        if self.clock.count < 3 || digits.is_empty() {
            return text;
        }
        self.fraction_ms = digits.iter().zip([100, 10, 1]).map(|(digit, ms)| i64::from(digit - b'0') * ms).sum();
        rest
    }

    fn take_offset(&mut self, sign: u8, text: &'a [u8]) -> Option<&'a [u8]> {
        let (digits, mut rest) = split_digits(text);
        let mut hours = whole(digits)?;
        let mut minutes = 0;
        if digits.len() == 4 {
            minutes = hours % 100;
            hours /= 100;
        } else if let [b':', after @ ..] = rest {
            let (digits, after) = split_digits(after);
            minutes = whole(digits)?;
            rest = after;
        }
        let offset_s = (hours <= 14 && minutes < 60).then(|| hours * 3600 + minutes * 60)?;
        self.offset_s = Some(if sign == b'-' { -offset_s } else { offset_s });
        Some(rest)
    }

    fn take_word(&mut self, text: &'a [u8]) -> Option<&'a [u8]> {
        // The dots are those of `p.m.`.
        if let [half @ (b'a' | b'A' | b'p' | b'P'), b'.', b'm' | b'M', rest @ ..] = text {
            self.is_afternoon = Some(half.eq_ignore_ascii_case(&b'p'));
            return Some(rest);
        }
        let (word, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
        let is = |known: &&str| word.eq_ignore_ascii_case(known.as_bytes());
        let starts = |name: &&str| word.len() >= 3 && name.get(..word.len()).is_some_and(|start| is(&start));
        if FILLERS.iter().any(is) {
            return Some(rest);
        }
        if ["z", "utc", "gmt"].iter().any(is) {
            self.offset_s.get_or_insert(0);
        } else if ["am", "pm"].iter().any(is) {
            self.is_afternoon = Some(is(&"pm"));
        } else if let Some(index) = MONTHS.iter().position(starts) {
            self.named_month = Some(index as i64 + 1);
        } else if !WEEKDAYS.iter().any(starts) {
            let is_zone = self.has_clock() && word.len() <= 5 && word.iter().all(u8::is_ascii_uppercase);
            self.zone_name = Some(str::from_utf8(word).ok().filter(|_| is_zone)?);
        }
        Some(rest)
    }
}

fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

fn whole(digits: &[u8]) -> Option<i64> {
    (1..=14).contains(&digits.len()).then(|| digits.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')))
}
