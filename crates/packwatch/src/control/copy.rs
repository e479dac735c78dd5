//! The collector's part of a backup. The command writes the files, since a service may write only to its `data_dir`.

use std::path::Path;

use anyhow::anyhow;
use packwatch_journal::{CopyReader, Journal};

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

async fn send_parts(mut reader: CopyReader, call: &Call) -> Outcome {
    while let Some(part) = reader.next_part().await? {
        call.send(part).await?;
    }
    Ok(String::new())
}
