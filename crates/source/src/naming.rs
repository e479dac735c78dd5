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
    /// The names of packs that may yet be found, where the usual one belongs to another pack.
    pub(crate) substitutes: BTreeMap<u8, Name>,
}

impl PackNaming {
    /// Names packs after `source`, with no site and no labels.
    pub fn new(source: &str) -> Self {
        let source = PackId { site: None, name: Name::new(source) };
        Self {
            source,
            labels: BTreeMap::new(),
            names: BTreeMap::new(),
            addresses: Vec::new(),
            substitutes: BTreeMap::new(),
        }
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

    /// Keeps packs that may yet be found on the bus from the names that `is_taken` by others. Returns each name that had
    /// to be avoided, with the one that stands in for it.
    pub fn avoid_names(&mut self, is_taken: impl Fn(&PackId) -> bool) -> Vec<(Name, Name)> {
        let is_taken = |name: &Name| is_taken(&PackId { site: self.source.site.clone(), name: name.clone() });
        let mut avoided = Vec::new();
        for address in (0..=u8::MAX).filter(|address| !self.addresses.contains(address)) {
            let usual = self.numbered("-", address);
            if self.names.contains_key(&address) || !is_taken(&usual) {
                continue;
            }
            let mut substitutes = (1..).map(|count| self.numbered(&"@".repeat(count), address));
            let substitute = substitutes.find(|name| !is_taken(name)).unwrap_or_default();
            self.substitutes.insert(address, substitute.clone());
            avoided.push((usual, substitute));
        }
        avoided
    }

    /// The address of the pack that has or had this name, if it is one on the bus.
    pub(crate) fn address_of(&self, name: &Name) -> Option<u8> {
        let named = self.names.iter().find(|(_, given)| *given == name).map(|(address, _)| *address);
        let number = || {
            let suffix = name.strip_prefix(self.source.name.as_str())?;
            suffix.strip_prefix(['-', '@'])?.trim_start_matches('@').parse().ok()
        };
        named.or_else(number)
    }

    pub(crate) fn name_at(&self, address: u8) -> Name {
        let given = self.names.get(&address).or_else(|| self.substitutes.get(&address));
        given.cloned().unwrap_or_else(|| self.numbered("-", address))
    }

    fn numbered(&self, separator: &str, address: u8) -> Name {
        format!("{}{separator}{address}", self.source.name).into()
    }
}
