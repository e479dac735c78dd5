use std::io;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use packwatch_journal::{Bookmark, watch_free_space};
use packwatch_live::{Component, Metric};
use packwatch_model::Timestamp;
use packwatch_model::alarm_names::PARQUET_UNWRITABLE;
use tokio::time::{Instant, sleep};

use super::config::ParquetConfig;
use super::error::ParquetError;
use super::folder::Folder;
use super::retention::Retention;
use super::rotation::Rotation;
use crate::blocking::blocking;
use crate::{DeliveryError, Events, Outcome, Policy, RunContext, Sink, SinkContext};

static FILES: Metric = Metric::counter("packwatch_parquet_files_total", "Parquet files that have been written.");
static EVENTS: Metric = Metric::counter("packwatch_parquet_events_total", "Events that have been written to Parquet.");

/// The memory for the events that are sorted together: at least an hour of four packs, and more for a fleet.
const SORT_BYTES: RangeInclusive<usize> = 3 << 20..=40 << 20;
const SORT_BYTES_PER_PACK: usize = 16 << 10;
/// Until a rotation has shown better.
const USUAL_BYTES_PER_EVENT: u64 = 16;
/// Fewer events say more about a file's overhead than about them.
const MIN_EVENTS_FOR_ESTIMATE: u64 = 1000;
/// How soon to look again whether another collector has finished with the folder.
const LOCK_RETRY: Duration = Duration::from_millis(100);

/// A sink of the type `parquet`. One batch is one rotation.
#[derive(Clone)]
pub struct ParquetSink {
    root: PathBuf,
    /// The journal watches the free space of `data_dir`.
    is_outside_data_dir: bool,
    rotate_every: Duration,
    file_bytes: u64,
    retention: Retention,
    /// `None` for at once, as at the start, so that a machine which never stays up for `rotate_every` gets its files.
    next_rotation: Option<Instant>,
    /// How many packs the last events came from.
    packs: usize,
    bytes_per_event: u64,
}

/// How far a rotation has got. It holds the folder's lock.
#[derive(Default)]
pub struct Batch(Stage);

#[derive(Default)]
enum Stage {
    #[default]
    Empty,
    /// The events up to `end` are in hidden files.
    Written { folder: Folder, rotation: Box<Rotation>, end: Bookmark },
    /// The receipt for them is saved.
    Receipted { folder: Folder, files: u64, events: u64 },
}

impl Sink for ParquetSink {
    type Config = ParquetConfig;
    type ConfigError = ParquetError;
    type Feed = Events;
    type Batch = Batch;

    fn configure(config: &ParquetConfig, context: &SinkContext) -> Result<Self, ParquetError> {
        config.validate()?;
        let keep_until_marked = context.uploader_ids.iter().map(|id| context.marker_folder(id)).collect();
        Ok(Self {
            root: config.root(&context.data_dir),
            is_outside_data_dir: config.dir.is_some(),
            rotate_every: config.rotate_every.0,
            file_bytes: config.rotate_size.0,
            retention: Retention { max_age: config.max_age, max_size: config.max_size, keep_until_marked },
            next_rotation: None,
            packs: 0,
            bytes_per_event: USUAL_BYTES_PER_EVENT,
        })
    }

    fn policy(&self) -> Policy {
        Policy {
            first_retry: Duration::from_secs(1),
            flush_interval: self.rotate_every,
            // The receipt alone is enough, unless somebody moves the whole folder away.
            syncs_cursor: true,
            blocked_rule: PARQUET_UNWRITABLE,
            blocked_preface: "History waits in the journal: ",
            ..Policy::default()
        }
    }

    async fn fill(&mut self, batch: &mut Batch, feed: &mut Events, context: &RunContext) -> Result<(), DeliveryError> {
        let events_per_file = self.file_bytes / self.bytes_per_event;
        feed.wait_for_backlog(events_per_file, self.next_rotation.unwrap_or_else(Instant::now)).await;
        self.next_rotation = Some(Instant::now() + self.rotate_every);
        match self.write_hidden_files(feed, &context.component).await {
            Ok(stage) => batch.0 = stage,
            Err(cause) => return Err(self.handle_disk_error(cause, context).await),
        }
        Ok(())
    }

    async fn deliver(&mut self, batch: &mut Batch, context: &RunContext) -> Result<Outcome, DeliveryError> {
        let Stage::Written { folder, rotation, end } = std::mem::take(&mut batch.0) else {
            return Ok(Outcome::Delivered);
        };
        if rotation.is_full() {
            self.next_rotation = None;
        }
        if rotation.events >= MIN_EVENTS_FOR_ESTIMATE {
            self.bytes_per_event = (rotation.bytes / rotation.events).max(1);
        }
        match blocking(move || save_receipt(folder, *rotation, end)).await {
            Ok(stage) => batch.0 = stage,
            Err(cause) => return Err(self.handle_disk_error(cause, context).await),
        }
        Ok(Outcome::Delivered)
    }

    /// The files appear only now, so that whoever then moves the folder away does not get their events again.
    async fn committed(&mut self, batch: Batch, context: &RunContext) -> Result<(), DeliveryError> {
        if let Stage::Receipted { mut folder, files, events } = batch.0 {
            if let Err(cause) = blocking(move || folder.tidy()).await {
                return Err(self.handle_disk_error(cause, context).await);
            }
            context.component.counter(&FILES, None).add(files);
            context.component.counter(&EVENTS, None).add(events);
        }
        self.apply_retention(context).await.map_err(|cause| {
            let root = self.root.display();
            DeliveryError::retry(format_args!("cannot delete old files in {root}: {cause}; check their permissions"))
        })
    }
}

impl ParquetSink {
    /// Writes what the journal holds now, or a file's worth of it.
    async fn write_hidden_files(&mut self, feed: &mut Events, component: &Arc<Component>) -> io::Result<Stage> {
        let mut folder = self.open_folder(feed.journal_id()).await?;
        feed.resume(folder.bookmark.take());

        // The folder goes along to each blocking step, so that it stays locked if this future is dropped meanwhile.
        let mut rotation = Box::new(Rotation::new(folder.staging(), feed.journal_id(), self.file_bytes));
        while !rotation.is_full() {
            let sort_bytes = (self.packs * SORT_BYTES_PER_PACK).clamp(*SORT_BYTES.start(), *SORT_BYTES.end());
            let Some(runs) = feed.next_runs(sort_bytes).await else { break };
            let component = component.clone();
            let write = move || match rotation.write(runs, &component) {
                Ok(packs) => Ok((packs, rotation, folder)),
                Err(error) => Err(abandon(folder, error)),
            };
            (self.packs, rotation, folder) = blocking(write).await?;
        }
        Ok(feed.bookmark().map_or(Stage::Empty, |end| Stage::Written { folder, rotation, end }))
    }

    async fn open_folder(&self, journal_id: u64) -> io::Result<Folder> {
        loop {
            let root = self.root.clone();
            match blocking(move || Folder::try_open(&root, journal_id)).await? {
                Some(folder) => return Ok(folder),
                None => sleep(LOCK_RETRY).await,
            }
        }
    }

    /// Has the rotation start over, from wherever the folder's receipt then says.
    async fn handle_disk_error(&mut self, cause: io::Error, context: &RunContext) -> DeliveryError {
        self.next_rotation = None;
        // Retention may make the room that was missing. If it fails too, the first error is the one to tell of.
        let _ = self.apply_retention(context).await;
        DeliveryError::blocked(ParquetError::Disk { root: self.root.clone(), cause }).unsent(true)
    }

    async fn apply_retention(&self, context: &RunContext) -> io::Result<()> {
        let retention = self.retention.clone();
        let root = self.root.clone();
        let component = context.component.clone();
        let watches_space = self.is_outside_data_dir;
        blocking(move || {
            let applied = retention.apply(&root, Timestamp::now(), &component);
            if watches_space {
                watch_free_space(&root, &component);
            }
            applied
        })
        .await
    }
}

fn save_receipt(mut folder: Folder, rotation: Rotation, end: Bookmark) -> io::Result<Stage> {
    let events = rotation.events;
    let saved = rotation.finish().and_then(|staged| {
        let files = staged.len() as u64;
        folder.commit(end, staged).map(|()| files)
    });
    match saved {
        Ok(files) => Ok(Stage::Receipted { folder, files, events }),
        Err(error) => Err(abandon(folder, error)),
    }
}

/// Deletes half-written files at once, because on a full disk the journal needs their room.
fn abandon(mut folder: Folder, error: io::Error) -> io::Error {
    // The next rotation tries again, and the first error is the one to tell of.
    let _ = folder.tidy();
    error
}
