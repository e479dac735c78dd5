//! Follows a collector's sources through a fault.

use std::time::{Duration, Instant};

use packwatch_harness::{Collector, Metrics, WAIT_TIMEOUT, wait_within};

/// A collector, and the sources in it that a fault elsewhere must not disturb. They are checked at every scrape.
pub(crate) struct Watch {
    pub(crate) collector: Collector,
    bystanders: Vec<Bystander>,
    /// Between scrapes, on top of the harness's own.
    pause: Duration,
}

struct Bystander {
    id: &'static str,
    since: Instant,
    before: Scrape,
}

impl Watch {
    pub(crate) fn new(collector: Collector, pause: Duration) -> Self {
        Self { collector, bystanders: Vec::new(), pause }
    }

    /// From now on these sources, which read once a second, must miss nothing. Those named before are let off.
    #[track_caller]
    pub(crate) fn spare(&mut self, ids: &[&'static str]) {
        self.scrape();
        self.bystanders.clear();
        self.expect_readings(WAIT_TIMEOUT, ids);
        self.bystanders = ids.iter().map(|id| Bystander { id, before: self.scrape(), since: Instant::now() }).collect();
    }

    #[track_caller]
    pub(crate) fn scrape(&self) -> Scrape {
        let asked = Instant::now();
        let now = Scrape(self.collector.metrics());
        for Bystander { id, since, before } in &self.bystanders {
            let added = |name| now.count(name, id) - before.count(name, id);
            for name in ["failures", "connections", "frames_lost", "link_overflows"] {
                assert_eq!(added(name), 0.0, "{name} of the bystander {id}");
            }
            // A busy machine delays a few polls, but a stall shows.
            let readings = added("readings");
            let seconds = (asked - *since).as_secs_f64();
            assert!(readings >= 0.85 * seconds - 3.0, "the bystander {id} gave {readings} readings in {seconds} s");
        }
        now
    }

    /// Scrapes until one is accepted, and returns that.
    #[track_caller]
    pub(crate) fn wait(&self, limit: Duration, what: &str, mut accept: impl FnMut(&Scrape) -> bool) -> Scrape {
        wait_within(limit, what, || {
            std::thread::sleep(self.pause);
            Some(self.scrape()).filter(&mut accept)
        })
    }

    /// Waits until each source has given a new reading.
    #[track_caller]
    pub(crate) fn expect_readings(&self, deadline: Duration, ids: &[&str]) -> Scrape {
        let start = Instant::now();
        let before = self.scrape();
        let after =
            self.wait(deadline, &format!("readings from {ids:?}"), |now| now.has_more("readings", ids, &before));
        println!("{ids:?} read after {:.1?}", start.elapsed());
        after
    }

    /// Causes a fault, and waits until each source has noticed it.
    #[track_caller]
    pub(crate) fn cause(&self, ids: &[&str], fault: impl FnOnce()) {
        let before = self.scrape();
        fault();
        self.wait(WAIT_TIMEOUT, &format!("{ids:?} to fail"), |now| now.has_more("failures", ids, &before));
    }

    /// Waits until a source has logged `text`.
    #[track_caller]
    pub(crate) fn expect_message(&self, id: &str, text: &str) {
        self.wait(WAIT_TIMEOUT, &format!("{id} to log {text:?}"), |_| self.times_logged(id, text) > 0);
    }

    pub(crate) fn times_logged(&self, id: &str, text: &str) -> usize {
        let source = format!("source {id}: ");
        self.collector.process.log().lines().filter(|line| line.contains(&source) && line.contains(text)).count()
    }

    /// Fails unless `reconnect` leaves descriptors, tasks and memory as it found them. Buffers and caches fill once, so
    /// memory may grow in the first rounds; a leak grows in all of them.
    #[track_caller]
    pub(crate) fn expect_flat(&self, mut reconnect: impl FnMut()) {
        const MAX_ROUNDS: usize = 5;
        const SLACK_BYTES: f64 = 200e3;
        let [descriptors, tasks, memory] =
            ["packwatch_process_open_fds", "packwatch_tasks", "packwatch_process_resident_memory_bytes"];
        for _ in 0..MAX_ROUNDS {
            let before = self.scrape();
            reconnect();
            let after = self.wait(WAIT_TIMEOUT, "descriptors and tasks to return to their level", |now| {
                [descriptors, tasks].iter().all(|series| now.value(series) <= before.value(series))
            });
            for series in [descriptors, tasks, memory] {
                println!("{series}: {} before, {} after", before.value(series), after.value(series));
            }
            if after.value(memory) - before.value(memory) < SLACK_BYTES {
                return;
            }
        }
        panic!("memory grows with every round");
    }
}

/// One scrape.
pub(crate) struct Scrape(pub(crate) Metrics);

impl Scrape {
    /// A source's `packwatch_NAME_total`.
    pub(crate) fn count(&self, name: &str, id: &str) -> f64 {
        self.0.value(&format!("packwatch_{name}_total{{id=\"{id}\"}}")).unwrap_or(0.0)
    }

    pub(crate) fn has_more(&self, name: &str, ids: &[&str], before: &Self) -> bool {
        ids.iter().all(|id| self.count(name, id) > before.count(name, id))
    }

    /// A pack's `bms_NAME`.
    pub(crate) fn pack(&self, name: &str, pack: &str) -> Option<f64> {
        self.0.value(&format!("bms_{name}{{pack=\"{pack}\"}}"))
    }

    #[track_caller]
    pub(crate) fn value(&self, series: &str) -> f64 {
        self.0.value(series).unwrap_or_else(|| panic!("{series} is missing"))
    }
}
