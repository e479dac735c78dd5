use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use packwatch_live::Component;
use packwatch_model::Event;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::codec::{DecodeError, MAX_EVENTS, Run, Unpacked, Unpacker};
use crate::inbox::Progress;
use crate::record::{Lane, Row};
use crate::writer::{Request, Rows, Writer};
use crate::{Bookmark, Journal, JournalError};

/// How soon to ask again for rows that could not be read.
const RETRY_DELAY: Duration = Duration::from_millis(250);

/// One sink's way through the journal. It starts at the sink's cursor, and keeps the backlog of its component up to date.
pub struct Reader {
    journal: Journal,
    sink: Arc<str>,
    lane: Lane,
    component: Arc<Component>,
    progress: watch::Receiver<Progress>,
    include_unsynced: bool,
    /// Where the next fetch begins, or else at the cursor.
    fetched: u64,
    /// Fetched and not yet returned, each with the position after it.
    ready: VecDeque<(Entry, Position)>,
    unpacker: Unpacker,
    bookmark: Bookmark,
}

/// Events in the order in which they were appended.
#[derive(Debug)]
pub struct Batch {
    /// At least one event.
    pub events: Vec<Entry>,
    /// What to commit once they are delivered.
    pub end: Position,
}

/// An event in the journal.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// The [run](Journal::run_id) that appended it. With `sequence`, this names the event in all copies of a journal.
    pub run_id: u64,
    /// It never repeats in a journal. It rises by one from event to event, and by much more across a restart.
    pub sequence: u64,
    /// The event.
    pub event: Event,
}

/// Events that are still encoded, for a sink that takes many at once and sorts them by pack.
pub struct Runs {
    /// Those of one pack and kind are in order. There are none if the destination has them all.
    pub runs: Vec<Run>,
    /// What to commit once they are delivered.
    pub end: Position,
}

/// A place between two events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(u64);

impl Reader {
    pub(crate) fn new(journal: Journal, sink_id: &str, lane: Lane, component: Arc<Component>) -> Self {
        let reader = Self {
            progress: journal.shared().progress.subscribe(),
            bookmark: Bookmark::resume(journal.id(), None),
            journal,
            sink: sink_id.into(),
            lane,
            component: component.clone(),
            include_unsynced: false,
            fetched: 0,
            ready: VecDeque::new(),
            unpacker: Unpacker::default(),
        };
        reader.tell(move |writer, sink| writer.attach(sink, lane, &component));
        reader
    }

    /// See [`Journal::id`].
    pub fn journal_id(&self) -> u64 {
        self.journal.id()
    }

    /// See [`Journal::run_id`].
    pub fn run_id(&self) -> u64 {
        self.journal.run_id()
    }

    /// See [`Journal::previous_run_id`].
    pub fn previous_run_id(&self) -> Option<u64> {
        self.journal.previous_run_id()
    }

    /// Whether an event was appended before this process started.
    pub fn is_of_earlier_run(&self, entry: &Entry) -> bool {
        entry.sequence < self.journal.first_sequence()
    }

    /// While the disk fails, also read the events that wait in memory. It suits a destination that takes no harm from
    /// events that a crash then erases from the journal.
    pub fn include_unsynced(&mut self) {
        self.include_unsynced = true;
    }

    /// Says that the sink lets events wait this long on purpose, so that they do not count as overdue.
    pub fn set_batching_delay(&self, batching_delay: Duration) {
        self.tell(move |writer, sink| writer.set_batching_delay(sink, batching_delay));
    }

    /// Waits for the next events. `None` once the journal is sealed and all have been read. It is cancel-safe.
    pub async fn next(&mut self, max_events: usize) -> Option<Batch> {
        let max_events = max_events.max(1);
        while self.ready.is_empty() {
            if self.backlog_of(1).await == 0 {
                return None;
            }
            let rows = self.fetch(max_events).await?;
            for row in &rows.rows {
                let skipped = rows.start.saturating_sub(row.first);
                match self.unpack(&rows, row, rows.start).and_then(|unpacked| unpacked.events()) {
                    Ok(events) => {
                        self.ready.reserve(events.len());
                        for (event, index) in events.into_iter().zip(skipped..) {
                            let entry = Entry { run_id: row.run_id, sequence: row.sequence + index, event };
                            self.ready.push_back((entry, Position(row.first + index + 1)));
                        }
                    }
                    Err(error) => self.undecodable(row, error),
                }
            }
            self.fetched = rows.end;
        }
        let count = max_events.min(self.ready.len());
        let end = self.ready[count - 1].1;
        Some(Batch { events: self.ready.drain(..count).map(|(entry, _)| entry).collect(), end })
    }

    /// The next events that are there now, up to about `max_bytes` of memory. Do not mix it with [`Reader::next`].
    pub async fn next_runs(&mut self, max_bytes: usize) -> Option<Runs> {
        let mut runs = Vec::new();
        let mut bytes = 0;
        let mut has_read = false;
        while bytes < max_bytes && self.fetched < self.end(&self.progress.borrow().clone()) {
            let Some(rows) = self.fetch(MAX_EVENTS).await else { break };
            for row in &rows.rows {
                has_read = true;
                let start = self.bookmark.pass(row).max(rows.start);
                if start >= row.end() {
                    continue;
                }
                match self.unpack(&rows, row, start) {
                    Ok(unpacked) => {
                        bytes += unpacked.size();
                        runs.extend(unpacked.into_runs());
                    }
                    Err(error) => self.undecodable(row, error),
                }
            }
            self.fetched = rows.end;
        }
        has_read.then_some(Runs { runs, end: Position(self.fetched) })
    }

    /// Waits until `events` are unread, or enough to take half of the journal, or until it is sealed. Returns how many
    /// are unread. It is cancel-safe.
    pub async fn backlog_of(&mut self, events: u64) -> u64 {
        let mut progress = self.progress.clone();
        let unread = |progress: &Progress| self.end(progress).saturating_sub(self.fetched);
        let is_enough =
            |progress: &Progress| progress.is_final || unread(progress) >= events.min(progress.capacity / 2).max(1);
        progress.wait_for(is_enough).await.map_or(0, |progress| unread(&progress))
    }

    /// Says that everything before `end` has been delivered. It is saved with the next sync.
    pub async fn commit(&mut self, end: Position) {
        self.ask(move |writer, sink| writer.advance(sink, end.0, None)).await;
    }

    /// Like [`Reader::commit`], and saves a small value of the sink's own in the same transaction.
    pub async fn commit_with(&mut self, end: Position, sink_state: Vec<u8>) {
        self.ask(move |writer, sink| writer.advance(sink, end.0, Some(sink_state))).await;
    }

    /// Like [`Reader::commit`], and syncs at once.
    pub async fn commit_now(&mut self, end: Position) -> Result<(), JournalError> {
        self.commit(end).await;
        self.journal.shared().sync().await
    }

    /// The value that was last given to [`Reader::commit_with`]; empty if there is none.
    pub async fn sink_state(&self) -> Vec<u8> {
        self.ask(|writer, sink| writer.sink_state(sink)).await.unwrap_or_default()
    }

    /// Goes back to the cursor, and says that nothing read since can have reached the destination. So if the clock
    /// steps before they are read again, those events get the corrected time.
    pub fn rewind(&mut self) {
        self.ready.clear();
        self.fetched = 0;
        self.tell(|writer, sink| writer.rewind(sink));
    }

    /// Goes back to the cursor. From there [`Reader::next_runs`] leaves out what `bookmark` says the destination has.
    pub fn resume(&mut self, bookmark: Option<Bookmark>) {
        self.rewind();
        self.bookmark = Bookmark::resume(self.journal_id(), bookmark);
    }

    /// What should replace the old bookmark once all that [`Reader::next_runs`] has returned is delivered.
    pub fn bookmark(&self) -> &Bookmark {
        &self.bookmark
    }

    fn end(&self, progress: &Progress) -> u64 {
        if self.include_unsynced { progress.kept[self.lane] } else { progress.synced[self.lane] }
    }

    /// `None` if the journal is closed.
    async fn fetch(&self, max_events: usize) -> Option<Rows> {
        loop {
            let request = Request {
                sink: self.sink.clone(),
                position: self.fetched,
                max_events,
                include_unsynced: self.include_unsynced,
            };
            match self.ask(move |writer, _| writer.read(&request)).await? {
                Some(rows) => return Some(rows),
                None => tokio::time::sleep(RETRY_DELAY).await,
            }
        }
    }

    /// The events of `row` from the position `start` on.
    fn unpack(&mut self, rows: &Rows, row: &Row, start: u64) -> Result<Unpacked, DecodeError> {
        let mut unpacked = self.unpacker.unpack(&row.batch)?;
        unpacked.skip(start.saturating_sub(row.first) as usize);
        if self.lane == Lane::Events {
            unpacked.shift(|era| rows.corrections.shift_ms(&self.sink, row, era));
        }
        Ok(unpacked)
    }

    fn undecodable(&self, row: &Row, error: DecodeError) {
        self.component.failed(format_args!("skipped {} events in the journal: {error}", row.count));
        self.component.lost("undecodable", row.count.into());
    }

    fn tell(&self, work: impl FnOnce(&mut Writer, &str) + Send + 'static) {
        let sink = self.sink.clone();
        self.journal.shared().tell(move |writer| work(writer, &sink));
    }

    fn ask<T: Send + 'static, F: FnOnce(&mut Writer, &str) -> T + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Option<T>> + use<T, F> {
        let journal = self.journal.clone();
        let sink = self.sink.clone();
        async move { journal.shared().ask(move |writer| work(writer, &sink)).await }
    }
}
