use std::path::Path;
use std::sync::Arc;

use packwatch_live::{Component, Role};
use packwatch_model::{Body, Event, Pack, Reading, Timestamp};
use parking_lot::Mutex;
use tempfile::tempdir;

use super::{Clocks, TimeSource};
use crate::{Journal, JournalConfig, Reader, Urgency};

const YEAR_S: i64 = 365 * 86_400;

#[tokio::test]
async fn undelivered_events_get_the_corrected_time_also_after_a_restart_and_foreign_ones_do_not() {
    let folder = tempdir().unwrap();
    let machine = Machine::booted_at(1000);
    let journal = machine.open(folder.path());
    machine.collect(&journal, 2).await;
    journal.append_foreign(event_at(77), Urgency::Batched);
    let straggler = event_at(1002);
    machine.step(YEAR_S, true);
    assert_eq!(journal.clock_steps()[0].info().extra.number("clock_step_s"), Some(YEAR_S as f64));
    journal.append(straggler, Urgency::Batched);
    machine.collect(&journal, 1).await;
    journal.close().await;

    let journal = machine.open(folder.path());
    let start = YEAR_S + 1000;
    assert_eq!(seconds(&mut reader(&journal, "sink")).await, [start, start + 1, 77, start + 2, start + 2]);
}

#[tokio::test]
async fn what_a_sink_may_have_delivered_is_resent_with_the_same_time() {
    let folder = tempdir().unwrap();
    let machine = Machine::booted_at(1000);
    let journal = machine.open(folder.path());
    let mut timed_out = reader(&journal, "timed-out");
    let mut refused = reader(&journal, "refused");
    machine.collect(&journal, 1).await;
    assert_eq!((seconds(&mut timed_out).await, seconds(&mut refused).await), (vec![1000], vec![1000]));
    refused.rewind();
    // A later reader of the sink cannot know what became of the first one's attempt.
    let mut second = reader(&journal, "timed-out");
    assert_eq!(seconds(&mut second).await, [1000]);
    second.rewind();
    machine.collect(&journal, 1).await;
    machine.step(500, true);
    journal.close().await;

    let journal = machine.open(folder.path());
    assert_eq!(seconds(&mut reader(&journal, "timed-out")).await, [1000, 1501]);
    assert_eq!(seconds(&mut reader(&journal, "refused")).await, [1500, 1501]);
}

#[tokio::test]
async fn steps_add_up_but_touch_neither_an_earlier_run_nor_a_synchronised_stretch() {
    let folder = tempdir().unwrap();
    let machine = Machine::booted_at(1000);
    let journal = machine.open(folder.path());
    machine.collect(&journal, 1).await;
    journal.close().await;

    let journal = machine.open(folder.path());
    machine.collect(&journal, 1).await;
    machine.step(5000, false);
    machine.collect(&journal, 1).await;
    machine.step(-3000, true);
    machine.collect(&journal, 1).await;
    machine.step(100, false);
    machine.collect(&journal, 1).await;
    let corrected: Vec<_> =
        journal.clock_steps().iter().map(|step| step.info().extra.flag("times_corrected")).collect();
    assert_eq!(corrected, [Some(true), Some(true), Some(false)]);
    assert_eq!(seconds(&mut reader(&journal, "sink")).await, [1000, 3001, 3002, 3003, 3104]);
}

#[tokio::test]
async fn a_clock_that_was_declared_right_without_a_step_is_not_corrected_later() {
    let folder = tempdir().unwrap();
    let machine = Machine::booted_at(1000);
    let journal = machine.open(folder.path());
    machine.collect(&journal, 1).await;
    machine.step(0, true);
    machine.collect(&journal, 2).await;
    machine.step(0, false);
    machine.collect(&journal, 2).await;
    machine.step(100, true);
    let times = seconds(&mut reader(&journal, "sink")).await;
    assert_eq!((times[0], times[4]), (1000, 1104));
}

#[tokio::test]
async fn a_removed_sink_is_given_up_after_a_week_that_no_clock_step_shortens() {
    const DAY_S: i64 = 86_400;
    let folder = tempdir().unwrap();
    let machine = Machine::booted_at(1000);
    let journal = machine.open(folder.path());
    reader(&journal, "sink");
    machine.collect(&journal, 3).await;
    journal.keep_for([""; 0], crate::OtherSinks::Removed);
    machine.collect(&journal, 1).await;
    machine.step(YEAR_S, true);
    journal.close().await;

    let mut losses = Vec::new();
    for wait_s in [7 * DAY_S - 10, 20] {
        machine.step(wait_s, true);
        let live = Arc::<packwatch_live::Live>::default();
        let component = live.component(Role::Core, "journal");
        let clock = Box::new(machine.clone());
        let journal = Journal::open_with_clock(folder.path(), &JournalConfig::default(), live, clock).unwrap();
        journal.keep_for([""; 0], crate::OtherSinks::Removed);
        journal.close().await;
        let lost = component.samples().into_iter().find(|sample| sample.metric.name == "packwatch_events_lost_total");
        losses.push(lost.map(|sample| sample.value));
    }
    assert_eq!(losses, [None, Some(3.0)]);
}

/// The clocks, and whether the kernel calls them synchronised.
#[derive(Clone)]
struct Machine(Arc<Mutex<(Clocks, bool)>>);

impl Machine {
    fn booted_at(second: i64) -> Self {
        Self(Arc::new(Mutex::new((Clocks { wall_ms: second * 1000, steady_ms: 0 }, false))))
    }

    fn open(&self, data_dir: &Path) -> Journal {
        Journal::open_with_clock(data_dir, &JournalConfig::default(), Arc::default(), Box::new(self.clone())).unwrap()
    }

    /// Appends a reading and lets a second pass, `count` times.
    async fn collect(&self, journal: &Journal, count: usize) {
        for _ in 0..count {
            journal.append(event_at(self.read().wall_ms / 1000), Urgency::Batched);
            let clocks = &mut self.0.lock().0;
            clocks.wall_ms += 1000;
            clocks.steady_ms += 1000;
        }
        journal.synced().await.unwrap();
    }

    fn step(&self, seconds: i64, is_synchronised: bool) {
        let mut machine = self.0.lock();
        machine.0.wall_ms += seconds * 1000;
        machine.1 = is_synchronised;
    }
}

impl TimeSource for Machine {
    fn read(&self) -> Clocks {
        self.0.lock().0
    }

    fn is_synchronised(&self) -> bool {
        self.0.lock().1
    }
}

fn event_at(second: i64) -> Arc<Event> {
    let pack = Arc::new(Pack::new("garage", "nw"));
    Arc::new(Event::new(Timestamp::from_second(second).unwrap(), pack, Body::Reading(Reading::default())))
}

fn reader(journal: &Journal, sink: &str) -> Reader {
    journal.reader(sink, Arc::new(Component::new(Role::Sink, sink)))
}

async fn seconds(reader: &mut Reader) -> Vec<i64> {
    reader.next(100).await.unwrap().events.iter().map(|entry| entry.event.time.unwrap().as_second()).collect()
}
