//! Where a sink's data comes from.

use std::sync::Arc;
use std::time::Duration;

use packwatch_journal::codec::Run;
use packwatch_journal::{Bookmark, Entry, Journal, Position, Reader};
use packwatch_live::Component;
use tokio::time::{Instant, timeout_at};

use crate::policy::Policy;

/// The least time spent on filling a batch, so that a backlog goes out in full ones.
const MIN_FILL_TIME: Duration = Duration::from_millis(100);

/// One of [`Events`], [`Alarms`], [`LiveState`] and [`ParquetFiles`].
pub trait Feed: Cursor + Send {
    /// Which one.
    const KIND: FeedKind;
}

/// Tells the feeds apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is the name of its feed")]
pub enum FeedKind {
    Events,
    Alarms,
    LiveState,
    ParquetFiles,
}

impl FeedKind {
    /// Whether a sink with this feed is durable: the journal keeps its events until it has delivered them.
    pub fn holds_cursor(self) -> bool {
        matches!(self, Self::Events | Self::Alarms)
    }
}

/// The delivery loop's side of a feed. The crate does not export it. The defaults are those of a feed that never ends
/// and has no position.
pub trait Cursor {
    fn open(journal: &Journal, component: &Arc<Component>, policy: &Policy) -> Self;

    fn begin_fill(&mut self) {}

    /// Returns whether there is a batch to deliver.
    fn end_fill(&mut self) -> bool {
        true
    }

    /// Moves past all that was read.
    fn commit(&mut self, _and_sync: bool) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// Forgets what was read since the last commit.
    fn rewind(&mut self) {}

    /// Whether all is committed, and no more will come.
    fn is_drained(&self) -> bool {
        false
    }
}

/// Every event of the journal, in order.
pub type Events = JournalFeed<false>;

/// The journal's alarm events, in order. It keeps no other event in the journal.
pub type Alarms = JournalFeed<true>;

/// The feed of a sink that publishes the present state, and so has no backlog.
pub struct LiveState;

/// The feed of a sink that uploads the finished Parquet files. Retention spares those that it has not marked, and it
/// gets one more attempt at exit, when the last files are written.
pub struct ParquetFiles;

impl<const ONLY_ALARMS: bool> Feed for JournalFeed<ONLY_ALARMS> {
    const KIND: FeedKind = if ONLY_ALARMS { FeedKind::Alarms } else { FeedKind::Events };
}

impl Feed for LiveState {
    const KIND: FeedKind = FeedKind::LiveState;
}

impl Feed for ParquetFiles {
    const KIND: FeedKind = FeedKind::ParquetFiles;
}

impl Cursor for LiveState {
    fn open(_: &Journal, _: &Arc<Component>, _: &Policy) -> Self {
        Self
    }
}

impl Cursor for ParquetFiles {
    fn open(_: &Journal, _: &Arc<Component>, _: &Policy) -> Self {
        Self
    }
}

/// A sink's view of the journal. It can read, and cannot commit.
pub struct JournalFeed<const ONLY_ALARMS: bool> {
    reader: Reader,
    flush_interval: Duration,
    /// When the flush interval allows the next batch.
    flush_due: Instant,
    /// When the present batch goes, full or not. There is no such time while it waits for its first event.
    batch_due: Option<Instant>,
    /// The sink has named a time, and wants its turn then even without events.
    delivers_if_empty: bool,
    /// The position after what has been read and not committed.
    end: Option<Position>,
    has_ended: bool,
    /// `None` until the sink asks for it.
    committed_state: Option<Vec<u8>>,
    uncommitted_state: Option<Vec<u8>>,
}

impl<const ONLY_ALARMS: bool> JournalFeed<ONLY_ALARMS> {
    /// Waits for further events of the present batch. `None` once that is due, or the journal has ended.
    pub async fn next(&mut self, max_events: usize) -> Option<Vec<Entry>> {
        let read = match self.batch_due {
            Some(due) => timeout_at(due, self.reader.next(max_events)).await.ok()?,
            None => self.reader.next(max_events).await,
        };
        let Some(read) = read else {
            self.has_ended = true;
            return None;
        };
        self.end = Some(read.end);
        self.bring_forward(self.flush_due);
        Some(read.events)
    }

    /// Adds to `entries` until they are `max_events`, or due.
    pub async fn fill(&mut self, entries: &mut Vec<Entry>, max_events: usize) {
        while entries.len() < max_events
            && let Some(more) = self.next(max_events - entries.len()).await
        {
            entries.extend(more);
        }
    }

    /// Makes the present batch due by `time`, even if it is empty then, as for a heartbeat.
    pub fn due_by(&mut self, time: Instant) {
        self.delivers_if_empty = true;
        self.bring_forward(time);
    }

    /// Whether the collector is stopping, and every event has been read.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// The small value that was saved with the cursor; empty if there is none.
    pub async fn sink_state(&mut self) -> &[u8] {
        if self.committed_state.is_none() {
            self.committed_state = Some(self.reader.sink_state().await);
        }
        self.committed_state.as_deref().unwrap_or_default()
    }

    /// Has `state` saved in one transaction with the cursor, once the present batch is delivered.
    pub fn set_sink_state(&mut self, state: Vec<u8>) {
        self.uncommitted_state = Some(state);
    }

    /// See [`Journal::id`].
    pub fn journal_id(&self) -> u64 {
        self.reader.journal_id()
    }

    /// See [`Journal::run_id`].
    pub fn run_id(&self) -> u64 {
        self.reader.run_id()
    }

    /// See [`Journal::previous_run_id`].
    pub fn previous_run_id(&self) -> Option<u64> {
        self.reader.previous_run_id()
    }

    /// Whether an event was appended before this process started.
    pub fn is_of_earlier_run(&self, entry: &Entry) -> bool {
        self.reader.is_of_earlier_run(entry)
    }

    fn bring_forward(&mut self, time: Instant) {
        let time = time.max(Instant::now() + MIN_FILL_TIME);
        self.batch_due = Some(self.batch_due.map_or(time, |due| due.min(time)));
    }
}

/// For a sink whose batches are too large to hold decoded. Do not mix these with [`JournalFeed::next`].
impl Events {
    /// Lets `events` gather in the journal, but not beyond `time`. The batch is then delivered even if it is empty.
    pub async fn wait_for_backlog(&mut self, events: u64, time: Instant) {
        self.delivers_if_empty = true;
        self.has_ended = timeout_at(time, self.reader.backlog_of(events)).await == Ok(0);
    }

    /// See [`Reader::resume`].
    pub fn resume(&mut self, bookmark: Option<Bookmark>) {
        self.end = None;
        self.reader.resume(bookmark);
    }

    /// The bookmark after all that was read since [`Events::resume`]; `None` if that is nothing.
    pub fn bookmark(&self) -> Option<Bookmark> {
        self.end.map(|_| self.reader.bookmark().clone())
    }

    /// The next events that are there now, up to about `max_bytes` of memory.
    pub async fn next_runs(&mut self, max_bytes: usize) -> Option<Vec<Run>> {
        let read = self.reader.next_runs(max_bytes).await?;
        self.end = Some(read.end);
        Some(read.runs)
    }
}

impl<const ONLY_ALARMS: bool> Cursor for JournalFeed<ONLY_ALARMS> {
    fn open(journal: &Journal, component: &Arc<Component>, policy: &Policy) -> Self {
        let mut reader = if ONLY_ALARMS {
            journal.alarm_reader(component.id(), component.clone())
        } else {
            journal.reader(component.id(), component.clone())
        };
        if policy.takes_unsynced {
            reader.include_unsynced();
        }
        reader.set_batching_delay(policy.flush_interval);
        Self {
            reader,
            flush_interval: policy.flush_interval,
            flush_due: Instant::now(),
            batch_due: None,
            delivers_if_empty: false,
            end: None,
            has_ended: false,
            committed_state: None,
            uncommitted_state: None,
        }
    }

    fn begin_fill(&mut self) {
        self.batch_due = None;
        self.delivers_if_empty = false;
        if self.end.is_some() {
            self.bring_forward(self.flush_due);
        }
    }

    fn end_fill(&mut self) -> bool {
        self.flush_due = Instant::now() + self.flush_interval;
        self.end.is_some() || self.delivers_if_empty
    }

    async fn commit(&mut self, and_sync: bool) {
        let Some(end) = self.end.take() else { return };
        match self.uncommitted_state.take() {
            Some(state) => {
                self.committed_state = Some(state.clone());
                self.reader.commit_with(end, state).await;
            }
            None => self.reader.commit(end).await,
        }
        if and_sync {
            // The journal reports its own failures, and saves the cursor once it can.
            let _ = self.reader.commit_now(end).await;
        }
    }

    fn rewind(&mut self) {
        self.reader.rewind();
        self.end = None;
        self.has_ended = false;
        self.uncommitted_state = None;
    }

    fn is_drained(&self) -> bool {
        self.has_ended && self.end.is_none()
    }
}
