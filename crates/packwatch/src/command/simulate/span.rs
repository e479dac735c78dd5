use std::time::Duration;

use packwatch_config::Period;
use packwatch_model::Timestamp;

use crate::failure::Failure;

/// A stretch of simulated time.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub start: Timestamp,
    pub length: Duration,
}

impl Span {
    pub(super) fn new(start: Option<Timestamp>, Period(length): Period) -> Result<Self, Failure> {
        let start = match start {
            Some(start) => start,
            None => Timestamp::from_second((Timestamp::now() - length).as_second())?,
        };
        // An earlier time in a capture would be read as counting from the capture's start.
        let years_2000_to_2200 = 946_684_800..7_258_118_400 - length.as_secs().cast_signed();
        if !years_2000_to_2200.contains(&start.as_second()) {
            return Err(Failure::usage("simulated time lies between the years 2000 and 2200; shorten or move it"));
        }
        Ok(Self { start, length })
    }

    /// The time of day at the start, in UTC.
    pub(super) fn start_of_day(self) -> Duration {
        Duration::from_secs(self.start.as_second().cast_unsigned() % 86_400)
    }
}
