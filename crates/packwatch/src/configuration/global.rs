use std::path::PathBuf;

use packwatch_config::ConfigPath;
use packwatch_model::Name;
use serde::{Deserialize, Serialize};

/// The top-level keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GlobalConfig {
    pub(super) data_dir: Option<ConfigPath>,
    pub(crate) plugin_dir: Option<ConfigPath>,
    pub(crate) site: Option<Name>,
}

impl GlobalConfig {
    pub(crate) fn data_dir(&self) -> PathBuf {
        self.data_dir.as_ref().map_or_else(|| "data".into(), |path| path.to_path_buf())
    }
}
