//! Which packs a source has. Those that it finds on a bus are remembered, so that a restart cannot hide a dead one.

mod rename;

use std::collections::BTreeSet;
use std::sync::Arc;

use packwatch_journal::Journal;
use packwatch_model::{Name, Pack, PackId};
use packwatch_pipeline::Pipeline;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{PackNaming, SourceConfig};

/// The packs that a source is expected to read.
pub struct KnownPacks {
    configured: Vec<Arc<Pack>>,
    naming: PackNaming,
    /// The protocol and the link, if packs that are found there are remembered.
    bus: Option<String>,
    /// Absent for a replay or a simulation.
    link: Option<String>,
}

/// The packs of a source whose configuration lists none, as the journal keeps them.
#[derive(Serialize, Deserialize)]
struct Found {
    bus: String,
    names: Vec<Name>,
}

/// The addresses on a link at which packs have answered in one protocol. They are no strangers to a later probe.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Confirmed {
    link: String,
    pub(crate) protocol: Name,
    pub(crate) addresses: BTreeSet<u8>,
}

impl KnownPacks {
    /// The configured packs, with no memory.
    pub fn new(naming: &PackNaming, protocol: &str) -> Self {
        Self { configured: naming.expected(protocol), naming: naming.clone(), bus: None, link: None }
    }

    /// Remembers the packs that it finds, unless the configuration lists them.
    pub(crate) fn of_source(naming: &PackNaming, config: &SourceConfig) -> Self {
        let mut known = Self::new(naming, &config.protocol);
        if !config.link.is_replay() {
            let lists_none = known.configured.iter().all(|pack| pack.id == naming.source);
            known.bus = lists_none.then(|| format!("{} {}", config.protocol, config.link));
            known.link = Some(config.link.to_string());
        }
        known
    }

    /// Those that were found on this bus before, or else the configured ones.
    pub fn packs(&self, journal: &Journal) -> Vec<Arc<Pack>> {
        let found = load::<Found>(journal, &self.key("found")).filter(|found| Some(&found.bus) == self.bus.as_ref());
        let (Some(found), Some(stand_in)) = (found, self.configured.first()) else { return self.configured.clone() };
        let named = |name| Pack { id: PackId { name, ..self.source().clone() }, ..Pack::clone(stand_in) };
        // Another table may have taken a name since, or given it up.
        let current = |name: Name| self.naming.address_of(&name).map_or(name, |address| self.naming.name_at(address));
        found.names.into_iter().map(current).map(named).map(Arc::new).collect()
    }

    pub(crate) fn source(&self) -> &PackId {
        &self.naming.source
    }

    /// Saves that the source has these packs now, or forgets what was saved if that follows from the configuration.
    pub(crate) fn save<'a>(&self, names: impl Iterator<Item = &'a Name>, journal: &Journal) {
        let names: Vec<_> = names.filter(|name| **name != self.source().name).cloned().collect();
        let found = self.bus.clone().filter(|_| !names.is_empty()).map(|bus| Found { bus, names });
        store(journal, &self.key("found"), found);
    }

    /// Remembers that `pack` has answered, if it has an address.
    pub(crate) fn confirm(&self, pack: &Pack, journal: &Journal) {
        let Some(link) = self.link.clone() else { return };
        let Some(address) = self.naming.address_of(&pack.id.name) else { return };
        let key = self.key("confirmed");
        let saved =
            load::<Confirmed>(journal, &key).filter(|saved| saved.link == link && saved.protocol == pack.protocol);
        let mut addresses = saved.map(|saved| saved.addresses).unwrap_or_default();
        addresses.insert(address);
        store(journal, &key, Some(Confirmed { link, protocol: pack.protocol.clone(), addresses }));
    }

    /// Where packs have answered on this link before. The pipeline must know the packs already.
    pub(crate) fn confirmed(&self, pipeline: &Pipeline) -> Confirmed {
        let Some(link) = self.link.clone() else { return Confirmed::default() };
        let key = self.key("confirmed");
        if let Some(saved) = load::<Confirmed>(pipeline.journal(), &key) {
            return if saved.link == link { saved } else { Confirmed::default() };
        }
        // A journal that lacks the record still knows each pack's protocol, from the state of its alarms.
        let mut confirmed = Confirmed { link, ..Confirmed::default() };
        for pack in self.packs(pipeline.journal()) {
            if let Some(address) = self.naming.address_of(&pack.id.name)
                && let Some(protocol) = pipeline.last_protocol(&pack.id)
                && (confirmed.addresses.is_empty() || confirmed.protocol == protocol)
            {
                confirmed.protocol = protocol;
                confirmed.addresses.insert(address);
            }
        }
        if !confirmed.addresses.is_empty() {
            store(pipeline.journal(), &key, Some(&confirmed));
        }
        confirmed
    }

    /// The quotes keep one source's key from being the start of another's.
    fn key(&self, record: &str) -> String {
        format!("{record}/{}", serde_json::json!(self.source().name))
    }
}

fn load<T: DeserializeOwned>(journal: &Journal, key: &str) -> Option<T> {
    let (_, json) = journal.states(key).pop()?;
    serde_json::from_slice(&json).ok()
}

fn store(journal: &Journal, key: &str, record: Option<impl Serialize>) {
    let json = record.and_then(|record| serde_json::to_vec(&record).ok());
    let saved = journal.states(key).pop().map(|(_, saved)| saved);
    if json != saved {
        journal.set_state(key, json);
    }
}
