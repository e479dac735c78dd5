//! Deletes old files, and only those that packwatch wrote.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use packwatch_archive::layout::{Day, FinishedFile, finished_files};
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

/// What one pass has deleted for one reason.
#[derive(Default)]
struct Deleted {
    files: u64,
    bytes: u64,
    newest: Option<Timestamp>,
}

impl Retention {
    pub(crate) fn apply(&self, root: &Path, now: Timestamp, component: &Component) -> io::Result<()> {
        if self.max_age.is_none() && self.max_size.is_none() {
            return Ok(());
        }
        let mut deleted = BTreeMap::new();
        let result = self.delete_excess(root, now, &mut deleted);
        for (reason, Deleted { files, bytes, newest }) in deleted {
            component.counter(&DELETED, Some(("reason", reason))).add(files);
            let newest = newest.unwrap_or_default();
            tracing::info!(
                "{component}: deleted {files} files ({bytes} bytes, with events up to {newest}) because of {reason}"
            );
        }
        result
    }

    fn delete_excess(&self, root: &Path, now: Timestamp, deleted: &mut BTreeMap<&str, Deleted>) -> io::Result<()> {
        let mut files = finished_files(root)?;
        // Within a day the events' times decide, because a copied archive arrives in any order.
        files.sort_by_key(|file| (Day::at(aging_since(file, now).as_millisecond()), file.newest.min(file.arrived)));
        let mut bytes: u64 = files.iter().map(|file| file.bytes).sum();
        for file in files {
            // The name gives the time cut to the second, so the file can be up to a second younger.
            let age_s = now.duration_since(aging_since(&file, now)).as_secs_f64() - 1.0;
            let reason = if self.max_age.is_some_and(|max_age| age_s > max_age.0.as_secs_f64()) {
                "max_age"
            } else if self.max_size.is_some_and(|max_size| bytes > max_size.0) {
                "max_size"
            } else {
                continue;
            };
            if !self.keep_until_marked.iter().all(|markers| markers.join(&file.path).exists()) {
                continue;
            }
            delete(&root.join(&file.path))?;
            bytes -= file.bytes;
            let tally = deleted.entry(reason).or_default();
            tally.files += 1;
            tally.bytes += file.bytes;
            tally.newest = tally.newest.max(Some(file.newest));
            for markers in &self.keep_until_marked {
                delete(&markers.join(&file.path))?;
            }
        }
        Ok(())
    }
}

/// The later of a file's arrival and its newest event, unless that lies in the future. So a site's wrong clock makes its
/// files neither old at once nor young for ever.
fn aging_since(file: &FinishedFile, now: Timestamp) -> Timestamp {
    if file.newest > now { file.arrived } else { file.newest.max(file.arrived) }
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
