//! The way in for the packs of other sites. A site sees every frame, so the rules and the totals are its own.

use std::sync::Arc;
use std::time::Duration;

use packwatch_live::{ActiveAlarm, LatestReading};
use packwatch_model::{Body, Event, Info, LinkChange, Name, Pack, PackId, Settings, Totals};

use crate::log::log_alarm;
use crate::{Pipeline, Policy};

/// What has changed at another site.
#[derive(Default)]
pub struct SiteUpdate {
    /// The events to store.
    pub events: Vec<Arc<Event>>,
    /// Values for the journal that account for those events, by key; `None` deletes one.
    pub states: Vec<(String, Option<Vec<u8>>)>,
    /// The packs that are gone.
    pub removed_packs: Vec<PackId>,
    /// The packs that are new or have changed.
    pub packs: Vec<RemotePackState>,
    /// The latest reading of each pack that has a new one; `None` if that is too old to be dated.
    pub readings: Vec<(PackId, Option<LatestReading>)>,
    /// The totals that the site shows.
    pub totals: Vec<(PackId, Option<Totals>)>,
}

/// All that is shown of a site's pack, but for its reading and totals.
#[expect(missing_docs, reason = "each is described at `PackState`")]
pub struct RemotePackState {
    pub pack: Arc<Pack>,
    pub stale_after: Duration,
    pub info: Option<Arc<Info>>,
    pub settings: Option<Arc<Settings>>,
    pub link: Option<LinkChange>,
    pub alarms: Vec<ActiveAlarm>,
}

impl Pipeline {
    /// What the rules make of an alarm that a hub raises for a site's `pack`; `None` if they turn it off.
    pub fn alarm_policy(&self, pack: &Pack, rule: &str, default: Policy) -> Option<Policy> {
        self.alarms.lock().policy(pack, rule, default)
    }

    /// Takes what the source `source` has heard from a site. The events and states are saved whole or not at all, and a
    /// failing disk never pushes them out of memory, so the caller waits for the journal's sync before it adds more.
    pub fn publish_remote(&self, source: &Name, update: SiteUpdate) {
        for id in &update.removed_packs {
            self.live.remove_pack(id);
        }
        for remote in update.packs {
            self.live.add_pack(remote.pack.clone(), source.clone(), remote.stale_after);
            self.live.update_pack(&remote.pack.id, |state| {
                state.info = remote.info;
                state.settings = remote.settings;
                state.link = remote.link;
                state.alarms = remote.alarms;
            });
        }
        for (id, latest) in update.readings {
            self.live.update_pack(&id, |state| {
                state.replace_latest(latest);
                state.has_reported = true;
            });
        }
        for (id, totals) in update.totals {
            self.live.update_pack(&id, |state| {
                state.totals = totals;
                state.has_reported |= totals.is_some();
            });
        }
        for event in &update.events {
            if matches!(&event.body, Body::Alarm(alarm) if !alarm.quiet) {
                log_alarm(event);
            }
        }
        self.journal.append_all(update.events, update.states);
    }
}
