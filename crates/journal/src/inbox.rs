//! What the handles and the writer thread share.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_model::{Event, PackId, Totals};
use parking_lot::{Condvar, Mutex, RwLock};
use tokio::sync::{Notify, oneshot, watch};

use crate::clock::{ClockStep, ClockWatch, Era};
use crate::record::PerLane;

/// With this many events waiting, the writer is woken to encode them, which shrinks them twentyfold.
pub(crate) const WAKE_EVENTS: usize = 512;
/// With this many, fast producers wait.
pub(crate) const ROOMY_EVENTS: usize = 2048;
/// With this many, the disk hangs, and all but urgent events are dropped.
pub(crate) const MAX_EVENTS: usize = 65_536;
/// How many clock steps wait to be recorded.
const MAX_STEPS: usize = 16;

/// Something for the writer `W` to do on its thread.
pub(crate) type Call<W> = Box<dyn FnOnce(&mut W) + Send>;

pub(crate) struct Shared<W> {
    pub(crate) inbox: Mutex<Inbox<W>>,
    pub(crate) wake: Condvar,
    /// Held for reading by whoever adds several things that must be saved together.
    pub(crate) atomic_group: RwLock<()>,
    /// The totals that may be shown.
    pub(crate) totals: Mutex<HashMap<PackId, Totals>>,
    /// Those of them that nobody has asked for since they changed.
    pub(crate) changed_totals: Mutex<HashMap<PackId, Totals>>,
    pub(crate) progress: watch::Sender<Progress>,
    /// Told whenever the writer has emptied the inbox.
    pub(crate) emptied: Notify,
}

pub(crate) struct Inbox<W> {
    pub(crate) work: Work,
    pub(crate) calls: Vec<Call<W>>,
    /// Everything that `set_state` has set.
    pub(crate) values: BTreeMap<String, Vec<u8>>,
    pub(crate) clock: ClockWatch,
    pub(crate) unrecorded_steps: Vec<ClockStep>,
    pub(crate) has_room: bool,
    pub(crate) is_sealed: bool,
    /// An event came after the seal.
    pub(crate) has_refused: bool,
    /// The writer is asked to end, or has ended.
    pub(crate) is_closed: bool,
}

/// What the writer has yet to take.
#[derive(Default)]
pub(crate) struct Work {
    pub(crate) events: Vec<(Era, Arc<Event>)>,
    pub(crate) values: BTreeMap<String, Option<Vec<u8>>>,
    pub(crate) totals: HashMap<PackId, Totals>,
    pub(crate) steps: Vec<ClockStep>,
    /// Some of the events must be kept however long the disk fails.
    pub(crate) must_keep: bool,
    pub(crate) dropped: u64,
    /// When the oldest of the events, values and totals came.
    pub(crate) since: Option<Instant>,
    /// The wall clock when the writer took this, after all of `steps`.
    pub(crate) wall_ms: i64,
    pub(crate) is_urgent: bool,
    pub(crate) is_last: bool,
    pub(crate) must_close: bool,
}

/// What readers wait for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Progress {
    pub(crate) synced: PerLane<u64>,
    /// Beyond `synced` only while the disk fails.
    pub(crate) kept: PerLane<u64>,
    /// About how many events fit under the cap.
    pub(crate) capacity: u64,
    /// No more events will come.
    pub(crate) is_final: bool,
}

impl<W> Shared<W> {
    /// Has the writer run `work`, after it has taken everything that was added before.
    pub(crate) fn tell(&self, work: impl FnOnce(&mut W) + Send + 'static) {
        let mut inbox = self.inbox.lock();
        if !inbox.is_closed {
            inbox.calls.push(Box::new(work));
            self.wake.notify_one();
        }
    }

    /// Like [`Shared::tell`], with an answer, which is `None` once the journal is closed.
    pub(crate) async fn ask<T: Send + 'static>(&self, work: impl FnOnce(&mut W) -> T + Send + 'static) -> Option<T> {
        let (answer, answered) = oneshot::channel();
        self.tell(move |writer| {
            // Whoever asked may have stopped waiting.
            let _ = answer.send(work(writer));
        });
        answered.await.ok()
    }

    /// Waits until there is something to do, or for `timeout`, and takes all that is there.
    pub(crate) fn take_work(&self, timeout: Duration) -> (Work, Vec<Call<W>>) {
        let is_idle = |inbox: &mut Inbox<W>| {
            !inbox.work.is_urgent && inbox.calls.is_empty() && inbox.work.events.len() < WAKE_EVENTS
        };
        self.wake.wait_while_for(&mut self.inbox.lock(), is_idle, timeout);
        let _nothing_half_added = self.atomic_group.write();
        let mut inbox = self.inbox.lock();
        inbox.poll_clock();
        let mut work = std::mem::take(&mut inbox.work);
        work.wall_ms = inbox.clock.wall_ms();
        work.is_last = inbox.is_sealed;
        work.must_close = inbox.is_closed;
        self.emptied.notify_waiters();
        (work, std::mem::take(&mut inbox.calls))
    }

    pub(crate) fn seal(&self, and_close: bool) {
        let _nothing_half_added = self.atomic_group.write();
        let mut inbox = self.inbox.lock();
        inbox.is_sealed = true;
        inbox.work.is_urgent = true;
        inbox.is_closed |= and_close;
        self.wake.notify_one();
    }
}

impl<W> Inbox<W> {
    pub(crate) fn poll_clock(&mut self) {
        if let Some(step) = self.clock.poll() {
            if self.unrecorded_steps.len() < MAX_STEPS {
                self.unrecorded_steps.push(step.clone());
            }
            self.work.steps.push(step);
        }
    }

    /// The work, for adding something that must be synced within the interval.
    pub(crate) fn work_to_sync(&mut self) -> &mut Work {
        self.work.since.get_or_insert_with(Instant::now);
        &mut self.work
    }
}
