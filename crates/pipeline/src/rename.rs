//! Moves or drops all that the pipeline keeps of one of this collector's packs, whose source must not be running.

use std::collections::BTreeSet;

use packwatch_journal::Journal;
use packwatch_model::{Name, PackId, Timestamp};

use crate::{Clock, Pipeline};

impl Pipeline {
    /// This collector's packs that have totals or a state of their alarms, whether or not they are still configured.
    pub fn remembered_packs(&self) -> BTreeSet<PackId> {
        let mut packs: BTreeSet<_> = self.alarms.lock().known_packs().cloned().collect();
        packs.extend(self.journal.counted_packs());
        packs
    }

    /// Lets `new` go on with the alarms and totals of `old`. What it has counted meanwhile comes on top.
    pub fn rename_pack(&self, old: &PackId, new: &PackId) {
        let _group = self.journal.atomic_group();
        self.with_alarms(Clock::Own, |engine, alarms| engine.rename(old, new, Timestamp::now(), alarms));
        self.journal.move_totals(old, Some(new));
        self.remove_pack(old);
    }

    /// Ends the alarms of a pack, and drops its totals.
    pub fn forget_pack(&self, id: &PackId) {
        let _group = self.journal.atomic_group();
        self.with_alarms(Clock::Own, |engine, alarms| engine.forget(id, Timestamp::now(), alarms));
        self.journal.move_totals(id, None);
        self.remove_pack(id);
    }
}

/// Only this collector's own packs are counted, so totals under another site are from before `site` was changed.
pub(crate) fn adopt_totals(journal: &Journal, site: Option<&Name>) {
    let counted = journal.counted_packs();
    for old in counted.iter().filter(|id| id.site.as_ref() != site) {
        let new = PackId { site: site.cloned(), name: old.name.clone() };
        if !counted.contains(&new) {
            journal.move_totals(old, Some(&new));
        }
    }
}
