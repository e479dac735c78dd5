use std::path::{Path, PathBuf};

use packwatch_config::{ConfigPath, Period, Size};
use serde::{Deserialize, Serialize};

/// A `[sinks.parquet]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ParquetConfig {
    /// Where the files go, instead of `parquet` in `data_dir`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dir: Option<ConfigPath>,
    /// How often the events since the last time are written.
    pub rotate_every: Period,
    /// They are written sooner once they would fill a file of this size, and a file ends when it has reached it.
    pub rotate_size: Size,
    /// Deletes a file once its newest event is older than this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Period>,
    /// Deletes the oldest files while all together are larger than this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_size: Option<Size>,
}

impl ParquetConfig {
    /// The folder that holds a folder for each kind of event.
    pub fn root(&self, data_dir: &Path) -> PathBuf {
        self.dir.as_ref().map_or_else(|| data_dir.join("parquet"), |dir| dir.0.clone())
    }
}

impl Default for ParquetConfig {
    fn default() -> Self {
        Self {
            dir: None,
            rotate_every: Period::from_secs(3600),
            rotate_size: Size(64 << 20),
            max_age: None,
            max_size: None,
        }
    }
}
