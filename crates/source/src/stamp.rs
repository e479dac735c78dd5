use packwatch_model::Timestamp;

/// Gives each of a pack's readings a millisecond of its own, since stores keep one value per time.
#[derive(Debug, Default)]
pub(crate) struct Stamper {
    last_wall_ms: i64,
    last_stamp_ms: i64,
}

impl Stamper {
    /// A clock that steps back further than this is followed, and not waited for.
    const STEP_BACK_MS: i64 = 1000;

    pub(crate) fn stamp(&mut self, wall: Timestamp) -> Timestamp {
        let wall_ms = wall.as_millisecond();
        let stepped_back = wall_ms < self.last_wall_ms - Self::STEP_BACK_MS;
        self.last_wall_ms = wall_ms;
        self.last_stamp_ms = if stepped_back { wall_ms } else { wall_ms.max(self.last_stamp_ms + 1) };
        Timestamp::from_millisecond(self.last_stamp_ms).unwrap_or(wall)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_rise_unless_the_clock_steps_back() {
        let mut stamper = Stamper::default();
        let stamp = |wall_ms| stamper.stamp(Timestamp::from_millisecond(wall_ms).unwrap()).as_millisecond();
        assert_eq!([9000, 9000, 8990, 9500, 2000, 2000].map(stamp), [9000, 9001, 9002, 9500, 2000, 2001]);
    }
}
