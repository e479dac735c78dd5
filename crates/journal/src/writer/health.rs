//! Tells the user how the journal is doing, and paces the attempts on a disk that fails.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Size;
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Metric};
use packwatch_model::alarm_names::{JOURNAL_DAMAGED, JOURNAL_FULL, JOURNAL_UNWRITABLE};
use packwatch_model::{Event, Severity};

use crate::JournalError;
use crate::codec::EncodeError;
use crate::disk::Salvaged;
use crate::record::{Lane, Row};
use crate::space::watch_free_space;

static SIZE: Metric = Metric::gauge("packwatch_journal_size_bytes", "The part of the journal's file that is in use.");
static MAX_SIZE: Metric =
    Metric::gauge("packwatch_journal_max_size_bytes", "The size past which the journal drops its oldest events.");
static SYNCS: Metric = Metric::counter("packwatch_journal_syncs_total", "Transactions that the journal has synced.");
static SYNCED: Metric = Metric::counter("packwatch_journal_events_total", "Events that the journal has synced.");

/// Nothing ends the alarm for damage by itself, so it ends after somebody has had time to see it.
const DAMAGE_ALARM_LASTS: Duration = Duration::from_secs(24 * 3600);
const SPACE_CHECK_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct WriterHealth {
    component: Arc<Component>,
    /// Why the last commit failed, and when to try again.
    failure: Option<(JournalError, Instant)>,
    backoff: Backoff,
    has_dropped: bool,
    salvaged_at: Option<Instant>,
    next_space_check: Instant,
}

impl WriterHealth {
    pub(super) fn new(component: Arc<Component>) -> Self {
        let backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(10));
        Self {
            component,
            failure: None,
            backoff,
            has_dropped: false,
            salvaged_at: None,
            next_space_check: Instant::now(),
        }
    }

    pub(super) fn component(&self) -> &Component {
        &self.component
    }

    pub(super) fn is_failing(&self) -> bool {
        self.failure.is_some()
    }

    pub(super) fn next_attempt(&self) -> Option<Instant> {
        self.failure.as_ref().map(|(_, next_attempt)| *next_attempt)
    }

    /// Whether everything that was appended since the last call is on disk.
    pub(super) fn take_outcome(&mut self) -> Result<(), JournalError> {
        match &self.failure {
            Some((error, _)) => Err(error.clone()),
            None if std::mem::take(&mut self.has_dropped) => Err(JournalError::Dropped),
            None => Ok(()),
        }
    }

    pub(super) fn committed(&mut self, events: u64, bytes: u64, max_size: Size) {
        self.failure = None;
        self.backoff.reset();
        self.component.working();
        self.component.clear(JOURNAL_UNWRITABLE);
        self.component.counter(&SYNCS, None).add(1);
        self.component.counter(&SYNCED, None).add(events);
        self.component.gauge(&SIZE, None).set(bytes as f64);
        self.component.gauge(&MAX_SIZE, None).set(max_size.0 as f64);
    }

    /// After a commit that cost the slowest sink `lost` events.
    pub(super) fn judge_room(&self, lost: u64, is_crowded: bool, max_size: Size) {
        if lost > 0 {
            let message = format!(
                "The journal has reached {max_size} and drops its oldest undelivered events. Repair or remove the \
                 sink that is behind, or raise journal.max_size."
            );
            self.component.raise(JOURNAL_FULL, Severity::Critical, message);
        } else if !is_crowded {
            self.component.clear(JOURNAL_FULL);
        }
    }

    pub(super) fn failed(&mut self, error: JournalError) {
        self.component.failed(&error);
        self.component.raise(
            JOURNAL_UNWRITABLE,
            Severity::Critical,
            format!("History waits in memory and is not saved: {error}."),
        );
        self.next_space_check = Instant::now();
        self.failure = Some((error, Instant::now() + self.backoff.next_delay()));
    }

    pub(super) fn unreadable(&self, error: &JournalError, is_damaged: bool) {
        // Damage is told of once it has been dealt with.
        if !is_damaged {
            self.component.failed(error);
        }
    }

    pub(super) fn salvaged(&mut self, Salvaged { cause, set_aside }: &Salvaged) {
        let message = format!(
            "The journal was damaged ({cause}). What could be read is in a new one, so events may be missing and totals \
             lower. The old one was set aside as {}. Check the disk, then delete that folder.",
            set_aside.display()
        );
        tracing::warn!("{message}");
        self.component.raise(JOURNAL_DAMAGED, Severity::Warning, message);
        self.salvaged_at = Some(Instant::now());
    }

    pub(super) fn refused(&self, event: &Event, error: &EncodeError) {
        self.component.failed(format_args!("cannot keep an event of {:?}: {error}", event.pack.id.to_string()));
        self.component.lost("too_large", 1);
    }

    pub(super) fn dropped(&mut self, reason: &'static str, count: u64) {
        if count > 0 {
            self.component.lost(reason, count);
            self.has_dropped = true;
        }
    }

    /// A row was dropped from memory while the disk failed.
    pub(super) fn forgot(&mut self, lane: Lane, row: &Row) {
        if lane == Lane::Events {
            self.dropped("disk_unwritable", row.count.into());
        }
    }

    pub(super) fn tick(&mut self, now: Instant, data_dir: &Path) {
        if now >= self.next_space_check {
            self.next_space_check = now + SPACE_CHECK_INTERVAL;
            watch_free_space(data_dir, &self.component);
        }
        if self.salvaged_at.take_if(|at| now - *at >= DAMAGE_ALARM_LASTS).is_some() {
            self.component.clear(JOURNAL_DAMAGED);
        }
    }

    pub(super) fn ended(&self, unsaved_events: u64) {
        if let Some((error, _)) = self.failure.as_ref().filter(|_| unsaved_events > 0) {
            tracing::error!("{}: {unsaved_events} events were never saved: {error}", self.component);
        }
    }
}
