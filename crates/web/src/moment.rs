//! A time in a request.

use packwatch_model::Timestamp;
use serde::Deserialize;

/// Unix milliseconds within the years that a calendar has. It is written as Unix seconds or in RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Moment(pub(crate) i64);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is no time; give Unix seconds, or a time such as 2026-03-01T14:30:00Z")]
pub(crate) struct MomentError(String);

impl TryFrom<String> for Moment {
    type Error = MomentError;

    fn try_from(text: String) -> Result<Self, MomentError> {
        let time = match text.parse::<f64>() {
            Ok(seconds) if seconds.is_finite() => Timestamp::from_millisecond((seconds * 1e3).round() as i64).ok(),
            // In a query, the plus of an offset turns into a space unless it is escaped.
            _ => text.parse().or_else(|_| text.replace(' ', "+").parse()).ok(),
        };
        time.map(|time| Self(time.as_millisecond())).ok_or(MomentError(text))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_and_rfc_3339_are_times_and_nothing_else_is() {
        let time_ms = |text: &str| Moment::try_from(text.to_owned()).ok().map(|moment| moment.0);
        for text in ["3600.25", "1970-01-01T01:00:00.25Z", "1970-01-01T02:00:00.25 01:00"] {
            assert_eq!(time_ms(text), Some(3_600_250), "{text}");
        }
        for text in ["", "NaN", "inf", "1e300", "1772323200000", "yesterday", "2026-03-01T00:00:00"] {
            assert_eq!(time_ms(text), None, "{text}");
        }
    }
}
