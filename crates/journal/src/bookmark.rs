//! What a destination remembers of the events that it has.

use serde::{Deserialize, Serialize};

use crate::record::Row;

/// When a run is forgotten, a backup from that time delivers its backlog again.
const MAX_RUNS: usize = 16_384;

/// How far the events of each run of a journal, and of its copies, have reached a destination.
///
/// A sink keeps it there, where it can be saved in one step with the events. A position alone would not do, since a
/// clone or a restored backup gives the same positions to other events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
    journal: u64,
    /// Only earlier releases read this, and they take a bookmark without it for damaged.
    run: u64,
    /// The position after the last event, which is all that earlier releases go by.
    position: u64,
    /// Each run's id with the position after its last event, the most recently read last.
    #[serde(default)]
    runs: Vec<(u64, u64)>,
}

impl Bookmark {
    /// Goes on from `saved`, if that is of this journal.
    pub(crate) fn resume(journal: u64, saved: Option<Self>) -> Self {
        let blank = Self { journal, run: 0, position: 0, runs: Vec::new() };
        let mut bookmark = saved.filter(|saved| saved.journal == journal).unwrap_or(blank);
        // An earlier release saved it. That release's events have the journal's id for their run.
        if bookmark.runs.is_empty() && bookmark.position > 0 {
            bookmark.runs.push((journal, bookmark.position));
        }
        bookmark.run = 0;
        bookmark
    }

    /// Whether the destination has all of `row`.
    pub(crate) fn has_passed(&self, row: &Row) -> bool {
        self.runs.iter().rev().any(|(run_id, end)| *run_id == row.run_id && *end >= row.end())
    }

    /// Moves past `row`. Returns the position before which the destination had the events of its run already.
    pub(crate) fn pass(&mut self, row: &Row) -> u64 {
        let known = self.runs.iter().rposition(|(run_id, _)| *run_id == row.run_id);
        let (_, delivered) = known.map(|index| self.runs.remove(index)).unwrap_or_default();
        if self.runs.len() >= MAX_RUNS {
            self.runs.remove(0);
        }
        self.runs.push((row.run_id, delivered.max(row.end())));
        self.position = row.end();
        delivered
    }
}
