//! Moves or drops what is remembered of a source and of the packs on its bus.

use packwatch_journal::Journal;
use packwatch_model::Name;

use super::{Confirmed, Found, KnownPacks, load, store};
use crate::PackNaming;

impl KnownPacks {
    /// What is remembered of a source that is no longer in the configuration.
    pub fn of_former_source(id: &str) -> Self {
        Self::new(&PackNaming::new(id), "")
    }

    /// Whether the journal has a record of this source.
    pub fn is_remembered(&self, journal: &Journal) -> bool {
        ["found", "confirmed"].iter().any(|record| !journal.states(&self.key(record)).is_empty())
    }

    /// Whether this source gives, or would give, one of its packs this name.
    pub fn gives_name(&self, name: &Name) -> bool {
        *name == self.source().name || self.naming.address_of(name).is_some()
    }

    /// What this source calls the pack that it called `name` when it was `former`.
    pub fn new_name(&self, former: &Self, name: &Name) -> Option<Name> {
        if *name == former.source().name {
            return Some(self.source().name.clone());
        }
        former.naming.address_of(name).map(|address| self.naming.name_at(address))
    }

    /// Adds the packs that it found when it was `former` to its own.
    pub fn take_over(&self, former: &Self, journal: &Journal) {
        if let Some(Found { bus, names }) = load(journal, &former.key("found")) {
            let own = load::<Found>(journal, &self.key("found")).map(|found| found.names).unwrap_or_default();
            let mut names: Vec<_> = names.iter().filter_map(|name| self.new_name(former, name)).chain(own).collect();
            names.sort();
            names.dedup();
            store(journal, &self.key("found"), Some(Found { bus, names }));
        }
        if let Some(mut confirmed) = load::<Confirmed>(journal, &former.key("confirmed")) {
            match load::<Confirmed>(journal, &self.key("confirmed")) {
                Some(own) if own.link != confirmed.link || own.protocol != confirmed.protocol => confirmed = own,
                Some(own) => confirmed.addresses.extend(own.addresses),
                None => {}
            }
            store(journal, &self.key("confirmed"), Some(confirmed));
        }
        former.forget_all(journal);
    }

    /// Stops expecting a pack that was found on the bus. Whatever answers at its address next is a stranger at first.
    pub fn forget(&self, name: &Name, journal: &Journal) {
        let packs = self.packs(journal);
        self.save(packs.iter().map(|pack| &pack.id.name).filter(|known| *known != name), journal);
        if let Some(address) = self.naming.address_of(name)
            && let Some(mut confirmed) = load::<Confirmed>(journal, &self.key("confirmed"))
        {
            confirmed.addresses.remove(&address);
            store(journal, &self.key("confirmed"), Some(confirmed));
        }
    }

    /// Drops every record of this source.
    pub fn forget_all(&self, journal: &Journal) {
        journal.set_state(&self.key("found"), None);
        journal.set_state(&self.key("confirmed"), None);
    }
}
