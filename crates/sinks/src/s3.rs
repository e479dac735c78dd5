//! Uploads finished Parquet files to S3-compatible storage.
//!
//! Each uploaded file gets an empty *marker* at the same relative path under [`marker_folder`]. Parquet retention
//! deletes only files that have one, and the marker with them. One that a crash loses costs one more upload.

mod bucket;
mod config;

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use config::{ConfigError, S3Config};
use packwatch_archive::layout::finished_files;
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Metric};
use packwatch_model::Severity;
use packwatch_model::alarm_names::UPLOAD_BLOCKED;
use tokio_util::sync::CancellationToken;

use crate::s3::bucket::{Bucket, UploadError};

static FILES: Metric = Metric::counter("packwatch_upload_files_total", "Parquet files uploaded.");
static BYTES: Metric = Metric::counter("packwatch_upload_bytes_total", "Bytes of Parquet files uploaded.");
static WAITING: Metric =
    Metric::gauge("packwatch_upload_waiting_files", "Parquet files that are still to be uploaded.");

/// When an outage raises an alarm, since retention frees no space meanwhile.
const BLOCKED_AFTER: Duration = Duration::from_secs(3600);
const FIRST_RETRY: Duration = Duration::from_secs(1);

/// The folder in which the sink `id` marks the files that it has uploaded. It is hidden, so that no reader takes
/// the markers for Parquet.
pub fn marker_folder(data_dir: &Path, id: &str) -> PathBuf {
    data_dir.join(".uploads").join(id)
}

/// A sink of the type `s3`.
pub struct S3Sink {
    bucket: Bucket,
    interval: Duration,
    files: PathBuf,
    markers: PathBuf,
}

impl S3Sink {
    /// Checks the configuration of the sink `id` and reads its secret. `parquet_root` is where the files are.
    pub fn new(config: &S3Config, id: &str, data_dir: &Path, parquet_root: &Path) -> Result<Self, ConfigError> {
        if id.is_empty() || id.starts_with('.') || id.contains(std::path::is_separator) {
            return Err(ConfigError::Id);
        }
        for (key, period) in [("interval", config.interval), ("timeout", config.timeout)] {
            if period.0.is_zero() {
                return Err(ConfigError::Zero(key));
            }
        }
        let (files, markers) = (parquet_root.into(), marker_folder(data_dir, id));
        Ok(Self { bucket: Bucket::new(config)?, interval: config.interval.0, files, markers })
    }

    /// Uploads until `cancel` fires. Every failure is retried here.
    pub async fn run(&self, component: Arc<Component>, cancel: CancellationToken) -> Result<(), Infallible> {
        cancel.run_until_cancelled(self.keep_uploading(&component)).await;
        Ok(())
    }

    /// Makes one attempt at what is waiting, such as the files that were finished at exit.
    pub async fn flush(&self, component: &Component) {
        self.upload_waiting(component).await.unwrap_or_else(|error| component.failed(error));
    }

    async fn keep_uploading(&self, component: &Component) {
        let mut backoff = Backoff::new(FIRST_RETRY, self.interval * 5);
        let mut worked_at = Instant::now();
        loop {
            match self.upload_waiting(component).await {
                Ok(()) => {
                    component.working();
                    component.clear(UPLOAD_BLOCKED);
                    backoff.reset();
                    tokio::time::sleep(self.interval).await;
                    worked_at = Instant::now();
                }
                Err(error) => {
                    component.failed(&error);
                    if !matches!(error, UploadError::Unavailable(_)) || worked_at.elapsed() > BLOCKED_AFTER {
                        component.raise(UPLOAD_BLOCKED, Severity::Warning, error.to_string());
                    }
                    tokio::time::sleep(backoff.next_delay()).await;
                }
            }
        }
    }

    async fn upload_waiting(&self, component: &Component) -> Result<(), UploadError> {
        let (files, markers) = (self.files.clone(), self.markers.clone());
        let waiting = tokio::task::spawn_blocking(move || find_waiting(&files, &markers)).await;
        let waiting = waiting.unwrap_or_else(|panic| Err(panic.into()));
        let waiting = waiting.map_err(|cause| UploadError::Disk { path: self.files.clone(), cause })?;
        let mut left = waiting.len();
        component.gauge(&WAITING, None).set(left as f64);
        let mut outcome = Ok(());
        for relative in waiting {
            match self.upload(&relative).await {
                Ok(bytes) => {
                    left -= 1;
                    component.gauge(&WAITING, None).set(left as f64);
                    component.counter(&BYTES, None).add(bytes);
                    component.counter(&FILES, None).add(1);
                }
                // One unreadable file must not hold up the others.
                Err(error @ UploadError::Disk { .. }) => outcome = Err(error),
                Err(error) => return Err(error),
            }
        }
        outcome
    }

    async fn upload(&self, relative: &Path) -> Result<u64, UploadError> {
        let marker = self.markers.join(relative);
        let disk_error = |cause| UploadError::Disk { path: marker.clone(), cause };
        // The folder comes first, so that a read-only disk does not cause the same upload again and again.
        tokio::fs::create_dir_all(marker.parent().unwrap_or(&self.markers)).await.map_err(disk_error)?;
        let bytes = self.bucket.upload(&self.files, relative).await?;
        tokio::fs::write(&marker, []).await.map_err(disk_error)?;
        Ok(bytes)
    }
}

/// The files without a marker, oldest first. A marker without a file stays, as its disk may only be unmounted.
fn find_waiting(files: &Path, markers: &Path) -> io::Result<Vec<PathBuf>> {
    let marked: BTreeSet<_> = finished_files(markers)?.into_iter().map(|marker| marker.path).collect();
    Ok(finished_files(files)?.into_iter().map(|file| file.path).filter(|path| !marked.contains(path)).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_unmarked_files_wait_and_a_marker_outlasts_the_absence_of_its_file() {
        let folder = tempfile::tempdir().unwrap();
        let (files, markers) = (folder.path().join("parquet"), folder.path().join("markers"));
        let [absent, uploaded, new] = ["01", "02", "03"].map(|day| {
            PathBuf::from(format!("readings/date=2026-01-{day}/202601{day}T000000Z-0000000000000001-00000001.parquet"))
        });
        let foreign = files.join(&new).with_file_name("mine.parquet");
        for path in [markers.join(&absent), markers.join(&uploaded), files.join(&uploaded), files.join(&new), foreign] {
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, []).unwrap();
        }
        assert_eq!(find_waiting(&files, &markers).unwrap(), [new]);
        assert!(markers.join(absent).exists());
    }

    #[test]
    fn an_incomplete_table_is_explained() {
        for (key, value, remedy) in [
            ("secret_access_key", json!(null), "not looked for anywhere else"),
            ("bucket", json!("s3://batteries"), "give the name alone"),
            ("prefix", json!("a/../b"), "write it like"),
            ("url", json!("http://me:pw@127.0.0.1"), "only the service's address"),
            ("virtual_hosted", json!(true), "needs a host name"),
        ] {
            let mut table =
                json!({"url": "http://127.0.0.1", "bucket": "b", "access_key_id": "id", "secret_access_key": "key"});
            table[key] = value;
            let sink =
                S3Sink::new(&serde_json::from_value(table).unwrap(), "s3", Path::new("data"), Path::new("parquet"));
            let error = sink.err().unwrap().to_string();
            assert!(error.contains(remedy), "{error}");
        }
    }
}
