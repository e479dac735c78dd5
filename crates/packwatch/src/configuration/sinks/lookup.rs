//! What commands ask about the sinks.

use std::path::{Path, PathBuf};

use packwatch_config::ConfigError;

use super::{Output, enabled_tables, parquet_root};
use crate::configuration::{Configuration, EffectiveValues, Tables};

impl Output {
    pub(crate) fn type_name(&self) -> &'static str {
        self.definition.type_name
    }

    /// The Parquet folder, if this sink writes or uploads those files.
    pub(crate) fn parquet_root(&self) -> Option<&Path> {
        let (root, _) = self.definition.files.as_ref()?;
        root.as_deref()
    }
}

impl Configuration {
    /// Where the Parquet files are, unless that sink is off.
    pub(crate) fn parquet_root(&self) -> Option<&Path> {
        self.sinks.values().find_map(|output| output.parquet_root())
    }
}

impl Tables {
    /// Like [`Configuration::parquet_root`], without reading any secret.
    pub(crate) fn parquet_root(self) -> Result<Option<PathBuf>, ConfigError> {
        let enabled = enabled_tables(self.sinks, &mut EffectiveValues::default())?;
        parquet_root(&enabled, &self.global.data_dir())
    }
}
