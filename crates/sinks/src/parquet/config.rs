use std::path::{Path, PathBuf};

use packwatch_config::{ConfigPath, Period, Size, deserialize_text};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::error::ParquetError;

/// A file with a single reading takes more than this.
const SMALLEST_FILE_BYTES: u64 = 5000;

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
    /// Deletes a file once it, and its newest event, are older than this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Period>,
    /// Deletes the oldest files while all together are larger than this.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "read_max_size")]
    pub max_size: Option<Size>,
}

impl ParquetConfig {
    /// The folder that holds a folder for each kind of event.
    pub fn root(&self, data_dir: &Path) -> PathBuf {
        self.dir.as_ref().map_or_else(|| data_dir.join("parquet"), |dir| dir.0.clone())
    }

    pub(super) fn validate(&self) -> Result<(), ParquetError> {
        let keep_all = "leave it out to keep every file";
        let settings = [
            ("rotate_every", self.rotate_every.0.is_zero(), "set it to a time such as \"1h\""),
            ("rotate_size", self.rotate_size.0 == 0, "set it to a size such as \"64MiB\""),
            ("max_age", self.max_age.is_some_and(|age| age.0.is_zero()), keep_all),
            ("max_size", self.max_size.is_some_and(|size| size.0 == 0), keep_all),
        ];
        for (key, is_zero, remedy) in settings {
            if is_zero {
                return Err(ParquetError::Zero { key, remedy });
            }
        }
        match self.max_age {
            Some(max_age) if max_age.0 < self.rotate_every.0 => {
                Err(ParquetError::AgeTooShort { max_age, rotate_every: self.rotate_every })
            }
            _ => Ok(()),
        }
    }
}

/// Refuses a small number without a unit, which was surely not meant as bytes.
fn read_max_size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Size>, D::Error> {
    let text = deserialize_text(deserializer)?;
    let size: Size = text.parse().map_err(de::Error::custom)?;
    let has_unit = text.contains(char::is_alphabetic);
    if !has_unit && (1..SMALLEST_FILE_BYTES).contains(&size.0) {
        return Err(de::Error::custom(ParquetError::BareSize(size.0)));
    }
    Ok(Some(size))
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
