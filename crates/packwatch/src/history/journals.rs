//! The ways to the events that wait in a journal.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use packwatch_archive::{Waiting, Wanted};
use packwatch_journal::{Bookmark, Journal, LiveTail, StoredTail};
use serde_json::Value;
use tokio::runtime::{Builder, Handle};
use tokio_util::sync::CancellationToken;

use super::packer::Packer;
use crate::control::{Request, ask_running, connect};

/// A collector that takes longer is taken to be suspended or stuck, and its files are read instead.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// The journal that this process has open.
pub(super) struct OwnJournal {
    journal: Journal,
    runtime: Handle,
}

impl OwnJournal {
    pub(super) fn new(journal: Journal) -> Self {
        Self { journal, runtime: Handle::current() }
    }
}

impl packwatch_archive::Journal for OwnJournal {
    fn waiting(&self, bookmarks: &[Value], wanted: &Wanted) -> io::Result<Vec<Waiting>> {
        let mut tail = LiveTail::new(self.journal.clone(), parse(bookmarks));
        let mut packer = Packer::new(wanted);
        while let Some(part) = self.runtime.block_on(tail.next_part()).map_err(io::Error::other)? {
            packer.add(&part)?;
        }
        Ok(packer.finish())
    }
}

/// The journals of those `paths` that are a `data_dir`, for a command.
pub(crate) fn journals_in(paths: &[PathBuf]) -> Vec<Arc<dyn packwatch_archive::Journal>> {
    let data_dirs = paths.iter().filter(|path| StoredTail::exists(path)).filter_map(|path| path.canonicalize().ok());
    let mut data_dirs: Vec<_> = data_dirs.collect();
    data_dirs.sort();
    data_dirs.dedup();
    data_dirs.into_iter().map(|data_dir| Arc::new(OtherJournal { data_dir }) as _).collect()
}

/// The journal of a collector that may or may not be running.
struct OtherJournal {
    data_dir: PathBuf,
}

impl packwatch_archive::Journal for OtherJournal {
    fn waiting(&self, bookmarks: &[Value], wanted: &Wanted) -> io::Result<Vec<Waiting>> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let answer = runtime.block_on(async { tokio::time::timeout(ANSWER_TIMEOUT, self.ask_collector(wanted)).await });
        match answer {
            Ok(Some(waiting)) => Ok(waiting),
            _ => self.read_files(bookmarks, wanted),
        }
    }
}

impl OtherJournal {
    /// `None` if it is stopped, another user's, or of an earlier release.
    async fn ask_collector(&self, wanted: &Wanted<'_>) -> Option<Vec<Waiting>> {
        let stream = connect(&self.data_dir).await.ok()??;
        let mut packer = Packer::new(wanted);
        let never = CancellationToken::new();
        ask_running(stream, &Request::JournalTail, &never, |part| Ok(packer.add(part)?)).await.ok()?;
        Some(packer.finish())
    }

    fn read_files(&self, bookmarks: &[Value], wanted: &Wanted) -> io::Result<Vec<Waiting>> {
        let mut tail = StoredTail::open(&self.data_dir, parse(bookmarks)).map_err(io::Error::other)?;
        let mut packer = Packer::new(wanted);
        while let Some(part) = tail.next_part().map_err(io::Error::other)? {
            packer.add(&part)?;
        }
        Ok(packer.finish())
    }
}

fn parse(bookmarks: &[Value]) -> Vec<Bookmark> {
    bookmarks.iter().filter_map(|saved| serde_json::from_value(saved.clone()).ok()).collect()
}
