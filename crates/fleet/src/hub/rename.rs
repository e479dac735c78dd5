//! Moves or drops what a hub has saved of a site. The hub must not be running, and finds the result when it starts.

use std::sync::Arc;

use packwatch_journal::Journal;
use packwatch_model::Name;
use packwatch_pipeline::{Pipeline, SiteUpdate};

use super::pack::RemotePack;
use super::site::{Record, events_now};
use super::state::ALL_HUBS;
use crate::subject::{partition, token};

/// A site as one hub's table has saved it.
pub struct SavedSite {
    /// The key of its record, which is `hub/TABLE/PARTITION/SITE`. Those of its packs start with it.
    key: String,
    record: Record,
}

impl SavedSite {
    /// The sites of every hub's table in `journal`.
    pub fn all(journal: &Journal) -> Vec<Self> {
        let records = journal.states(ALL_HUBS).into_iter().filter(|(key, _)| key.split('/').count() == 4);
        records.filter_map(|(key, saved)| Some(Self { key, record: serde_json::from_slice(&saved).ok()? })).collect()
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.record.name
    }

    /// Ends its alarms and drops it.
    pub fn forget(self, pipeline: &Pipeline) {
        let mut update = SiteUpdate::default();
        for mut known in self.take_packs(pipeline.journal(), &mut update) {
            update.events.extend(events_now(&known.pack, known.announced.end_all("The site was forgotten")));
        }
        pipeline.publish_remote(&Name::default(), update);
    }

    /// Lets `name` go on with its packs, their alarms, and what tells a repeated message. If the site has been heard
    /// under that name already, the old alarms end instead.
    pub fn rename(mut self, name: &Name, pipeline: &Pipeline) {
        let table = self.key.split('/').nth(1).unwrap_or_default();
        let new_key = format!("{ALL_HUBS}{table}/{}/{}", partition(name), token(name));
        let is_heard = pipeline.journal().states(&new_key).iter().any(|(key, _)| *key == new_key);
        let why = format!("The site is called {name} now");

        let mut update = SiteUpdate::default();
        for mut known in self.take_packs(pipeline.journal(), &mut update) {
            // The collector's alarms include the silence of the old name.
            if is_heard || known.pack.is_collector() {
                update.events.extend(events_now(&known.pack, known.announced.end_all(&why)));
            }
            if !is_heard {
                Arc::make_mut(&mut known.pack).id.site = Some(name.clone());
                let key = format!("{new_key}/{}", token(&known.pack.id.name));
                update.states.push((key, serde_json::to_vec(&known).ok()));
            }
        }
        if !is_heard {
            self.record.name = name.clone();
            update.states.push((new_key, serde_json::to_vec(&self.record).ok()));
        }
        pipeline.publish_remote(&Name::default(), update);
    }

    /// Returns its packs, and adds their removal and its own to `update`.
    fn take_packs(&self, journal: &Journal, update: &mut SiteUpdate) -> Vec<RemotePack> {
        update.states.push((self.key.clone(), None));
        let mut packs = Vec::new();
        for (key, saved) in journal.states(&format!("{}/", self.key)) {
            update.states.push((key, None));
            if let Ok(known) = serde_json::from_slice::<RemotePack>(&saved) {
                update.removed_packs.push(known.pack.id.clone());
                packs.push(known);
            }
        }
        packs
    }
}
