use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use packwatch_journal::JournalConfig;
use packwatch_live::{Component, Live};
use packwatch_model::Name;

/// What a sink may know of the configuration beyond its own table.
#[derive(Clone, Debug)]
pub struct SinkContext {
    /// The id of its table.
    pub id: String,
    /// The collector's data folder.
    pub data_dir: PathBuf,
    /// The collector's site, if it has one.
    pub site: Option<Name>,
    /// How long an event may wait for the journal's next sync.
    pub sync_interval: Duration,
    /// Where the finished Parquet files are, unless that sink is off.
    pub parquet_root: Option<PathBuf>,
    /// The ids of the sinks that upload those files.
    pub uploader_ids: Vec<String>,
}

impl SinkContext {
    /// For the only sink of a collector that has the default settings.
    pub fn new(id: &str, data_dir: &Path) -> Self {
        Self {
            id: id.to_owned(),
            data_dir: data_dir.to_owned(),
            site: None,
            sync_interval: JournalConfig::default().sync_interval.0,
            parquet_root: None,
            uploader_ids: Vec::new(),
        }
    }

    /// The folder in which a sink marks the files that it has uploaded. It is hidden, so that no reader takes the
    /// markers for Parquet.
    pub fn marker_folder(&self, uploader_id: &str) -> PathBuf {
        self.data_dir.join(".uploads").join(uploader_id)
    }
}

/// What a sink has at hand while it runs.
#[derive(Clone)]
pub struct RunContext {
    /// The present state of every pack.
    pub live: Arc<Live>,
    /// The sink's own metrics. Its id is that of the cursor.
    pub component: Arc<Component>,
}
