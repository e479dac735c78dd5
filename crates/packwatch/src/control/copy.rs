//! The collector's part of a backup, a report or an export. The command writes the files, since a service may write
//! only to its `data_dir`.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use packwatch_journal::{CopyReader, Journal, LiveTail};

use super::message::{Call, Outcome};

/// Answers [`Request::ParquetFolder`](super::Request::ParquetFolder).
pub(crate) fn parquet_folder(root: Option<&Path>) -> Outcome {
    let Some(root) = root else { return Ok(String::new()) };
    let path = std::path::absolute(root)?.into_os_string();
    path.into_string().map_err(|path| anyhow!("the path {path:?} is not UTF-8 text; rename the folder").into())
}

/// Answers [`Request::CopyJournal`](super::Request::CopyJournal).
pub(crate) async fn copy_journal(journal: Journal, call: Call) {
    let outcome = send_parts(CopyReader::new(journal), &call).await;
    call.end(outcome);
}

/// Answers [`Request::JournalTail`](super::Request::JournalTail).
pub(crate) async fn journal_tail(journal: Journal, parquet_root: Option<PathBuf>, call: Call) {
    let outcome = send_tail(journal, parquet_root, &call).await;
    call.end(outcome);
}

async fn send_tail(journal: Journal, parquet_root: Option<PathBuf>, call: &Call) -> Outcome {
    let read_bookmarks = move || parquet_root.as_deref().map(packwatch_archive::bookmarks).unwrap_or_default();
    let bookmarks = tokio::task::spawn_blocking(read_bookmarks).await?;
    let bookmarks = bookmarks.into_iter().filter_map(|saved| serde_json::from_value(saved).ok());
    let mut tail = LiveTail::new(journal, bookmarks.collect());
    while let Some(part) = tail.next_part().await? {
        call.send(part).await?;
    }
    Ok(String::new())
}

async fn send_parts(mut reader: CopyReader, call: &Call) -> Outcome {
    while let Some(part) = reader.next_part().await? {
        call.send(part).await?;
    }
    Ok(String::new())
}
