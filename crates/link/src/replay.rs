use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use packwatch_model::Timestamp;
use tokio::sync::mpsc::error::SendError;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use crate::Pace;
use crate::capture::{CaptureError, CaptureReader, Chunk, Payload};

/// Chunks change threads in batches, so that waking a thread costs little for each.
const BATCH_CHUNKS: usize = 512;
const BATCH_BYTES: usize = 256 << 10;
const MAX_WARNINGS: u64 = 5;

type Batch = Result<Vec<Chunk>, CaptureError>;

/// A capture that a thread reads ahead of the runtime, by three batches at most.
pub(crate) struct ReplayLink {
    path: PathBuf,
    batches: mpsc::Receiver<Batch>,
    batch: std::vec::IntoIter<Chunk>,
    pace: Pace,
    /// The last recorded time that was played, and when it was due.
    played: Option<(Timestamp, Instant)>,
}

impl ReplayLink {
    pub(crate) async fn open(path: &Path, pace: Pace) -> Result<Self, ReplayError> {
        let (batch_sender, batches) = mpsc::channel(1);
        let (opened_sender, opened) = oneshot::channel();
        let own_path = path.to_owned();
        // Not one of the runtime's threads: those are waited for at exit, and a pipe may never end.
        let thread = std::thread::Builder::new().name("replay".into()).spawn(move || {
            // A send fails only when the link has been dropped, and then there is nobody to tell.
            match open_file(&own_path) {
                Ok(file) => {
                    let _ = opened_sender.send(Ok(()));
                    let _ = read_ahead(file, &own_path, &batch_sender);
                }
                Err(cause) => drop(opened_sender.send(Err(cause))),
            }
        });
        let unreadable = |cause| ReplayError::Unreadable { path: path.into(), cause };
        thread.map_err(unreadable)?;
        opened.await.map_err(io::Error::other).flatten().map_err(unreadable)?;
        Ok(Self { path: path.into(), batches, batch: Vec::new().into_iter(), pace, played: None })
    }

    pub(crate) async fn receive(&mut self) -> Result<Option<Chunk>, ReplayError> {
        // Input is always ready here, so nothing else would make this task give way to the others.
        tokio::task::coop::consume_budget().await;
        while self.batch.as_slice().is_empty() {
            let Some(batch) = self.batches.recv().await else { return Ok(None) };
            self.batch = batch.map_err(|cause| ReplayError::Malformed { path: self.path.clone(), cause })?.into_iter();
        }
        if self.pace == Pace::Recorded
            && let Some(time) = self.batch.as_slice()[0].time
        {
            // Where the recording's clock jumped back, there is no gap.
            let gap = |since| time.duration_since(since).try_into().unwrap_or_default();
            let due = self.played.map_or_else(Instant::now, |(previous, was_due)| was_due + gap(previous));
            self.played = Some((time, due));
            tokio::time::sleep_until(due).await;
        }
        Ok(self.batch.next())
    }
}

fn open_file(path: &Path) -> io::Result<File> {
    let file = File::open(path)?;
    if file.metadata()?.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { Ok(file) }
}

/// Sends the capture in batches, until it ends, fails or is no longer wanted.
fn read_ahead(file: File, path: &Path, batches: &mpsc::Sender<Batch>) -> Result<(), SendError<Batch>> {
    // What comes from a pipe must not wait for a batch to fill.
    let batch_chunks = if file.metadata().is_ok_and(|file| file.is_file()) { BATCH_CHUNKS } else { 1 };
    let mut batch = Vec::with_capacity(batch_chunks);
    let mut bytes = 0;
    let mut warnings = 0;
    for chunk in CaptureReader::new(file) {
        match chunk {
            Ok(chunk) => {
                bytes += size(&chunk);
                batch.push(chunk);
            }
            Err(warning) if !warning.is_fatal() => {
                warnings += 1;
                if warnings <= MAX_WARNINGS {
                    tracing::warn!("replay of {path:?}: {warning}");
                }
            }
            Err(cause) => {
                batches.blocking_send(Ok(batch))?;
                return batches.blocking_send(Err(cause));
            }
        }
        if batch.len() == batch_chunks || bytes >= BATCH_BYTES {
            batches.blocking_send(Ok(std::mem::replace(&mut batch, Vec::with_capacity(batch_chunks))))?;
            bytes = 0;
        }
    }
    if warnings > MAX_WARNINGS {
        tracing::warn!("replay of {path:?}: {} more warnings were not shown", warnings - MAX_WARNINGS);
    }
    batches.blocking_send(Ok(batch))
}

fn size(chunk: &Chunk) -> usize {
    match &chunk.payload {
        Payload::Bytes(bytes) => bytes.len(),
        Payload::Can(frame) => frame.data.len(),
    }
}

/// Why a capture could not be replayed.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ReplayError {
    #[error("cannot read the capture {path:?}: {cause}; check the path, and that this user may read it")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("cannot replay {path:?}: {cause}")]
    Malformed { path: PathBuf, cause: CaptureError },
}
