//! Finds protocols without a configuration.

use std::path::Path;
use std::sync::Arc;

use packwatch_plugin_host::LoadError;
use packwatch_sdk::Protocol;

use crate::protocols;

pub(super) fn built_in(name: &str) -> Option<Arc<dyn Protocol>> {
    named(&protocols::built_in(), name)
}

pub(super) fn in_library(file: &Path) -> Result<Vec<Arc<dyn Protocol>>, LoadError> {
    Ok(packwatch_plugin_host::load(file)?.into_iter().map(|plugin| plugin.protocol).collect())
}

/// The one with this name or alias.
pub(super) fn named(protocols: &[Arc<dyn Protocol>], name: &str) -> Option<Arc<dyn Protocol>> {
    protocols.iter().find(|protocol| protocol.descriptor().names().any(|known| known == name)).cloned()
}
