//! Places the times of a wall clock in a zone, through the hours that daylight saving repeats and skips.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use crate::import::refusal::Refusal;

/// The abbreviations that have one meaning, by minutes from UTC. CST, IST and AST each have several.
const ABBREVIATIONS: [(i64, &[&str]); 20] = [
    (-600, &["HST"]),
    (-540, &["AKST"]),
    (-480, &["PST", "AKDT"]),
    (-420, &["MST", "PDT"]),
    (-360, &["MDT"]),
    (-300, &["EST", "CDT"]),
    (-240, &["EDT"]),
    (-180, &["ADT", "BRT"]),
    (0, &["WET"]),
    (60, &["CET", "MEZ", "BST", "WEST"]),
    (120, &["CEST", "MESZ", "EET", "SAST"]),
    (180, &["EEST", "MSK"]),
    (480, &["AWST", "HKT", "SGT"]),
    (540, &["JST", "KST"]),
    (570, &["ACST"]),
    (600, &["AEST"]),
    (630, &["ACDT"]),
    (660, &["AEDT"]),
    (720, &["NZST"]),
    (780, &["NZDT"]),
];
/// `CST` is North America's, as in RFC 5322, unless the zone is China's or is itself so called.
const CENTRAL: Offset = Offset::constant(-6);
const CHINA: Offset = Offset::constant(8);
/// Rows may be this far out of order without the clocks having gone back.
const JITTER_MS: i64 = 30_000;
/// Between rows that are this far apart, the same time twice is the repeated hour.
const SLOW_STEP_MS: i64 = 30 * 60_000;

/// A zone, and what the rows so far say about the repeated hour.
#[derive(Clone)]
pub(super) struct WallClock {
    zone: TimeZone,
    /// Whether the user or the file named the zone.
    is_named: bool,
    previous_ms: Option<i64>,
    /// The last step between rows that was not 0. It is negative where the newest row is first.
    step_ms: i64,
    /// The first row, while it is in the repeated hour and the rows have not shown in which pass.
    doubtful_start: Option<(DateTime, Offset, Offset)>,
    /// How many rows were in a repeated hour.
    pub repeated_rows: u64,
    /// Whether `CST` was taken for North America's without the zone saying so.
    pub has_assumed_central: bool,
}

impl WallClock {
    pub(super) fn new(named: Option<TimeZone>) -> Self {
        let is_named = named.is_some();
        let zone = named.unwrap_or_else(TimeZone::system);
        Self {
            zone,
            is_named,
            previous_ms: None,
            step_ms: 0,
            doubtful_start: None,
            repeated_rows: 0,
            has_assumed_central: false,
        }
    }

    pub(super) fn zone(&self) -> &TimeZone {
        &self.zone
    }

    pub(super) fn describe(&self) -> String {
        let name = crate::time_text::zone_name(&self.zone);
        if self.is_named { name } else { format!("{name}, this system's zone (see --timezone)") }
    }

    /// The instant of a time that is given as if it were in UTC.
    pub(super) fn place(
        &mut self,
        wall_ms: i64,
        abbreviation: Option<&str>,
        line: u64,
    ) -> Result<Option<i64>, Refusal> {
        let Ok(wall) = Timestamp::from_millisecond(wall_ms) else { return Ok(None) };
        let time = Offset::UTC.to_datetime(wall);
        let at = |offset: Offset| wall_ms - i64::from(offset.seconds()) * 1000;
        let offsets = self.zone.to_ambiguous_timestamp(time).offset();
        if let Some(name) = abbreviation {
            let candidates = match offsets {
                AmbiguousOffset::Unambiguous { offset } => [offset; 2],
                AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => [before, after],
            };
            if let Some(time_ms) = candidates.map(at).into_iter().find(|time_ms| self.is_called(*time_ms, name)) {
                return Ok(Some(time_ms));
            }
            if let Some(minutes) = fixed_minutes(name) {
                return Ok(Some(wall_ms - minutes * 60_000));
            }
            if name == "CST" && !(self.is_named && candidates.contains(&CHINA)) {
                self.has_assumed_central = true;
                return Ok(Some(at(CENTRAL)));
            }
            if !self.is_named {
                return Err(Refusal::ZoneName { line, name: name.into() });
            }
        }
        let time_ms = match offsets {
            AmbiguousOffset::Unambiguous { offset } => at(offset),
            AmbiguousOffset::Gap { before, .. } => {
                return Err(Refusal::SkippedTime { line, time, zone: crate::time_text::zone_name(&self.zone), before });
            }
            AmbiguousOffset::Fold { before, after } => {
                if self.previous_ms.is_none() {
                    self.doubtful_start = Some((time, before, after));
                }
                self.repeated_rows += 1;
                self.choose_pass(at(before), at(after))
            }
        };
        if let Some(previous_ms) = self.previous_ms.replace(time_ms).filter(|previous_ms| *previous_ms != time_ms) {
            self.step_ms = time_ms - previous_ms;
        }
        Ok(Some(time_ms))
    }

    /// Fails if the rows never showed in which of the repeated hours they began.
    pub(super) fn finish(&self) -> Result<(), Refusal> {
        match self.doubtful_start {
            Some((time, before, after)) => Err(Refusal::RepeatedTime { time, before, after }),
            None => Ok(()),
        }
    }

    /// The rows stay in the pass that they come to first, until their times jump back.
    fn choose_pass(&mut self, earlier_ms: i64, later_ms: i64) -> i64 {
        let Some(previous_ms) = self.previous_ms else { return earlier_ms };
        let is_newest_first = self.step_ms < 0 && previous_ms > earlier_ms && self.doubtful_start.is_none();
        let [near_ms, far_ms] = if is_newest_first { [later_ms, earlier_ms] } else { [earlier_ms, later_ms] };
        let advance_ms = if is_newest_first { previous_ms - near_ms } else { near_ms - previous_ms };
        let has_jumped_back = advance_ms < -JITTER_MS || (advance_ms == 0 && self.step_ms.abs() >= SLOW_STEP_MS);
        if !has_jumped_back {
            return near_ms;
        }
        self.doubtful_start = None;
        far_ms
    }

    fn is_called(&self, time_ms: i64, name: &str) -> bool {
        Timestamp::from_millisecond(time_ms).is_ok_and(|time| self.zone.to_offset_info(time).abbreviation() == name)
    }
}

/// The distance from UTC of an abbreviation that has only one.
pub(super) fn fixed_minutes(name: &str) -> Option<i64> {
    ABBREVIATIONS.iter().find(|(_, names)| names.contains(&name)).map(|(minutes, _)| *minutes)
}
