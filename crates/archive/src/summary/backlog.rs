//! The summaries that questions have lacked.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::day::Subject;
use crate::read::Store;

/// Past this the oldest is forgotten, until somebody asks again.
const MAX_JOBS: usize = 16;

pub(super) struct Job {
    pub store: Store,
    pub subject: Subject,
    pub span_ms: Range<i64>,
}

#[derive(Default)]
pub(super) struct Backlog {
    /// The one that was asked for last is at the back.
    jobs: Mutex<VecDeque<Job>>,
    is_claimed: AtomicBool,
}

/// Gives up the claim when it is dropped, also by a panic.
pub(super) struct Claim<'a>(&'a AtomicBool);

impl Backlog {
    pub(super) fn add(&self, mut job: Job) {
        let mut jobs = self.jobs.lock();
        let same = jobs.iter().position(|other| other.subject == job.subject);
        if let Some(Job { span_ms, .. }) = same.and_then(|index| jobs.remove(index)) {
            job.span_ms = span_ms.start.min(job.span_ms.start)..span_ms.end.max(job.span_ms.end);
        }
        if jobs.len() >= MAX_JOBS {
            jobs.pop_front();
        }
        jobs.push_back(job);
    }

    pub(super) fn take(&self) -> Option<Job> {
        self.jobs.lock().pop_back()
    }

    /// Has an unfinished job wait for all others.
    pub(super) fn put_back(&self, job: Job) {
        self.add(job);
        let mut jobs = self.jobs.lock();
        if let Some(job) = jobs.pop_back() {
            jobs.push_front(job);
        }
    }

    pub(super) fn claim(&self) -> bool {
        !self.jobs.lock().is_empty() && !self.is_claimed.swap(true, Ordering::SeqCst)
    }

    pub(super) fn hold(&self) -> Claim<'_> {
        Claim(&self.is_claimed)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::SeqCst);
    }
}
