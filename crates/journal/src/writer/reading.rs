//! What the writer does for readers.

use std::sync::Arc;
use std::time::Duration;

use packwatch_live::Component;

use super::Writer;
use crate::corrections::Corrections;
use crate::record::{Lane, Row};
use crate::state::SINK_STATE;

/// Keeps one read from holding up a sync.
const MAX_READ_BYTES: usize = 256 << 10;

pub(crate) struct Request {
    pub(crate) sink: Arc<str>,
    /// Where the reader has got to; never before the sink's cursor, whatever this says.
    pub(crate) position: u64,
    pub(crate) max_events: usize,
    pub(crate) include_unsynced: bool,
}

pub(crate) struct Rows {
    /// The first event that is wanted, which can lie inside the first row.
    pub(crate) start: u64,
    pub(crate) rows: Vec<Row>,
    /// Where the next read begins.
    pub(crate) end: u64,
    pub(crate) corrections: Arc<Corrections>,
}

impl Writer {
    pub(crate) fn attach(&mut self, sink: &str, lane: Lane, component: &Arc<Component>) {
        self.cursors.attach(sink, lane, component, &self.head);
        self.save_soon();
    }

    /// `None` if the rows cannot be had just now.
    pub(crate) fn read(&mut self, request: &Request) -> Option<Rows> {
        let cursor = self.cursors.get(&request.sink)?;
        let lane = cursor.lane;
        let start = request.position.max(cursor.position);
        // A corrected time must not go out before it is certain to be the same after a crash.
        if self.has_unsaved_correction && !request.include_unsynced {
            return None;
        }
        let mut rows = Vec::new();
        let mut bytes = 0;
        let mut has_room = true;
        let mut take = |row: Row| {
            bytes += row.batch.len();
            has_room = bytes < MAX_READ_BYTES && row.end() - start < request.max_events as u64;
            rows.push(row);
            has_room
        };
        let mut end = self.synced[lane];
        let mut wants_more = true;
        if start < end {
            // A commit that failed may have left later rows behind.
            let read = self.disk.read(lane, start, |row| {
                if row.end() > end {
                    return false;
                }
                wants_more = take(row);
                wants_more
            });
            if let Err(error) = read {
                self.health.unreadable(&error, self.disk.is_damaged());
                return None;
            }
        }
        if wants_more && request.include_unsynced && self.health.is_failing() {
            end = self.head.end[lane];
            for row in self.unsynced.rows(lane).filter(|row| row.end() > start) {
                if !take(row.clone()) {
                    break;
                }
            }
        }
        let end = rows.last().filter(|_| !has_room).map_or(end.max(start), Row::end);

        // Each gap is counted once, however often the rows around it are read.
        let mut expected = start.max(cursor.counted);
        for (first, end) in rows.iter().map(|row| (row.first, row.end())).chain([(end, end)]) {
            if first > expected {
                cursor.missed(first - expected, self.health.component());
            }
            expected = expected.max(end);
        }
        cursor.counted = expected;
        cursor.handed_out = cursor.handed_out.max(end);
        if rows.is_empty() && start == cursor.position {
            cursor.advance(end);
        }
        Some(Rows { start, rows, end, corrections: self.corrections.clone() })
    }

    pub(crate) fn advance(&mut self, sink: &str, position: u64, sink_state: Option<Vec<u8>>) {
        let Some(cursor) = self.cursors.get(sink) else { return };
        cursor.advance(position.min(self.head.end[cursor.lane]));
        if sink_state.is_some() {
            self.state.set(&format!("{SINK_STATE}{sink}"), sink_state);
        }
        self.save_soon();
        self.publish(false);
    }

    pub(crate) fn sink_state(&self, sink: &str) -> Vec<u8> {
        self.state.get(&format!("{SINK_STATE}{sink}")).unwrap_or_default().to_vec()
    }

    pub(crate) fn rewind(&mut self, sink: &str) {
        if let Some(cursor) = self.cursors.get(sink) {
            cursor.handed_out = cursor.handed_out_earlier.max(cursor.position);
        }
    }

    pub(crate) fn set_batching_delay(&mut self, sink: &str, batching_delay: Duration) {
        if let Some(cursor) = self.cursors.get(sink) {
            cursor.batching_delay = batching_delay;
        }
    }
}
