use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use packwatch_archive::layout::finished_files;
use packwatch_live::Metric;
use packwatch_model::alarm_names::UPLOAD_BLOCKED;

use super::bucket::{Bucket, UploadError};
use super::config::{ConfigError, S3Config};
use crate::blocking::blocking;
use crate::{DeliveryError, Outcome, ParquetFiles, Policy, RunContext, Sink, SinkContext, StallAlarm};

static FILES: Metric = Metric::counter("packwatch_upload_files_total", "Parquet files uploaded.");
static BYTES: Metric = Metric::counter("packwatch_upload_bytes_total", "Bytes of Parquet files uploaded.");
static WAITING: Metric =
    Metric::gauge("packwatch_upload_waiting_files", "Parquet files that are still to be uploaded.");

/// A sink of the type `s3`.
#[derive(Clone)]
pub(super) struct S3Sink {
    bucket: Bucket,
    interval: Duration,
    files: PathBuf,
    markers: PathBuf,
    /// The last attempt left no file waiting.
    is_up_to_date: bool,
}

impl Sink for S3Sink {
    type Config = S3Config;
    type ConfigError = ConfigError;
    type Feed = ParquetFiles;
    /// The files that wait, relative to the Parquet folder.
    type Batch = Vec<PathBuf>;

    fn configure(config: &S3Config, context: &SinkContext) -> Result<Self, ConfigError> {
        let id = &context.id;
        if id.is_empty() || id.starts_with('.') || id.contains(std::path::is_separator) {
            return Err(ConfigError::Id);
        }
        for (key, period) in [("interval", config.interval), ("timeout", config.timeout)] {
            if period.0.is_zero() {
                return Err(ConfigError::Zero(key));
            }
        }
        Ok(Self {
            files: context.parquet_root.clone().ok_or(ConfigError::NoFiles)?,
            markers: context.marker_folder(id),
            bucket: Bucket::new(config)?,
            interval: config.interval.0,
            is_up_to_date: false,
        })
    }

    fn policy(&self) -> Policy {
        Policy {
            first_retry: Duration::from_secs(1),
            longest_retry: self.interval * 5,
            // Retention frees no space meanwhile.
            stall_alarm: Some(StallAlarm {
                rule: UPLOAD_BLOCKED,
                after: Duration::from_secs(3600),
                covers_blocked: true,
            }),
            ..Policy::default()
        }
    }

    async fn fill(
        &mut self,
        waiting: &mut Self::Batch,
        _: &mut ParquetFiles,
        _: &RunContext,
    ) -> Result<(), DeliveryError> {
        if self.is_up_to_date {
            tokio::time::sleep(self.interval).await;
            self.is_up_to_date = false;
        }
        let files = self.files.clone();
        let markers = self.markers.clone();
        let found = blocking(move || find_waiting(&files, &markers)).await;
        *waiting = found.map_err(|cause| UploadError::Disk { path: self.files.clone(), cause })?;
        Ok(())
    }

    async fn deliver(&mut self, waiting: &mut Self::Batch, context: &RunContext) -> Result<Outcome, DeliveryError> {
        let component = &context.component;
        let mut left = waiting.len();
        component.gauge(&WAITING, None).set(left as f64);
        let mut disk_error = None;
        for relative in waiting {
            match self.upload(relative).await {
                Ok(bytes) => {
                    left -= 1;
                    component.gauge(&WAITING, None).set(left as f64);
                    component.counter(&BYTES, None).add(bytes);
                    component.counter(&FILES, None).add(1);
                }
                // One unreadable file must not hold up the others.
                Err(error @ UploadError::Disk { .. }) => disk_error = Some(error),
                Err(error) => return Err(error.into()),
            }
        }
        if let Some(error) = disk_error {
            return Err(error.into());
        }
        self.is_up_to_date = true;
        Ok(Outcome::Delivered)
    }
}

impl S3Sink {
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
        let files = folder.path().join("parquet");
        let markers = folder.path().join("markers");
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
            let context =
                SinkContext { parquet_root: Some("parquet".into()), ..SinkContext::new("s3", Path::new("data")) };
            let sink = S3Sink::configure(&serde_json::from_value(table).unwrap(), &context);
            let error = sink.err().unwrap().to_string();
            assert!(error.contains(remedy), "{error}");
        }
    }
}
