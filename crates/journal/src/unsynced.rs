//! The events that have been accepted and are not on disk yet.

use std::collections::VecDeque;
use std::ops::Range;

use packwatch_model::{Event, Kind};

use crate::clock::Era;
use crate::codec::{EncodeError, Encoder};
use crate::record::{Lane, PerLane, Row};
use crate::state::Head;

/// About four hours of four packs at 1 Hz.
pub(crate) const MAX_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(crate) struct Unsynced {
    run_id: u64,
    open: Encoder,
    alarm: Encoder,
    rows: PerLane<VecDeque<Row>>,
    /// The sequence numbers of events that are never dropped.
    kept: Vec<Range<u64>>,
    bytes: usize,
}

impl Unsynced {
    pub(crate) fn new(run_id: u64) -> Self {
        Self { run_id, ..Self::default() }
    }

    /// Gives the event the next sequence number. Its position counts in `head` once its row is closed.
    pub(crate) fn push(&mut self, head: &mut Head, era: Era, event: &Event) -> Result<(), EncodeError> {
        self.open.push_in(era, event)?;
        if event.body.kind() == Kind::Alarm {
            self.alarm.push_in(era, event)?;
            let batch = self.alarm.finish();
            self.add_row(head, Lane::Alarms, head.sequence, 1, batch);
        }
        head.sequence += 1;
        if self.open.is_full() {
            self.close_row(head);
        }
        Ok(())
    }

    pub(crate) fn keep(&mut self, sequences: Range<u64>) {
        self.kept.push(sequences);
    }

    pub(crate) fn close_row(&mut self, head: &mut Head) {
        let count = self.open.len() as u16;
        if count > 0 {
            let batch = self.open.finish();
            self.add_row(head, Lane::Events, head.sequence - u64::from(count), count, batch);
        }
    }

    /// The row that is being filled, as it would be if it were closed now.
    pub(crate) fn open_row(&mut self, head: &Head) -> Option<Row> {
        let count = self.open.len() as u16;
        (count > 0).then(|| Row {
            run_id: self.run_id,
            first: head.end[Lane::Events],
            sequence: head.sequence - u64::from(count),
            count,
            batch: self.open.batch().into(),
        })
    }

    pub(crate) fn rows(&self, lane: Lane) -> impl Iterator<Item = &Row> {
        self.rows[lane].iter()
    }

    pub(crate) fn events(&self) -> u64 {
        self.rows(Lane::Events).map(|row| u64::from(row.count)).sum()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn saved(&mut self) {
        self.rows = PerLane::default();
        self.kept.clear();
        self.bytes = 0;
    }

    /// Drops the oldest row if there are too many. The copies of alarms go last.
    pub(crate) fn drop_excess(&mut self) -> Option<(Lane, Row)> {
        if self.bytes <= MAX_BYTES {
            return None;
        }
        let may_go = |row: &Row| {
            self.kept.iter().all(|kept| kept.end <= row.sequence || row.sequence + u64::from(row.count) <= kept.start)
        };
        let (lane, index) = Lane::ALL.into_iter().find_map(|lane| Some((lane, self.rows(lane).position(may_go)?)))?;
        let row = self.rows[lane].remove(index)?;
        self.bytes -= size(&row);
        Some((lane, row))
    }

    fn add_row(&mut self, head: &mut Head, lane: Lane, sequence: u64, count: u16, batch: Vec<u8>) {
        let row = Row { run_id: self.run_id, first: head.end[lane], sequence, count, batch: batch.into() };
        head.end[lane] = row.end();
        self.bytes += size(&row);
        self.rows[lane].push_back(row);
    }
}

fn size(row: &Row) -> usize {
    size_of::<Row>() + row.batch.len()
}
