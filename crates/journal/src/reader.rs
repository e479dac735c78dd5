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
use crate::{Journal, JournalError};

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
    /// It never repeats in a journal. It rises by one from event to event, and by much more across a restart.
    pub sequence: u64,
    /// The event.
    pub event: Event,
}

/// Events that are still encoded, for a sink that takes many at once and sorts them by pack.
pub struct Runs {
    /// Those of one pack and kind are in order.
    pub runs: Vec<Run>,
    /// What to commit once they are delivered.
    pub end: Position,
}

/// A place between two events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(u64);

/// A position that a sink keeps at its destination, where it can be saved in one step with the events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bookmark {
    journal: u64,
    run: u64,
    position: Position,
}

impl Bookmark {
    /// The same journal's bookmark for another position.
    pub fn at(self, position: Position) -> Self {
        Self { position, ..self }
    }
}

impl Reader {
    pub(crate) fn new(journal: Journal, sink_id: &str, lane: Lane, component: Arc<Component>) -> Self {
        let reader = Self {
            progress: journal.shared().progress.subscribe(),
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
                match self.unpack(&rows, row).and_then(|unpacked| unpacked.events()) {
                    Ok(events) => {
                        self.ready.reserve(events.len());
                        for (event, index) in events.into_iter().zip(skipped..) {
                            let entry = Entry { sequence: row.sequence + index, event };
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
        while bytes < max_bytes && self.fetched < self.end(&self.progress.borrow().clone()) {
            let Some(rows) = self.fetch(MAX_EVENTS).await else { break };
            for row in &rows.rows {
                match self.unpack(&rows, row) {
                    Ok(unpacked) => {
                        bytes += unpacked.size();
                        runs.extend(unpacked.into_runs());
                    }
                    Err(error) => self.undecodable(row, error),
                }
            }
            self.fetched = rows.end;
        }
        (!runs.is_empty()).then_some(Runs { runs, end: Position(self.fetched) })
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

    /// Goes back to the cursor, after moving that up to `bookmark` if it is one of this journal. Returns a bookmark for
    /// where it is then, which should replace the old one; `None` if the journal is closed.
    pub async fn resume(&mut self, bookmark: Option<Bookmark>) -> Option<Bookmark> {
        let journal = self.journal_id();
        self.rewind();
        let resume = move |writer: &mut Writer, sink: &str| {
            let (run, first_of_run) = writer.run_start();
            let delivered = match bookmark.filter(|bookmark| bookmark.journal == journal) {
                Some(bookmark) if bookmark.run == run => bookmark.position.0,
                // A journal that lost its tail, or came from a backup, gives the later positions to new events.
                Some(bookmark) => bookmark.position.0.min(first_of_run),
                None => 0,
            };
            Bookmark { journal, run, position: Position(writer.advance(sink, delivered, None)) }
        };
        let bookmark = self.ask(resume).await?;
        self.fetched = bookmark.position.0;
        Some(bookmark)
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

    fn unpack(&mut self, rows: &Rows, row: &Row) -> Result<Unpacked, DecodeError> {
        let mut unpacked = self.unpacker.unpack(&row.batch)?;
        unpacked.skip(rows.start.saturating_sub(row.first) as usize);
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
