//! Deletes old files, and only those that packwatch wrote.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use packwatch_archive::layout::finished_files;
use packwatch_config::{Period, Size};
use packwatch_live::{Component, Metric};
use packwatch_model::Timestamp;

static DELETED: Metric =
    Metric::counter("packwatch_parquet_files_deleted_total", "Parquet files that retention has deleted, by reason.");

#[derive(Clone)]
pub(crate) struct Retention {
    pub(crate) max_age: Option<Period>,
    pub(crate) max_size: Option<Size>,
    /// A file stays until each of these folders has a file of the same relative path.
    pub(crate) keep_until_marked: Vec<PathBuf>,
}

impl Retention {
    pub(crate) fn apply(&self, root: &Path, now: Timestamp, component: &Component) -> io::Result<()> {
        if self.max_age.is_none() && self.max_size.is_none() {
            return Ok(());
        }
        let files = finished_files(root)?;
        let mut bytes: u64 = files.iter().map(|file| file.bytes).sum();
        for file in files {
            // The name gives the time cut to the second, so the file can be up to a second younger.
            let age_s = now.duration_since(file.newest).as_secs_f64() - 1.0;
            let reason = if self.max_age.is_some_and(|max_age| age_s > max_age.0.as_secs_f64()) {
                "max_age"
            } else if self.max_size.is_some_and(|max_size| bytes > max_size.0) {
                "max_size"
            } else {
                break;
            };
            if !self.keep_until_marked.iter().all(|markers| markers.join(&file.path).exists()) {
                continue;
            }
            let path = root.join(&file.path);
            delete(&path)?;
            for markers in &self.keep_until_marked {
                delete(&markers.join(&file.path))?;
            }
            tracing::debug!("{component}: deleted {} because of {reason}", path.display());
            component.counter(&DELETED, Some(("reason", reason))).add(1);
            bytes -= file.bytes;
        }
        Ok(())
    }
}

/// Deletes a file, and its date's folder with the last one.
fn delete(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        result => result?,
    }
    if let Some(folder) = path.parent() {
        // This fails, as it should, while the folder holds anything else.
        let _ = fs::remove_dir(folder);
    }
    Ok(())
}
