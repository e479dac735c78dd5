//! A collector's past: joins its Parquet folder to what its journal still holds.

mod answers;
mod journals;
mod packer;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Once};

use journals::OwnJournal;
pub(crate) use journals::journals_in;
use packwatch_archive::Store;
use packwatch_archive::summary::Summaries;
use packwatch_journal::Journal;
use parking_lot::Mutex;

/// The folder in `data_dir`.
pub(crate) const SUMMARIES: &str = "summaries";

/// The history of the running collector. Whatever reads it blocks.
pub(crate) struct History {
    journal: Arc<OwnJournal>,
    /// `None` without a Parquet sink.
    parquet_root: Mutex<Option<PathBuf>>,
    summaries: Arc<Summaries>,
}

impl History {
    pub(crate) fn new(journal: Journal, data_dir: &Path) -> Self {
        Self {
            journal: Arc::new(OwnJournal::new(journal)),
            parquet_root: Mutex::default(),
            summaries: Arc::new(Summaries::new(data_dir.join(SUMMARIES))),
        }
    }

    pub(crate) fn parquet_root(&self) -> Option<PathBuf> {
        self.parquet_root.lock().clone()
    }

    pub(crate) fn set_parquet_root(&self, root: Option<&Path>) {
        *self.parquet_root.lock() = root.map(Path::to_owned);
    }

    /// Has a thread make the summaries that questions have lacked, unless one is at it.
    fn build_backlog(&self) {
        if !self.summaries.claim_backlog() {
            return;
        }
        let summaries = self.summaries.clone();
        // If there is no thread to be had, later questions still make them, a few at a time.
        let _ = std::thread::Builder::new().name("summaries".into()).spawn(move || {
            lower_priority();
            if let Err(error) = summaries.build_backlog() {
                static WARNED: Once = Once::new();
                WARNED.call_once(|| tracing::warn!("charts of long spans will be slow and incomplete: {error}"));
            }
        });
    }

    /// Its Parquet folder and its journal.
    pub(crate) fn store(&self) -> Store {
        // The folder is made by the first rotation.
        let roots = self.parquet_root().filter(|root| root.is_dir()).into_iter().collect();
        Store { roots, journals: vec![self.journal.clone()] }
    }
}

/// Has the calling thread give way to all others, for the rest of its life.
pub(crate) fn lower_priority() {
    // Only Linux keeps a priority for each thread. Where a sandbox forbids the call, the work is still worth doing.
    if cfg!(target_os = "linux") {
        let _ = rustix::process::setpriority_process(None, 19);
    }
}
