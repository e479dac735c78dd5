use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use packwatch_live::{Component, Live, Role};
use packwatch_model::{Event, PackId, Totals};
use tokio::sync::watch;

use crate::clock::{ClockStep, Era, Kernel, TimeSource};
use crate::error::Fault;
use crate::inbox::{MAX_EVENTS, ROOMY_EVENTS, Shared, WAKE_EVENTS};
use crate::record::Lane;
use crate::writer::Writer;
use crate::{JournalConfig, JournalError, OtherSinks, Reader};

/// A handle to the journal. When the last one and the last reader are dropped, the journal closes in the background.
#[derive(Clone)]
pub struct Journal(Arc<Handle>);

struct Handle {
    id: u64,
    run_id: u64,
    previous_run_id: Option<u64>,
    first_sequence: u64,
    shared: Arc<Shared<Writer>>,
    /// Its sender is dropped once the writer has closed the files.
    running: watch::Receiver<()>,
}

/// When an event is synced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// Within `sync_interval`.
    Batched,
    /// At once, with everything before it.
    Now,
}

impl Journal {
    /// The name of its thread. If that panics, nothing is saved from then on, so the process should exit.
    pub const THREAD_NAME: &str = "journal";

    /// Opens or creates the journal in `data_dir`.
    ///
    /// A disk that is full or read-only and a journal that is damaged are no errors: they raise an alarm.
    pub fn open(data_dir: &Path, config: &JournalConfig, live: Arc<Live>) -> Result<Self, JournalError> {
        Self::open_with_clock(data_dir, config, live, Box::new(Kernel))
    }

    pub(crate) fn open_with_clock(
        data_dir: &Path,
        config: &JournalConfig,
        live: Arc<Live>,
        clock: Box<dyn TimeSource>,
    ) -> Result<Self, JournalError> {
        config.validate()?;
        let writer = Writer::open(data_dir, config, live.component(Role::Core, "journal"), clock)?;
        let (is_running, running) = watch::channel(());
        let handle = Handle {
            id: writer.journal_id(),
            run_id: writer.run_id(),
            previous_run_id: writer.last_run_id(),
            first_sequence: writer.next_sequence(),
            shared: writer.shared(),
            running,
        };
        let thread = std::thread::Builder::new().name(Self::THREAD_NAME.into()).spawn(move || {
            writer.run();
            drop(is_running);
        });
        thread.map_err(|error| Fault::from(error).at(data_dir))?;
        Ok(Self(Arc::new(handle)))
    }

    /// A random number that was chosen when the journal was made. Its clones and backups have the same.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// A random number that was chosen when the journal was opened. The events that are appended now keep it.
    pub fn run_id(&self) -> u64 {
        self.0.run_id
    }

    /// The id of the collector's run before this one. A run that never calls [`Journal::keep_for`] does not count.
    pub fn previous_run_id(&self) -> Option<u64> {
        self.0.previous_run_id
    }

    /// Events with a lower sequence number are from an earlier run.
    pub(crate) fn first_sequence(&self) -> u64 {
        self.0.first_sequence
    }

    /// Adds an event that was just stamped by this machine's clock. It never blocks.
    pub fn append(&self, event: Arc<Event>, urgency: Urgency) {
        self.push(event, urgency, true);
    }

    /// Like [`Journal::append`], for an event from a replay or another site, whose time no clock step here corrects.
    pub fn append_foreign(&self, event: Arc<Event>, urgency: Urgency) {
        self.push(event, urgency, false);
    }

    /// Adds foreign events and the states that account for them, to be saved whole or not at all. A failing disk never
    /// pushes them out of memory, so the caller must wait for [`Journal::synced`] before it adds many more.
    pub fn append_all(&self, events: Vec<Arc<Event>>, states: Vec<(String, Option<Vec<u8>>)>) {
        let _group = self.atomic_group();
        self.shared().inbox.lock().work.must_keep |= !events.is_empty();
        for event in events {
            self.append_foreign(event, Urgency::Batched);
        }
        for (key, value) in states {
            self.set_state(&key, value);
        }
    }

    /// Until the guard is dropped no sync begins, so whatever is added meanwhile is saved whole or not at all.
    pub fn atomic_group(&self) -> impl Sized + '_ {
        self.shared().atomic_group.read_recursive()
    }

    /// Waits until a fast producer may append more without loss.
    pub async fn room(&self) {
        let has_room = || {
            let inbox = self.shared().inbox.lock();
            inbox.is_sealed || (inbox.has_room && inbox.work.events.len() < ROOMY_EVENTS)
        };
        while !has_room() {
            let emptied = self.shared().emptied.notified();
            if !has_room() {
                emptied.await;
            }
        }
    }

    /// Syncs now, and resolves once everything that was added so far is on disk.
    ///
    /// It fails while the disk does, once after events were dropped on their way there, and
    /// for good after one came when the journal was sealed.
    pub async fn synced(&self) -> Result<(), JournalError> {
        self.shared().sync().await?;
        if self.shared().inbox.lock().has_refused { Err(JournalError::Closed) } else { Ok(()) }
    }

    /// Adds to a pack's totals. They count once they are saved, so that no crash makes them fall.
    pub fn add_totals(&self, id: &PackId, more: Totals) {
        let Totals { charged_ah, discharged_ah, charged_wh, discharged_wh } = more;
        if [charged_ah, discharged_ah, charged_wh, discharged_wh].iter().all(|more| (0.0..f64::INFINITY).contains(more))
        {
            let mut inbox = self.shared().inbox.lock();
            let totals = &mut inbox.work_to_sync().totals;
            match totals.get_mut(id) {
                Some(totals) => *totals += more,
                None => {
                    totals.insert(id.clone(), more);
                }
            }
        }
    }

    /// A pack's totals as they were last saved.
    pub fn totals(&self, id: &PackId) -> Option<Totals> {
        self.shared().totals.lock().get(id).copied()
    }

    /// The totals that have been saved anew since the last call.
    pub fn take_changed_totals(&self) -> HashMap<PackId, Totals> {
        std::mem::take(&mut self.shared().changed_totals.lock())
    }

    /// Sets or removes a small value. It is saved with the events that were appended before it, or after them.
    pub fn set_state(&self, key: &str, value: Option<Vec<u8>>) {
        let mut inbox = self.shared().inbox.lock();
        // It may account for an event that was refused.
        if inbox.has_refused {
            return;
        }
        match value.clone() {
            Some(value) => inbox.values.insert(key.to_owned(), value),
            None => inbox.values.remove(key),
        };
        inbox.work_to_sync().values.insert(key.to_owned(), value);
    }

    /// The values whose key starts with `prefix`, with their whole keys.
    pub fn states(&self, prefix: &str) -> Vec<(String, Vec<u8>)> {
        let inbox = self.shared().inbox.lock();
        let values = inbox.values.range(prefix.to_owned()..).take_while(|(key, _)| key.starts_with(prefix));
        values.map(|(key, value)| (key.clone(), value.clone())).collect()
    }

    /// The steps of the wall clock since the last call, for the caller to record as events.
    pub fn clock_steps(&self) -> Vec<ClockStep> {
        let mut inbox = self.shared().inbox.lock();
        inbox.poll_clock();
        std::mem::take(&mut inbox.unrecorded_steps)
    }

    /// Names the durable sinks. Until the first call, every event is kept.
    pub fn keep_for(&self, sink_ids: impl IntoIterator<Item = impl AsRef<str>>, others: OtherSinks) {
        let sinks = sink_ids.into_iter().map(|id| id.as_ref().to_owned()).collect();
        self.shared().tell(move |writer| writer.keep_for(sinks, others));
    }

    /// Reads every event that a sink has not committed. A sink has one reader at a time.
    pub fn reader(&self, sink_id: &str, component: Arc<Component>) -> Reader {
        Reader::new(self.clone(), sink_id, Lane::Events, component)
    }

    /// Like [`Journal::reader`], for alarms alone. It keeps no other event in the journal, and gets its alarms even
    /// while the disk fails.
    pub fn alarm_reader(&self, sink_id: &str, component: Arc<Component>) -> Reader {
        let mut reader = Reader::new(self.clone(), sink_id, Lane::Alarms, component);
        reader.include_unsynced();
        reader
    }

    /// Takes no more events, syncs, and lets readers end once they have read everything.
    pub fn seal(&self) {
        self.shared().seal(false);
    }

    /// Saves the cursors and whatever else is left, and releases `data_dir`.
    pub async fn close(&self) {
        self.shared().seal(true);
        // Nothing is ever sent: this returns when the sender is dropped.
        let _ = self.0.running.clone().changed().await;
    }

    pub(crate) fn shared(&self) -> &Shared<Writer> {
        &self.0.shared
    }

    fn push(&self, event: Arc<Event>, urgency: Urgency, has_our_time: bool) {
        let mut inbox = self.shared().inbox.lock();
        let limit = if urgency == Urgency::Now { 2 * MAX_EVENTS } else { MAX_EVENTS };
        if inbox.is_sealed {
            inbox.has_refused = true;
            return;
        }
        if inbox.work.events.len() >= limit {
            inbox.work.dropped += 1;
            return;
        }
        let mut era = Era::TRUSTED;
        if has_our_time {
            inbox.poll_clock();
            era = inbox.clock.era_of(event.time);
        }
        let work = inbox.work_to_sync();
        work.events.push((era, event));
        work.is_urgent |= urgency == Urgency::Now;
        if work.is_urgent || work.events.len() == WAKE_EVENTS {
            self.shared().wake.notify_one();
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.shared.seal(true);
    }
}
