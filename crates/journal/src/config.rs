use packwatch_config::{Period, Size};
use serde::{Deserialize, Serialize};

use crate::error::{JournalError, MIN_SIZE};

/// The `[journal]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct JournalConfig {
    /// The most that a power cut can cost.
    pub sync_interval: Period,
    /// Past this size the oldest events go, delivered or not.
    pub max_size: Size,
}

impl JournalConfig {
    /// Refuses values that cannot work, without touching the disk.
    pub fn validate(&self) -> Result<(), JournalError> {
        if self.max_size < MIN_SIZE { Err(JournalError::TooSmall(self.max_size)) } else { Ok(()) }
    }
}

impl Default for JournalConfig {
    fn default() -> Self {
        Self { sync_interval: Period::from_secs(5), max_size: Size(1 << 30) }
    }
}
