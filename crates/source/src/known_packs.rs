//! Which packs a source has. Those that it finds on a bus are remembered, so that a restart cannot hide a dead one.

use std::sync::Arc;

use packwatch_journal::Journal;
use packwatch_model::{Name, Pack, PackId};
use serde::{Deserialize, Serialize};

use crate::{PackNaming, SourceConfig};

/// The packs that a source is expected to read.
pub struct KnownPacks {
    configured: Vec<Arc<Pack>>,
    source: PackId,
    /// The protocol and the link, if packs that are found there are remembered.
    bus: Option<String>,
}

/// What is kept in the journal.
#[derive(Serialize, Deserialize)]
struct Found {
    bus: String,
    names: Vec<Name>,
}

impl KnownPacks {
    /// The configured packs, with no memory.
    pub fn new(naming: &PackNaming, protocol: &str) -> Self {
        Self { configured: naming.expected(protocol), source: naming.source().clone(), bus: None }
    }

    /// Remembers the packs that it finds, unless the configuration lists them.
    pub(crate) fn of_source(naming: &PackNaming, config: &SourceConfig) -> Self {
        let known_packs = Self::new(naming, &config.protocol);
        let is_open =
            known_packs.configured.iter().all(|pack| pack.id == known_packs.source) && !config.link.is_replay();
        Self { bus: is_open.then(|| format!("{} {}", config.protocol, config.link)), ..known_packs }
    }

    /// Those that were found on this bus before, or else the configured ones.
    pub fn packs(&self, journal: &Journal) -> Vec<Arc<Pack>> {
        let saved = journal.states(&self.key()).pop().and_then(|(_, json)| serde_json::from_slice::<Found>(&json).ok());
        match (saved.filter(|found| Some(&found.bus) == self.bus.as_ref()), self.configured.first()) {
            (Some(found), Some(stand_in)) => {
                let named = |name| Pack { id: PackId { name, ..self.source.clone() }, ..Pack::clone(stand_in) };
                found.names.into_iter().map(|name| Arc::new(named(name))).collect()
            }
            _ => self.configured.clone(),
        }
    }

    pub(crate) fn source(&self) -> &PackId {
        &self.source
    }

    /// Saves that the source has these packs now, or forgets what was saved if that follows from the configuration.
    pub(crate) fn save<'a>(&self, names: impl Iterator<Item = &'a Name>, journal: &Journal) {
        let names: Vec<_> = names.filter(|name| **name != self.source.name).cloned().collect();
        let found = self.bus.clone().filter(|_| !names.is_empty()).map(|bus| Found { bus, names });
        let json = found.and_then(|found| serde_json::to_vec(&found).ok());
        if json != journal.states(&self.key()).pop().map(|(_, saved)| saved) {
            journal.set_state(&self.key(), json);
        }
    }

    /// The quotes keep one source's key from being the start of another's.
    fn key(&self) -> String {
        format!("found/{}", serde_json::json!(self.source.name))
    }
}
