mod health;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Period;
use packwatch_live::{LatestReading, Metric};
use packwatch_model::{Alarm, Body, Event, Name, Pack, Timestamp};
use packwatch_pipeline::SiteUpdate;
use serde::{Deserialize, Serialize};

use self::health::Health;
use super::Context;
use super::marks::Marks;
use super::pack::RemotePack;
use crate::message::{Message, Status};
use crate::subject::token;

static EVENTS: Metric = Metric::counter(
    "packwatch_hub_events_total",
    "Events received from sites: fresh, late, or a repeat that was dropped.",
);

/// The most packs of one site that are shown. The events of further ones are only stored.
pub(super) const MAX_PACKS: usize = 20_000;

/// What a hub knows of one site. Changes gather in it until [`Site::commit`].
pub(super) struct Site<'a> {
    context: &'a Context<'a>,
    /// The journal's key for `record`. The packs' keys start with it.
    key: String,
    record: Record,
    packs: BTreeMap<Name, RemotePack>,
    health: Health,
    update: SiteUpdate,
    changed_packs: BTreeSet<Name>,
}

/// The part of a site that is saved with each message.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) name: Name,
    marks: Marks,
    /// The run of the site that was heard last. Its next run names it, under whatever `site`.
    #[serde(default)]
    run: Option<u64>,
    heartbeat: Period,
    latency: Period,
    /// It has left the page. Its marks stay, since a site that lost power repeats its last message on its return.
    is_retired: bool,
}

impl Record {
    /// The times are a site's defaults, until its status tells.
    pub(super) fn new(name: Name) -> Self {
        let heartbeat = Period::from_secs(60);
        let latency = Period::from_secs(15);
        Self { name, marks: Marks::default(), run: None, heartbeat, latency, is_retired: false }
    }
}

impl<'a> Site<'a> {
    pub(super) fn new(context: &'a Context<'a>, key: String, record: Record) -> Self {
        Self {
            context,
            key,
            record,
            packs: BTreeMap::new(),
            health: Health::new(),
            update: SiteUpdate::default(),
            changed_packs: BTreeSet::new(),
        }
    }

    pub(super) fn restore_pack(&mut self, pack: RemotePack) {
        self.update.packs.push(pack.state(self.record.latency.0));
        self.publish();
        self.packs.insert(pack.pack.id.name.clone(), pack);
    }

    /// Takes a checked message that waited `queued_for` in the stream. Each event comes with its sequence number.
    pub(super) fn receive(&mut self, message: Message, events: Vec<(u64, Event)>, now: Instant, queued_for: Duration) {
        self.hear(&message, now, queued_for);
        self.record.is_retired = false;
        if let Some(status) = &message.status {
            self.take_pack_list(status);
        }
        let late_after = self.record.latency.0 + self.context.config.late_after.0;
        // A time far ahead of the site's clock is from before that was set back, and no more current than one behind it.
        let age_of = |time| message.sent.duration_since(time).unsigned_abs() + queued_for;
        let mut fresh = 0;
        let mut late = 0;
        let mut repeats = 0;
        let mut readings = BTreeMap::new();
        for (sequence, event) in events {
            let time = event.time.unwrap_or_default();
            if !self.record.marks.admit(message.journal, sequence, time) {
                repeats += 1;
                continue;
            }
            let is_late = message.is_of_earlier_run || age_of(time) > late_after;
            if is_late {
                late += 1;
            } else {
                fresh += 1;
            }
            let event = self.take_event(event, is_late);
            if event.reading().is_some() && !message.is_of_earlier_run {
                // A reading is as old as it is, so one from a backlog is stale on arrival.
                let received_at = now.checked_sub(age_of(time));
                readings
                    .insert(event.pack.id.clone(), received_at.map(|received_at| LatestReading { event, received_at }));
            }
        }
        self.review_after_message(queued_for);
        if let Some(status) = message.status.as_ref().filter(|_| queued_for <= late_after) {
            self.reconcile_alarms(status, |since| age_of(since) > late_after);
        }
        self.update.readings.extend(readings);
        for listed in message.status.iter().flat_map(|status| &status.packs) {
            self.update.totals.push((listed.pack.id.clone(), listed.totals));
        }
        self.commit();

        for (arrival, count) in [("fresh", fresh), ("late", late), ("repeat", repeats)] {
            self.context.component.counter(&EVENTS, Some(("arrival", arrival))).add(count);
        }
    }

    pub(super) fn is_retired(&self) -> bool {
        self.record.is_retired
    }

    /// Ends the site's alarms with the reason `why`, and deletes what was kept of it.
    pub(super) fn forget(mut self, why: &str) {
        self.remove_packs(why);
        self.write(None);
    }

    fn remove_packs(&mut self, why: &str) {
        let names: Vec<_> = self.packs.keys().cloned().collect();
        for name in &names {
            self.remove_pack(name, why);
        }
    }

    fn take_event(&mut self, mut event: Event, is_late: bool) -> Arc<Event> {
        let time = event.time.unwrap_or_default();
        let is_reading = event.reading().is_some();
        match (self.pack(&event.pack), &mut event.body) {
            (Some(known), Body::Info(info)) => known.info = Some(Arc::new(info.clone())),
            (Some(known), Body::Settings(settings)) => known.settings = Some(Arc::new(settings.clone())),
            (Some(known), Body::Link(change)) => known.link = Some(change.clone()),
            (Some(known), Body::Alarm(alarm)) => known.announced.observe(alarm, time, is_late),
            (None, Body::Alarm(alarm)) => alarm.quiet |= is_late,
            _ => {}
        }
        if !is_reading {
            self.changed_packs.insert(event.pack.id.name.clone());
        }
        let event = Arc::new(event);
        self.update.events.push(event.clone());
        event
    }

    fn take_pack_list(&mut self, status: &Status) {
        if self.record.latency != status.latency {
            self.changed_packs.extend(self.packs.keys().cloned());
        }
        self.record.heartbeat = status.heartbeat;
        self.record.latency = status.latency;
        for listed in &status.packs {
            let pack = Arc::new(listed.pack.clone());
            if let Some(known) = self.pack(&pack)
                && (known.pack != pack || known.stale_after != listed.stale_after || known.is_doubted)
            {
                known.pack = pack;
                known.stale_after = listed.stale_after;
                known.is_doubted = false;
                self.changed_packs.insert(listed.pack.id.name.clone());
            }
        }
        let listed: BTreeSet<_> = status.packs.iter().map(|listed| &listed.pack.id.name).collect();
        let unlisted = self.packs.iter_mut().filter(|(name, _)| !listed.contains(name) && **name != Pack::COLLECTOR);
        let mut gone = Vec::new();
        for (name, known) in unlisted {
            if known.is_doubted {
                gone.push(name.clone());
            }
            known.is_doubted = true;
        }
        for name in &gone {
            self.remove_pack(name, "The site no longer has this pack");
        }
    }

    fn reconcile_alarms(&mut self, status: &Status, is_late: impl Fn(Timestamp) -> bool) {
        for listed in &status.packs {
            let Some(known) = self.packs.get_mut(&listed.pack.id.name) else { continue };
            let is_reworded = known.announced.take_messages(&listed.alarms);
            let corrections = known.announced.reconcile(&listed.alarms, &is_late);
            if is_reworded || !corrections.is_empty() {
                self.changed_packs.insert(listed.pack.id.name.clone());
                self.update.events.extend(events_now(&known.pack, corrections));
            }
        }
    }

    /// The record of a pack, which is begun if there is room.
    fn pack(&mut self, pack: &Arc<Pack>) -> Option<&mut RemotePack> {
        let name = &pack.id.name;
        if !self.packs.contains_key(name) && (self.packs.len() < MAX_PACKS || pack.is_collector()) {
            self.packs.insert(name.clone(), RemotePack::new(pack.clone()));
            self.changed_packs.insert(name.clone());
        }
        self.packs.get_mut(name)
    }

    fn remove_pack(&mut self, name: &Name, why: &str) {
        if let Some(mut known) = self.packs.remove(name) {
            self.update.events.extend(events_now(&known.pack, known.announced.end_all(why)));
            self.update.removed_packs.push(known.pack.id.clone());
            self.changed_packs.insert(name.clone());
        }
    }

    fn commit(&mut self) {
        self.write(serde_json::to_vec(&self.record).ok());
    }

    /// Passes on the new events together with the state that accounts for them.
    fn write(&mut self, record: Option<Vec<u8>>) {
        self.update.states.push((self.key.clone(), record));
        for name in std::mem::take(&mut self.changed_packs) {
            let known = self.packs.get(&name);
            self.update.packs.extend(known.map(|known| known.state(self.record.latency.0)));
            let key = format!("{}/{}", self.key, token(&name));
            self.update.states.push((key, known.and_then(|known| serde_json::to_vec(known).ok())));
        }
        self.publish();
    }

    fn publish(&mut self) {
        self.context.pipeline.publish_remote(self.context.component.id(), std::mem::take(&mut self.update));
    }
}

pub(super) fn events_now(pack: &Arc<Pack>, alarms: Vec<Alarm>) -> impl Iterator<Item = Arc<Event>> {
    alarms.into_iter().map(|alarm| Arc::new(Event::new(Timestamp::now(), pack.clone(), Body::Alarm(alarm))))
}
