use std::time::Duration;

use packwatch_live::retry;
use reqwest::StatusCode;

use crate::{DeliveryError, quote};

/// A longer `Retry-After` is more likely a wrong clock than meant.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// How InfluxDB 1.x, 2.x and Cloud Serverless say that a point is too old for the bucket.
const RETENTION_PHRASES: [&str; 3] = ["beyond retention policy", "outside retention policy", "the retention period"];

/// How Cloud Serverless refuses a whole request for one such point.
const ALL_REFUSED_FOR_AGE: &str = "is outside of the retention period";

/// What a server's answer to a write means for the lines in it.
#[derive(Debug, PartialEq)]
pub(crate) enum Answer {
    /// They are stored, apart from `expired` ones that are older than the bucket keeps.
    Stored { expired: u64 },
    /// At least one is older than the bucket keeps, and nothing is stored.
    TooOld,
    /// The request is too large, and nothing is stored.
    TooLarge(String),
    /// At least one is refused. Whether the others are stored depends on the server's version.
    Refused(String),
}

impl Answer {
    /// An answer that is not about the lines is an error.
    pub(crate) fn new(status: StatusCode, retry_after: Option<&str>, explanation: &str) -> Result<Self, DeliveryError> {
        let said = match quote(explanation).as_str() {
            "" => format!("InfluxDB answered {status}"),
            words => format!("InfluxDB answered {status}: {words}"),
        };
        let denied = |remedy| Err(DeliveryError::blocked(format_args!("{said}; {remedy}")).unsent(true));
        match status.as_u16() {
            // A login page or a web interface answers 200 to anything.
            200..=299 if explanation.trim_start().starts_with('<') => {
                let message = "the server answered with a web page; check that `url` is InfluxDB's own";
                Err(DeliveryError::blocked(message).unsent(true))
            }
            200..=299 => Ok(Self::Stored { expired: 0 }),
            400 | 422 => match count_expired(explanation) {
                Some(expired) => Ok(Self::Stored { expired }),
                None if status == 422 && explanation.contains(ALL_REFUSED_FOR_AGE) => Ok(Self::TooOld),
                None => Ok(Self::Refused(said)),
            },
            413 => Ok(Self::TooLarge(said)),
            401 | 403 => denied("check the token or the password, and that it may write there"),
            404 => denied(
                "check `url`, and that the org and bucket or the database exist; before 1.8, use `database`, not `bucket`",
            ),
            300..=399 => denied("set `url` to the address that it redirects to"),
            408 | 429 | 500.. => {
                let wait = retry_after.and_then(|header| retry::retry_after(header, MAX_RETRY_AFTER));
                let error = DeliveryError::retry(format_args!("{said}; the data is kept and will be sent again"));
                Err(error.after(wait.unwrap_or_default()))
            }
            _ => denied("check `url` and any proxy before the server"),
        }
    }
}

/// No connection was made.
pub(crate) fn unreachable(cause: &str) -> DeliveryError {
    let remedy = if cause.contains("certificate") {
        "check the host name in `url` and this machine's clock, or set `tls.ca_file`"
    } else {
        "check `url` and that the server runs; the data is kept until then"
    };
    DeliveryError::retry(format_args!("cannot reach InfluxDB: {cause}; {remedy}")).unsent(true)
}

/// The request began, but no answer came.
pub(crate) fn broken_off(cause: &str) -> DeliveryError {
    DeliveryError::retry(format_args!(
        "InfluxDB did not answer: {cause}; the data is kept. On a slow link, raise `timeout`"
    ))
}

/// How many points were too old, if that is the complaint and the server says that it kept the rest.
fn count_expired(explanation: &str) -> Option<u64> {
    // A message that quotes a line can hold any phrase.
    if !explanation.contains("partial write") || explanation.contains("unable to parse") {
        return None;
    }
    let mentions = RETENTION_PHRASES.iter().map(|phrase| explanation.matches(phrase).count() as u64).sum();
    let stated = explanation.rsplit_once("dropped=").and_then(|(_, rest)| {
        rest.split(|character: char| !character.is_ascii_digit()).next().and_then(|digits| digits.parse().ok())
    });
    (mentions > 0).then(|| stated.unwrap_or(mentions))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::RetryClass;

    fn answer(status: u16, explanation: &str) -> Result<Answer, DeliveryError> {
        Answer::new(StatusCode::from_u16(status).unwrap(), None, explanation)
    }

    #[test]
    fn points_past_retention_are_counted_in_each_dialect() {
        let v1 = r#"{"error":"partial write: points beyond retention policy dropped=12"}"#;
        assert_eq!(answer(400, v1), Ok(Answer::Stored { expired: 12 }));
        let v2 =
            "partial write: dropped 4 points outside retention policy of duration 24h0m0s dropped=4 for database: 9";
        assert_eq!(answer(422, v2), Ok(Answer::Stored { expired: 4 }));
    }

    #[test]
    fn no_other_complaint_passes_for_retention() {
        for explanation in [
            "partial write: field type conflict: input field \"x\" is type float dropped=1",
            "partial write: unable to parse 'bms note=\"beyond retention policy': unbalanced quotes dropped=0",
            "retention policy not found: weekly",
            "data in table bms is outside of the retention period",
        ] {
            assert!(matches!(answer(400, explanation), Ok(Answer::Refused(_))), "{explanation}");
        }
    }

    #[test]
    fn a_web_page_is_not_a_successful_write() {
        assert_eq!(answer(200, "<!doctype html><title>Log in</title>").unwrap_err().class, RetryClass::Blocked);
        assert_eq!(answer(302, "").unwrap_err().class, RetryClass::Blocked);
    }
}
