use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_config::nearest;
use packwatch_plugin_host::{LoadError, isolated, load_dir};
pub(crate) use packwatch_registry::protocols as built_in;
use packwatch_sdk::Protocol;

/// Every protocol that this run can speak.
pub(crate) struct Protocols(Vec<Known>);

pub(crate) struct Known {
    pub(crate) protocol: Arc<dyn Protocol>,
    /// The library or profile that it was loaded from, unless it is built in.
    pub(crate) library: Option<PathBuf>,
    /// Changes when a profile is edited.
    pub(crate) revision: u64,
}

impl Known {
    /// The protocol, with its drivers in child processes if `isolate` is set.
    pub(crate) fn protocol(&self, isolate: bool) -> Arc<dyn Protocol> {
        if isolate { isolated(self.protocol.clone(), self.library.as_deref()) } else { self.protocol.clone() }
    }
}

/// A name that selects no protocol.
#[derive(Debug, thiserror::Error)]
#[error("there is no protocol {typed:?}; the nearest is `{nearest}`, of: {known}")]
pub(crate) struct UnknownProtocol {
    typed: String,
    nearest: String,
    known: String,
}

impl Protocols {
    /// The built-in protocols and those in `plugin_dir`.
    pub(crate) fn load(plugin_dir: Option<&Path>) -> Result<Self, LoadError> {
        let built_in = built_in();
        let loaded = plugin_dir.map(|folder| load_dir(folder, &built_in)).transpose()?.unwrap_or_default();
        let built_in = built_in.into_iter().map(|protocol| Known { protocol, library: None, revision: 0 });
        let loaded = loaded.into_iter().map(|plugin| Known {
            protocol: plugin.protocol,
            library: Some(plugin.file),
            revision: plugin.revision,
        });
        Ok(Self(built_in.chain(loaded).collect()))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Known> {
        self.0.iter()
    }

    pub(crate) fn all(&self) -> Vec<Arc<dyn Protocol>> {
        self.iter().map(|known| known.protocol.clone()).collect()
    }

    /// The protocol with this name or alias, in any letter case and with `_` for `-`.
    pub(crate) fn find(&self, typed: &str) -> Result<&Known, UnknownProtocol> {
        let wanted = typed.trim().to_lowercase().replace('_', "-");
        let found = self.iter().find(|known| known.protocol.descriptor().names().any(|name| name == wanted));
        found.ok_or_else(|| {
            let names: Vec<_> = self.iter().map(|known| known.protocol.descriptor().name.as_str()).collect();
            let nearest = nearest(&wanted, names.iter().copied()).unwrap_or_default().to_owned();
            UnknownProtocol { typed: typed.to_owned(), nearest, known: names.join(", ") }
        })
    }
}
