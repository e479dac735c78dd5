use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use packwatch_journal::{Bookmark, Reader};
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Metric};
use packwatch_model::alarm_names::PARQUET_UNWRITABLE;
use packwatch_model::{Severity, Timestamp};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::parquet::folder::Folder;
use crate::parquet::retention::Retention;
use crate::parquet::rotation::Rotation;
use crate::parquet::{ParquetConfig, ParquetError};

static FILES: Metric = Metric::counter("packwatch_parquet_files_total", "Parquet files that have been written.");
static EVENTS: Metric = Metric::counter("packwatch_parquet_events_total", "Events that have been written to Parquet.");

/// The memory for the events that are sorted together: at least an hour of four packs, and more for a fleet.
const SORT_BYTES: std::ops::RangeInclusive<usize> = 3 << 20..=40 << 20;
const SORT_BYTES_PER_PACK: usize = 16 << 10;
/// Until a rotation has shown better.
const USUAL_BYTES_PER_EVENT: u64 = 16;
/// How soon to look again whether another collector has finished with the folder.
const TURN_DELAY: Duration = Duration::from_millis(100);

/// Writes the journal's events to Parquet files.
pub struct ParquetSink {
    root: PathBuf,
    rotate_every: Duration,
    file_bytes: u64,
    retention: Retention,
}

/// What earlier rotations have shown.
struct Estimates {
    packs: usize,
    bytes_per_event: u64,
}

impl ParquetSink {
    /// Checks `config`. Retention deletes a file only once each folder in `keep_until_marked` has a file of the same
    /// relative path, which is how an uploader says that it is done with it.
    pub fn new(config: &ParquetConfig, data_dir: &Path, keep_until_marked: Vec<PathBuf>) -> Result<Self, ParquetError> {
        let keep_all = "leave it out to keep every file";
        let settings = [
            ("rotate_every", config.rotate_every.0.is_zero(), "set it to a time such as \"1h\""),
            ("rotate_size", config.rotate_size.0 == 0, "set it to a size such as \"64MiB\""),
            ("max_age", config.max_age.is_some_and(|age| age.0.is_zero()), keep_all),
            ("max_size", config.max_size.is_some_and(|size| size.0 == 0), keep_all),
        ];
        if let Some((key, _, remedy)) = settings.into_iter().find(|(_, is_zero, _)| *is_zero) {
            return Err(ParquetError::Zero { key, remedy });
        }
        Ok(Self {
            root: config.root(data_dir),
            rotate_every: config.rotate_every.0,
            file_bytes: config.rotate_size.0,
            retention: Retention { max_age: config.max_age, max_size: config.max_size, keep_until_marked },
        })
    }

    /// Rotates until the journal is sealed and written out, or until `cancel`. It outlasts a failing disk.
    pub async fn run(
        &self,
        mut reader: Reader,
        component: Arc<Component>,
        cancel: CancellationToken,
    ) -> Result<(), ParquetError> {
        cancel.run_until_cancelled(self.rotate_until_sealed(&mut reader, &component)).await;
        component.clear(PARQUET_UNWRITABLE);
        Ok(())
    }

    /// The first rotation is at once, so that a machine which never stays up for `rotate_every` still gets its files.
    async fn rotate_until_sealed(&self, reader: &mut Reader, component: &Arc<Component>) {
        reader.set_batching_delay(self.rotate_every);
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(30));
        let mut estimates = Estimates { packs: 0, bytes_per_event: USUAL_BYTES_PER_EVENT };
        loop {
            let next_rotation = Instant::now() + self.rotate_every;
            // Retention also runs after a failure, since it may make the room that was missing.
            let (rotated, retained) =
                (self.rotate(reader, component, &mut estimates).await, self.retain(component).await);
            let has_more = match rotated {
                Ok(has_more) => has_more,
                Err(cause) => {
                    let error = ParquetError::Disk { root: self.root.clone(), cause };
                    component.raise(
                        PARQUET_UNWRITABLE,
                        Severity::Warning,
                        format!("History waits in the journal: {error}."),
                    );
                    component.failed(error);
                    sleep(backoff.next_delay()).await;
                    continue;
                }
            };
            backoff.reset();
            component.clear(PARQUET_UNWRITABLE);
            match retained {
                Ok(()) => component.working(),
                Err(cause) => component.failed(format_args!(
                    "cannot delete old files in {}: {cause}; check their permissions",
                    self.root.display()
                )),
            }
            let events_per_file = self.file_bytes / estimates.bytes_per_event;
            if !has_more && timeout_at(next_rotation, reader.backlog_of(events_per_file)).await == Ok(0) {
                return;
            }
        }
    }

    /// Writes what the journal holds now, or a file's worth of it. Returns whether there may be more.
    async fn rotate(
        &self,
        reader: &mut Reader,
        component: &Arc<Component>,
        estimates: &mut Estimates,
    ) -> io::Result<bool> {
        let mut folder = self.open_folder(reader.journal_id()).await?;
        let Some(start) = reader.resume(folder.bookmark).await else { return Ok(false) };
        if folder.bookmark.is_some_and(|bookmark| bookmark != start) {
            folder = blocking(move || folder.commit(start, Vec::new()).map(|()| folder)).await?;
        }

        // The folder goes along to each blocking step, so that it stays locked if this future is dropped meanwhile.
        let mut rotation = Rotation::new(folder.staging(), reader.journal_id(), self.file_bytes);
        let mut end = None;
        while !rotation.is_full() {
            let sort_bytes = (estimates.packs * SORT_BYTES_PER_PACK).clamp(*SORT_BYTES.start(), *SORT_BYTES.end());
            let Some(runs) = reader.next_runs(sort_bytes).await else { break };
            end = Some(runs.end);
            let component = component.clone();
            (estimates.packs, rotation, folder) = blocking(move || match rotation.write(runs.runs, &component) {
                Ok(packs) => Ok((packs, rotation, folder)),
                Err(error) => Err(abandon(folder, error)),
            })
            .await?;
        }
        let Some(end) = end else { return Ok(false) };

        let (has_more, events, bytes) = (rotation.is_full(), rotation.events, rotation.bytes);
        let (mut folder, files) = blocking(move || commit(rotation, folder, start.at(end))).await?;
        // The receipt alone is enough, unless somebody moves the whole folder away. So a failure here can be ignored.
        let _ = reader.commit_now(end).await;
        blocking(move || folder.tidy()).await?;
        component.counter(&FILES, None).add(files);
        component.counter(&EVENTS, None).add(events);
        // A handful of events says more about a file's overhead than about them.
        if events >= 1000 {
            estimates.bytes_per_event = (bytes / events).max(1);
        }
        Ok(has_more)
    }

    async fn open_folder(&self, journal_id: u64) -> io::Result<Folder> {
        loop {
            let root = self.root.clone();
            match blocking(move || Folder::try_open(&root, journal_id)).await? {
                Some(folder) => return Ok(folder),
                None => sleep(TURN_DELAY).await,
            }
        }
    }

    async fn retain(&self, component: &Arc<Component>) -> io::Result<()> {
        let (retention, root, component) = (self.retention.clone(), self.root.clone(), component.clone());
        blocking(move || retention.apply(&root, Timestamp::now(), &component)).await
    }
}

/// Also returns how many files there are.
fn commit(rotation: Rotation, mut folder: Folder, end: Bookmark) -> io::Result<(Folder, u64)> {
    let committed = rotation.finish().and_then(|files| {
        let count = files.len() as u64;
        folder.commit(end, files).map(|()| count)
    });
    match committed {
        Ok(count) => Ok((folder, count)),
        Err(error) => Err(abandon(folder, error)),
    }
}

/// Deletes half-written files at once, because on a full disk the journal needs their room.
fn abandon(mut folder: Folder, error: io::Error) -> io::Error {
    // The next rotation tries again, and the first error is the one to tell of.
    let _ = folder.tidy();
    error
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
