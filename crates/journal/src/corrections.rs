//! What clock steps mean for events that are already in the journal.
//!
//! Rows are never rewritten. A correction is applied as a row is read, and only for the sinks that had not been given
//! that row before the step: to InfluxDB, the same reading at another time would be a second reading.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::clock::Era;
use crate::codec::MAX_EVENTS;
use crate::record::Row;

/// A clock that steps more often than this during one backlog is beyond help.
const MAX_CORRECTIONS: usize = 64;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Corrections(Vec<Correction>);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Correction {
    pub(crate) eras: RangeInclusive<Era>,
    pub(crate) shift_ms: i64,
    /// For each sink, the position up to which it may have delivered the uncorrected times.
    pub(crate) handed_out: BTreeMap<String, u64>,
    /// The end of the journal at the time of the step.
    pub(crate) end: u64,
}

impl Corrections {
    pub(crate) fn add(&mut self, correction: Correction) {
        if self.0.len() >= MAX_CORRECTIONS {
            self.0.remove(0);
        }
        self.0.push(correction);
    }

    /// Forgets those that concern no event from `floor` on, allowing for stragglers. Returns whether there were any.
    pub(crate) fn forget_before(&mut self, floor: u64) -> bool {
        self.0.extract_if(.., |correction| correction.end + (MAX_EVENTS as u64) < floor).count() > 0
    }

    /// By how much the times of `era` move for a sink that has not been given them.
    pub(crate) fn whole_shift_ms(&self, era: Era) -> i64 {
        self.0.iter().filter(|correction| correction.eras.contains(&era)).map(|correction| correction.shift_ms).sum()
    }

    /// By how much the times of `era` in `row` move for `sink`.
    pub(crate) fn shift_ms(&self, sink: &str, row: &Row, era: Era) -> i64 {
        let is_new_to_sink =
            |correction: &&Correction| correction.handed_out.get(sink).is_none_or(|end| row.end() > *end);
        let corrections = self.0.iter().filter(|correction| correction.eras.contains(&era)).filter(is_new_to_sink);
        corrections.map(|correction| correction.shift_ms).sum()
    }
}
