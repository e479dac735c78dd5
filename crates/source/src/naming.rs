use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use packwatch_model::{Name, Pack, PackId};

/// Gives the packs of one source their names and labels.
#[derive(Clone, Debug, PartialEq)]
pub struct PackNaming {
    pub(crate) source: PackId,
    pub(crate) labels: BTreeMap<Name, Name>,
    pub(crate) names: BTreeMap<u8, Name>,
    pub(crate) addresses: Vec<u8>,
}

impl PackNaming {
    /// Names packs after `source`, with no site and no labels.
    pub fn new(source: &str) -> Self {
        let source = PackId { site: None, name: Name::new(source) };
        Self { source, labels: BTreeMap::new(), names: BTreeMap::new(), addresses: Vec::new() }
    }

    /// The pack at `address` of a shared bus, or the source's only one.
    pub fn pack(&self, protocol: &str, address: Option<u8>) -> Arc<Pack> {
        let name = address.map_or_else(|| self.source.name.clone(), |address| self.name_at(address));
        let id = PackId { site: self.source.site.clone(), name };
        Arc::new(Pack { id, protocol: Name::new(protocol), labels: self.labels.clone() })
    }

    /// The packs that the configuration promises. Until a shared bus with none listed is heard, its own id stands in.
    pub fn expected(&self, protocol: &str) -> Vec<Arc<Pack>> {
        let listed: BTreeSet<_> = self.addresses.iter().chain(self.names.keys()).collect();
        if listed.is_empty() {
            return vec![self.pack(protocol, None)];
        }
        listed.into_iter().map(|address| self.pack(protocol, Some(*address))).collect()
    }

    /// The address of the pack with this name, if it is one on the bus.
    pub(crate) fn address_of(&self, name: &Name) -> Option<u8> {
        let named = self.names.iter().find(|(_, given)| *given == name).map(|(address, _)| *address);
        named.or_else(|| name.strip_prefix(self.source.name.as_str())?.strip_prefix('-')?.parse().ok())
    }

    fn name_at(&self, address: u8) -> Name {
        self.names.get(&address).cloned().unwrap_or_else(|| format!("{}-{address}", self.source.name).into())
    }
}
