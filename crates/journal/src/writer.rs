//! The thread that owns the disk.

mod copy;
mod health;
mod reading;
mod rename;
mod tail;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use copy::{CopyReader, CopyWriter};
use health::WriterHealth;
use packwatch_live::Component;
use packwatch_model::{PackId, Totals};
use parking_lot::Mutex;
pub(crate) use reading::{Request, Rows};
pub use tail::LiveTail;
use tokio::sync::oneshot;

use crate::clock::{ClockStep, ClockWatch, TimeSource};
use crate::corrections::{Correction, Corrections};
use crate::cursors::{Cursors, OtherSinks};
use crate::database::{Changes, Usage};
use crate::disk::Disk;
use crate::inbox::{Inbox, Progress, Shared, Work};
use crate::record::{Lane, PerLane};
use crate::state::{CORRECTIONS, HEAD, Head, LAST_RUN, State, VALUE};
use crate::unsynced::{self, Unsynced};
use crate::{JournalConfig, JournalError};

/// Each start skips at least this many sequence numbers, in case the last run gave out some that were never saved.
const SEQUENCE_JUMP: u64 = 1 << 24;
/// Delivered events are deleted this many at a time, because deleting a few would add pages to every sync.
const DELETE_STEP: u64 = 4096;
/// How long the events of a sink that has left the configuration are kept, in case that was a mistake.
const ABSENT_SINK_KEPT: Duration = Duration::from_secs(7 * 24 * 3600);
/// A fast producer's events are synced early, once they take this much.
const MAX_SYNC_BYTES: u64 = 1 << 20;

pub(crate) struct Writer {
    shared: Arc<Shared<Self>>,
    config: JournalConfig,
    id: u64,
    disk: Disk,
    health: WriterHealth,
    /// Tells this run from every other, also of a copy of the journal.
    run_id: u64,
    /// The wall clock when the present work was taken.
    wall_ms: i64,
    head: Head,
    synced: PerLane<u64>,
    usage: Usage,
    state: State,
    unsynced: Unsynced,
    cursors: Cursors,
    corrections: Arc<Corrections>,
    has_unsaved_correction: bool,
    unshown_totals: HashMap<PackId, Totals>,
    /// When the oldest thing that is not saved came.
    unsaved_since: Option<Instant>,
    last_sync_took: Duration,
    waiters: Vec<oneshot::Sender<Result<(), JournalError>>>,
}

impl Writer {
    pub(crate) fn open(
        data_dir: &Path,
        config: &JournalConfig,
        component: Arc<Component>,
        clock: Box<dyn TimeSource>,
    ) -> Result<Self, JournalError> {
        let (disk, snapshot) = Disk::open(data_dir)?;
        let id = snapshot.id.unwrap_or_else(random_id);
        let run_id = random_id();
        let (mut head, state) = snapshot.into_parts();
        // The clock helps a journal that was restored from a backup past the numbers that it gave out after that.
        head.sequence = (head.sequence + SEQUENCE_JUMP).max(clock.read().wall_ms.max(0).cast_unsigned() * 1000);
        let inbox = Inbox {
            work: Work { is_urgent: true, ..Work::default() },
            calls: Vec::new(),
            values: state.under(VALUE).map(|(key, value)| (key.to_owned(), value.to_vec())).collect(),
            clock: ClockWatch::new(clock, head.sequence),
            unrecorded_steps: Vec::new(),
            has_room: true,
            is_sealed: false,
            has_refused: false,
            is_closed: false,
        };
        let shared = Shared {
            inbox: Mutex::new(inbox),
            wake: Default::default(),
            atomic_group: Default::default(),
            changed_totals: Default::default(),
            totals: Mutex::new(state.totals().collect()),
            progress: Default::default(),
            emptied: Default::default(),
        };
        let mut writer = Self {
            shared: Arc::new(shared),
            health: WriterHealth::new(component),
            config: config.clone(),
            id,
            disk,
            run_id,
            wall_ms: 0,
            head,
            synced: head.end,
            usage: Usage::default(),
            unsynced: Unsynced::new(run_id),
            cursors: Cursors::load(&state, &head),
            corrections: Arc::new(state.json(CORRECTIONS).unwrap_or_default()),
            state,
            has_unsaved_correction: false,
            unshown_totals: HashMap::new(),
            unsaved_since: None,
            last_sync_took: Duration::ZERO,
            waiters: Vec::new(),
        };
        writer.publish(false);
        Ok(writer)
    }

    pub(crate) fn journal_id(&self) -> u64 {
        self.id
    }

    pub(crate) fn run_id(&self) -> u64 {
        self.run_id
    }

    pub(crate) fn last_run_id(&self) -> Option<u64> {
        self.state.json(LAST_RUN)
    }

    pub(crate) fn next_sequence(&self) -> u64 {
        self.head.sequence
    }

    pub(crate) fn shared(&self) -> Arc<Shared<Self>> {
        self.shared.clone()
    }

    pub(crate) fn run(mut self) {
        let tick = self.config.sync_interval.0.clamp(Duration::from_millis(10), Duration::from_secs(1));
        loop {
            let (mut work, calls) = self.shared.take_work(self.time_to_sync().map_or(tick, |left| left.min(tick)));
            self.accept(&mut work);
            for step in &work.steps {
                self.correct(step);
            }
            for call in calls {
                call(&mut self);
            }
            self.give_up_absent_sinks(ABSENT_SINK_KEPT);
            let is_due = work.is_urgent
                || !self.waiters.is_empty()
                || self.time_to_sync() == Some(Duration::ZERO)
                || (!self.health.is_failing() && self.is_pressed());
            if is_due {
                self.sync(work.is_last);
            }
            self.publish(work.is_last);
            if work.must_close {
                return;
            }
        }
    }

    pub(crate) fn keep_for(&mut self, sinks: Vec<String>, others: OtherSinks) {
        self.cursors.keep_for(sinks, others, &self.head, self.wall_ms);
        self.state.set_json(LAST_RUN, &self.run_id);
        self.save_soon();
    }

    fn give_up_absent_sinks(&mut self, after: Duration) {
        if self.cursors.give_up_absent(after, self.wall_ms, self.health.component()) {
            self.save_soon();
        }
    }

    fn accept(&mut self, work: &mut Work) {
        self.wall_ms = work.wall_ms;
        self.unsaved_since = self.unsaved_since.or(work.since);
        let first = self.head.sequence;
        for (era, event) in work.events.drain(..) {
            if let Err(error) = self.unsynced.push(&mut self.head, era, &event) {
                self.health.refused(&event, &error);
            }
        }
        if work.must_keep {
            self.unsynced.keep(first..self.head.sequence);
        }
        self.health.dropped("disk_too_slow", work.dropped);
        for (key, value) in std::mem::take(&mut work.values) {
            self.state.set(&format!("{VALUE}{key}"), value);
        }
        for (id, more) in work.totals.drain() {
            let shown = |id: &PackId| self.shared.totals.lock().get(id).copied().unwrap_or_default();
            *self.unshown_totals.entry(id).or_insert_with_key(shown) += more;
        }
    }

    fn correct(&mut self, step: &ClockStep) {
        self.cursors.clock_stepped(step.step_ms);
        let step_s = step.step_ms as f64 / 1000.0;
        let Some(eras) = step.wrong_eras.clone() else {
            tracing::warn!("the clock stepped by {step_s:+} s; it had been synchronised, so earlier times stand");
            return;
        };
        tracing::info!("the clock stepped by {step_s:+} s; undelivered events get the corrected time");
        self.unsynced.close_row(&mut self.head);
        let handed_out = self.cursors.handed_out();
        let end = self.head.end[Lane::Events];
        Arc::make_mut(&mut self.corrections).add(Correction { eras, shift_ms: step.step_ms, handed_out, end });
        self.state.set_json(CORRECTIONS, &self.corrections);
        self.has_unsaved_correction = true;
        self.sync(false);
    }

    fn save_soon(&mut self) {
        self.unsaved_since.get_or_insert_with(Instant::now);
    }

    /// The sync begins early by as long as the last one took, so that it ends within the interval.
    fn time_to_sync(&self) -> Option<Duration> {
        let interval = self.config.sync_interval.0;
        let wait = interval - self.last_sync_took.min(interval / 2);
        let planned = self.unsaved_since.and_then(|since| since.checked_add(wait));
        let due = planned.into_iter().chain(self.health.next_attempt()).min()?;
        Some(due.saturating_duration_since(Instant::now()))
    }

    /// Whether a sync cannot wait for its time: to replace a damaged file, or to make room in memory or on disk.
    fn is_pressed(&self) -> bool {
        self.disk.is_damaged()
            || self.unsynced.bytes() as u64 >= MAX_SYNC_BYTES.min(self.config.max_size.0 / 16)
            || (self.usage.bytes > self.crowded_bytes()
                && self.usage.oldest.is_some_and(|oldest| oldest + DELETE_STEP < self.next_floor()))
    }

    fn crowded_bytes(&self) -> u64 {
        self.config.max_size.0 / 4 * 3
    }

    /// About how much of the journal would be in use without the sinks that have left the configuration.
    fn needed_bytes(&self) -> u64 {
        let end = self.synced[Lane::Events];
        let stored = end.saturating_sub(self.usage.oldest.unwrap_or(end));
        if stored == 0 || !self.cursors.has_absent() {
            return self.usage.bytes;
        }
        let needed = self.cursors.slowest_present().map_or(0, |cursor| end.saturating_sub(cursor.position));
        (self.usage.bytes as f64 * needed as f64 / stored as f64) as u64
    }

    fn next_floor(&self) -> u64 {
        let mut head = self.head;
        self.cursors.raise_floor(&mut head);
        head.floor[Lane::Events]
    }

    fn sync(&mut self, is_last_chance: bool) {
        let started = Instant::now();
        self.unsaved_since = None;
        self.unsynced.close_row(&mut self.head);
        self.cursors.raise_floor(&mut self.head);
        self.cursors.save(&mut self.state);
        self.state.set_json(HEAD, &self.head);
        if Arc::make_mut(&mut self.corrections).forget_before(self.head.floor[Lane::Events]) {
            self.state.set_json(CORRECTIONS, &self.corrections);
        }
        for (id, totals) in &self.unshown_totals {
            self.state.set_totals(id, *totals);
        }

        let has_news = self.state.has_changed() || self.is_pressed() || self.health.is_failing();
        if has_news && (is_last_chance || self.health.next_attempt().is_none_or(|attempt| attempt <= started)) {
            self.commit();
            self.last_sync_took = started.elapsed();
        }
        while let Some((lane, row)) = self.unsynced.drop_excess() {
            self.health.forgot(lane, &row);
        }
        // While the disk fails, totals that a crash could lower are better than totals that stand still.
        for (id, totals) in self.unshown_totals.drain() {
            self.shared.totals.lock().insert(id.clone(), totals);
            self.shared.changed_totals.lock().insert(id, totals);
        }
        // Whoever is answered must find the events readable.
        self.publish(false);
        if !self.waiters.is_empty() {
            let outcome = self.health.take_outcome();
            for waiter in self.waiters.drain(..) {
                // It may have stopped waiting.
                let _ = waiter.send(outcome.clone());
            }
        }
    }

    fn commit(&mut self) {
        // So each transaction leaves its generation in the log, by which damage is told from a torn write.
        self.state.touch(HEAD);
        let mut floor = self.head.floor;
        if self.usage.bytes < self.config.max_size.0 / 4 && !self.health.is_failing() && !self.disk.is_damaged() {
            floor[Lane::Events] -= floor[Lane::Events] % DELETE_STEP;
        }
        let rows = Lane::ALL.into_iter().flat_map(|lane| self.unsynced.rows(lane).map(move |row| (lane, row)));
        let max_bytes = self.config.max_size.0;
        let result = self.disk.commit(&Changes {
            journal_id: self.id,
            rows: rows.collect(),
            state: &self.state,
            floor,
            max_bytes,
        });
        if let Some(salvaged) = self.disk.take_salvaged() {
            self.health.salvaged(&salvaged);
        }
        match result {
            Ok(usage) => {
                let events = self.unsynced.events();
                self.unsynced.saved();
                self.state.saved();
                self.synced = self.head.end;
                self.usage = usage;
                self.has_unsaved_correction = false;
                let mut lost = 0;
                for lane in Lane::ALL {
                    lost += self.cursors.evict(lane, usage.evicted[lane], self.health.component());
                    self.head.floor[lane] = self.head.floor[lane].max(usage.evicted[lane]);
                }
                self.health.committed(events, usage.bytes, self.config.max_size);
                self.health.judge_room(lost, self.needed_bytes() >= self.crowded_bytes(), self.config.max_size);
            }
            Err(error) => {
                if matches!(error, JournalError::Full(_)) {
                    self.give_up_absent_sinks(Duration::ZERO);
                }
                self.health.failed(error);
            }
        }
    }

    fn publish(&mut self, is_final: bool) {
        let now = Instant::now();
        let end = self.synced[Lane::Events];
        let stored = end.saturating_sub(self.usage.oldest.unwrap_or(end));
        let capacity = match stored {
            0 => u64::MAX,
            _ => (stored as f64 * self.config.max_size.0 as f64 / self.usage.bytes as f64) as u64,
        };
        let kept = if self.health.is_failing() { self.head.end } else { self.synced };
        self.cursors.show_backlogs(kept, now);
        self.health.tick(now, self.disk.data_dir());
        self.shared.progress.send_if_modified(|progress| {
            let new = Progress { synced: self.synced, kept, capacity, is_final: is_final || progress.is_final };
            std::mem::replace(progress, new) != new
        });
        let must_wait = self.unsynced.bytes() > unsynced::MAX_BYTES / 2
            || (self.needed_bytes() > self.crowded_bytes() && self.cursors.is_slowest_advancing(end, now));
        self.shared.inbox.lock().has_room = !must_wait;
        self.shared.emptied.notify_waiters();
    }
}

/// From the system's randomness. `fastrand` starts from the time since the boot, which clones can share.
fn random_id() -> u64 {
    RandomState::new().hash_one(())
}

impl Shared<Writer> {
    /// Has the writer sync now, and returns how that went.
    pub(crate) async fn sync(&self) -> Result<(), JournalError> {
        let (answer, answered) = oneshot::channel();
        self.tell(|writer| writer.waiters.push(answer));
        answered.await.unwrap_or(Err(JournalError::Closed))
    }
}

/// Also after a panic, nobody must be left waiting, and the user must hear of it.
impl Drop for Writer {
    fn drop(&mut self) {
        self.shared.seal(true);
        let unanswered = std::mem::take(&mut self.shared.inbox.lock().calls);
        drop(unanswered);
        self.shared.progress.send_modify(|progress| progress.is_final = true);
        self.shared.emptied.notify_waiters();
        self.health.ended(self.unsynced.events());
    }
}
