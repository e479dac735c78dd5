//! Charts and timelines over any span, at a cost that hardly grows with it.
//!
//! Each UTC day of Parquet files is boiled down once (`day.rs`) and kept (`cache.rs`) with a fingerprint of those files,
//! so a summary that is missing, damaged or stale is simply made again. Nothing is made until somebody asks. A question
//! makes what it can in a moment, and leaves the rest to [`Summaries::build_backlog`].

mod backlog;
mod cache;
mod day;
mod grid;
mod point;
mod series;
mod timeline;

use std::io;
use std::ops::{ControlFlow, Range};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use backlog::{Backlog, Job};
use cache::Cache;
use day::{Day, Part, Subject};
pub use grid::Grid;
use packwatch_model::{Kind, PackId};
use parking_lot::Mutex;
pub use point::{Point, Quantity, Stats};
use series::MAX_GAP_MS;
pub use series::Series;
pub use timeline::{Episode, Timeline};

use crate::error::Error;
use crate::layout::{self, DAY_MS};
use crate::read::{Archive, Listing, Store};

const ALL_TIME: Range<i64> = i64::MIN..i64::MAX;
/// A question begins no further summary once it has spent this long on making some.
const QUESTION_BUDGET: Duration = Duration::from_millis(300);
/// After this long, the backlog turns to whatever was asked for last.
const JOB_BUDGET: Duration = Duration::from_secs(2);
/// A timeline looks no further back once it has taken this long.
const TIMELINE_TIMEOUT: Duration = Duration::from_secs(5);
const TIDY_INTERVAL: Duration = Duration::from_hours(24);

/// The summaries of one store.
pub struct Summaries {
    cache: Cache,
    backlog: Backlog,
    last_tidied: Mutex<Option<Instant>>,
}

impl Summaries {
    /// They are kept in `folder`, which is made when it is needed.
    pub fn new(folder: PathBuf) -> Self {
        Self { cache: Cache::new(folder), backlog: Backlog::default(), last_tidied: Mutex::default() }
    }

    /// The readings of a pack, as one point for each step of `grid`.
    pub fn series(&self, store: &Store, id: &PackId, grid: Grid) -> Result<Series, Error> {
        let subject = Subject::Readings(id.clone());
        // The energy of the first reading depends on the one before it.
        let span_ms = grid.start_ms - MAX_GAP_MS..grid.end_ms();
        let filter = subject.filter(span_ms.clone());
        let mut listing = Listing::take(store, Some(Kind::Reading), &filter)?;
        let part = Part::fitting(grid);
        let days = if part.is_some() { Day::all(&subject, &mut listing, &span_ms) } else { Vec::new() };
        let mut unsummarized = Archive::of_listing(listing, filter);
        let mut series = Series::read(&mut unsummarized, grid)?;
        series.is_complete = !unsummarized.has_missed_events();
        let Some(part) = part else { return Ok(series) };

        self.tidy(store);
        let mut budget = Budget::new(QUESTION_BUDGET);
        for day in days.iter().rev() {
            match self.summary(day, part, &mut budget)?.and_then(|bytes| Series::from_bytes(&bytes)) {
                Some(summary) => series.merge(&summary),
                None => series.is_complete = false,
            }
        }
        series.join_stretches();
        if !series.is_complete {
            self.backlog.add(Job { store: store.clone(), subject, span_ms });
        }
        Ok(series)
    }

    /// The time of a pack's oldest reading. While summaries are missing, it is the start of the first day without one.
    pub fn first_ms(&self, store: &Store, id: &PackId) -> Result<Option<i64>, Error> {
        let subject = Subject::Readings(id.clone());
        let oldest_day = layout::oldest_day_ms(&store.roots, Kind::Reading).map(|start_ms| start_ms..start_ms + DAY_MS);
        let mut budget = Budget::new(Duration::ZERO);
        // Most packs are there from the first day, which spares a list of all files.
        for span_ms in oldest_day.into_iter().chain([ALL_TIME]) {
            for day in Day::list(store, &subject, &span_ms)? {
                let summary = self.summary(&day, Part::Hours, &mut budget)?;
                let Some(summary) = summary.and_then(|bytes| Series::from_bytes(&bytes)) else {
                    self.backlog.add(Job { store: store.clone(), subject, span_ms });
                    return Ok(Some(day.start_ms));
                };
                if summary.first_ms().is_some() {
                    return Ok(summary.first_ms());
                }
            }
        }
        let filter = subject.filter(ALL_TIME);
        let listing = Listing { files: Vec::new(), ..Listing::take(store, Some(Kind::Reading), &filter)? };
        let no_points = Grid { start_ms: 0, step_ms: DAY_MS, count: 0 };
        Ok(Series::read(&mut Archive::of_listing(listing, filter), no_points)?.first_ms())
    }

    /// The latest `limit` alarms that were active at some time in `span_ms`, of one pack or of all.
    pub fn timeline(
        &self,
        store: &Store,
        id: Option<&PackId>,
        span_ms: Range<i64>,
        limit: usize,
    ) -> Result<Timeline, Error> {
        let started = Instant::now();
        // An alarm of the span can have begun at any time before it, and ended at any time since.
        let filter = Subject::Alarms.filter(ALL_TIME);
        let mut listing = Listing::take(store, Some(Kind::Alarm), &filter)?;
        let days = Day::all(&Subject::Alarms, &mut listing, &ALL_TIME);
        let mut unsummarized = Archive::of_listing(listing, filter);
        let mut builder = timeline::Builder::new(id, span_ms, limit, timeline::read_alarms(&mut unsummarized)?);
        let is_complete = !unsummarized.has_missed_events();
        let mut budget = Budget::new(QUESTION_BUDGET);
        for day in days.iter().rev() {
            let summary = self.summary(day, Part::Alarms, &mut budget)?;
            let Some(alarms) = summary.and_then(|bytes| serde_json::from_slice(&bytes).ok()) else {
                self.backlog.add(Job { store: store.clone(), subject: Subject::Alarms, span_ms: ALL_TIME });
                return Ok(Timeline { is_complete: false, ..builder.break_off() });
            };
            if builder.add_earlier(day.start_ms, alarms).is_break() || started.elapsed() > TIMELINE_TIMEOUT {
                return Ok(Timeline { is_complete, ..builder.break_off() });
            }
        }
        Ok(Timeline { is_complete, ..builder.finish() })
    }

    /// Whether questions have left work that nobody is doing. If so, the caller must call [`Summaries::build_backlog`].
    pub fn claim_backlog(&self) -> bool {
        self.backlog.claim()
    }

    /// Makes the summaries that questions have lacked, which can take minutes. An error ends the work.
    pub fn build_backlog(&self) -> Result<(), Error> {
        let _claim = self.backlog.hold();
        while let Some(job) = self.backlog.take() {
            if self.build_some(&job)?.is_continue() {
                self.backlog.put_back(job);
            }
        }
        Ok(())
    }

    /// It begins with the oldest day, so that it does not make the same as the questions, which begin with the newest.
    fn build_some(&self, job: &Job) -> Result<ControlFlow<()>, Error> {
        let mut budget = Budget::new(JOB_BUDGET);
        for day in Day::list(&job.store, &job.subject, &job.span_ms)? {
            if day.subject.parts().iter().all(|part| self.cache.load(&day, *part).is_some()) {
                continue;
            }
            if budget.is_spent() {
                return Ok(ControlFlow::Continue(()));
            }
            for (part, bytes) in budget.spend(|| day.summarize())? {
                self.cache.save(&day, part, &bytes)?;
            }
        }
        Ok(ControlFlow::Break(()))
    }

    /// Now and then, deletes the summaries that are older than every file.
    fn tidy(&self, store: &Store) {
        let mut last_tidied = self.last_tidied.lock();
        if last_tidied.is_some_and(|last| last.elapsed() < TIDY_INTERVAL) {
            return;
        }
        *last_tidied = Some(Instant::now());
        let oldest_ms = [Kind::Reading, Kind::Alarm].map(|kind| layout::oldest_day_ms(&store.roots, kind));
        if let Some(start_ms) = oldest_ms.into_iter().flatten().min() {
            self.cache.forget_before(start_ms);
        }
    }

    /// `None` if it is still to be made.
    fn summary(&self, day: &Day, wanted: Part, budget: &mut Budget) -> io::Result<Option<Vec<u8>>> {
        let mut summary = self.cache.load(day, wanted);
        if summary.is_none() && !budget.is_spent() {
            for (part, bytes) in budget.spend(|| day.summarize())? {
                // The answer does not depend on it. The backlog tells of a folder that cannot be written.
                let _ = self.cache.save(day, part, &bytes);
                if part == wanted {
                    summary = Some(bytes);
                }
            }
        }
        Ok(summary)
    }
}

/// Time for making summaries. However small it is, it allows one.
struct Budget {
    allowed: Duration,
    spent: Option<Duration>,
}

impl Budget {
    fn new(allowed: Duration) -> Self {
        Self { allowed, spent: None }
    }

    fn is_spent(&self) -> bool {
        self.spent.is_some_and(|spent| spent >= self.allowed)
    }

    fn spend<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = work();
        *self.spent.get_or_insert_default() += started.elapsed();
        result
    }
}
