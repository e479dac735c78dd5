use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Period;
use packwatch_live::{LatestReading, Metric};
use packwatch_model::{Alarm, AlarmState, Body, Event, Name, Pack, Severity, Timestamp};
use serde::{Deserialize, Serialize};

use super::Context;
use super::alarms::SITE_SILENT;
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
const MISSED_HEARTBEATS: u32 = 3;

/// What a hub knows of one site. Changes gather in it until [`Site::commit`].
pub(super) struct Site<'a> {
    context: &'a Context<'a>,
    /// The journal's key for `record`. The packs' keys start with it.
    key: String,
    record: Record,
    packs: BTreeMap<Name, RemotePack>,
    heard_at: Instant,
    new_events: Vec<Arc<Event>>,
    changed_packs: BTreeSet<Name>,
}

/// The part of a site that is saved with each message.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) name: Name,
    marks: Marks,
    heartbeat: Period,
    latency: Period,
    /// It has left the page. Its marks stay, since a site that lost power repeats its last message on its return.
    is_retired: bool,
}

impl Record {
    /// The times are a site's defaults, until its status tells.
    pub(super) fn new(name: Name) -> Self {
        let (heartbeat, latency) = (Period::from_secs(60), Period::from_secs(15));
        Self { name, marks: Marks::default(), heartbeat, latency, is_retired: false }
    }
}

impl<'a> Site<'a> {
    pub(super) fn new(context: &'a Context<'a>, key: String, record: Record) -> Self {
        let (packs, new_events, changed_packs) = Default::default();
        Self { context, key, record, packs, heard_at: Instant::now(), new_events, changed_packs }
    }

    pub(super) fn restore_pack(&mut self, pack: RemotePack) {
        pack.show(self.context.pipeline.live(), self.context.component.id(), self.record.latency.0);
        self.packs.insert(pack.pack.id.name.clone(), pack);
    }

    /// Takes a checked message that waited `queued_for` in the stream. Each event comes with its sequence number.
    pub(super) fn receive(&mut self, message: Message, events: Vec<(u64, Event)>, now: Instant, queued_for: Duration) {
        (self.heard_at, self.record.is_retired) = (now.checked_sub(queued_for).unwrap_or(now), false);
        if let Some(status) = &message.status {
            self.take_roster(status);
        }
        let late_after = self.record.latency.0 + self.context.config.late_after.0;
        // A time far ahead of the site's clock is from before that was set back, and no more current than one behind it.
        let age_of = |time| message.sent.duration_since(time).unsigned_abs() + queued_for;
        let (mut fresh, mut late, mut repeats) = (0, 0, 0);
        let mut readings = BTreeMap::new();
        for (sequence, event) in events {
            let time = event.time.unwrap_or_default();
            if !self.record.marks.admit(message.journal, sequence, time) {
                repeats += 1;
                continue;
            }
            let is_late = message.is_of_earlier_run || age_of(time) > late_after;
            *(if is_late { &mut late } else { &mut fresh }) += 1;
            let event = self.take_event(event, is_late);
            if event.reading().is_some() && !message.is_of_earlier_run {
                readings.insert(event.pack.id.name.clone(), (event, age_of(time)));
            }
        }
        if queued_for <= self.silence_limit() {
            self.set_silent(AlarmState::Resolved, "The site is heard again.");
        }
        if let Some(status) = message.status.as_ref().filter(|_| queued_for <= late_after) {
            self.reconcile_alarms(status, |since| age_of(since) > late_after);
        }
        self.commit();

        let live = self.context.pipeline.live();
        for (event, age) in readings.into_values() {
            // A reading is as old as it is, so one from a backlog is stale on arrival.
            let latest = now.checked_sub(age).map(|received_at| LatestReading { event: event.clone(), received_at });
            live.update_pack(&event.pack.id, |state| state.latest = latest);
        }
        for status in message.status.iter().flat_map(|status| &status.packs) {
            live.update_pack(&status.pack.id, |state| state.totals = status.totals);
        }
        for (arrival, count) in [("fresh", fresh), ("late", late), ("repeat", repeats)] {
            self.context.component.counter(&EVENTS, Some(("arrival", arrival))).add(count);
        }
    }

    /// Starts the count of its silence anew.
    pub(super) fn excuse(&mut self, now: Instant) {
        self.heard_at = now;
    }

    pub(super) fn is_retired(&self) -> bool {
        self.record.is_retired
    }

    /// Raises the alarm if the site has been silent up to `moment`, and in the end retires it.
    pub(super) fn check_silence(&mut self, moment: Instant) {
        let (silence, limit) = (moment.saturating_duration_since(self.heard_at), self.silence_limit());
        if silence <= limit || self.record.is_retired {
            return;
        }
        let advice = "Its packs' state is unknown. Check its power, its collector and its uplink.";
        let message = format!("Nothing has been heard from the site for {}. {advice}", Period(limit));
        if self.set_silent(AlarmState::Firing, &message) {
            self.commit();
        } else if silence > self.context.config.forget_after.0 {
            self.remove_packs("The site was silent for so long that the hub forgot it");
            self.record.is_retired = true;
            self.commit();
        }
    }

    /// Ends the site's alarms with the reason `why`, and deletes what was kept of it.
    pub(super) fn forget(mut self, why: &str) {
        self.remove_packs(why);
        self.write(None);
    }

    fn remove_packs(&mut self, why: &str) {
        self.packs.keys().cloned().collect::<Vec<_>>().iter().for_each(|name| self.remove_pack(name, why));
    }

    fn silence_limit(&self) -> Duration {
        self.context.config.stale_after.map_or(self.record.heartbeat.0 * MISSED_HEARTBEATS, |limit| limit.0)
    }

    /// Returns whether that is a change.
    fn set_silent(&mut self, state: AlarmState, message: &str) -> bool {
        let collector = self.packs.get(Pack::COLLECTOR);
        let was_silent = collector.is_some_and(|known| known.announced.alarms().any(|alarm| alarm.rule == SITE_SILENT));
        if was_silent == (state == AlarmState::Firing) {
            return false;
        }
        let pack = Arc::new(Pack::collector(Some(self.record.name.clone())));
        let (rule, message) = (SITE_SILENT.into(), format!("{}: {message}", self.record.name));
        let alarm = Alarm { rule, state, severity: Severity::Critical, message, value: None, quiet: false };
        self.take_event(Event::new(Timestamp::now(), pack, Body::Alarm(alarm)), false);
        true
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
        self.new_events.push(event.clone());
        event
    }

    fn take_roster(&mut self, status: &Status) {
        if self.record.latency != status.latency {
            self.changed_packs.extend(self.packs.keys().cloned());
        }
        (self.record.heartbeat, self.record.latency) = (status.heartbeat, status.latency);
        for listed in &status.packs {
            let pack = Arc::new(listed.pack.clone());
            if let Some(known) = self.pack(&pack)
                && (known.pack != pack || known.stale_after != listed.stale_after || known.is_doubted)
            {
                (known.pack, known.stale_after, known.is_doubted) = (pack, listed.stale_after, false);
                self.changed_packs.insert(listed.pack.id.name.clone());
            }
        }
        let listed: BTreeSet<_> = status.packs.iter().map(|listed| &listed.pack.id.name).collect();
        let unlisted = self.packs.iter_mut().filter(|(name, _)| !listed.contains(name) && **name != Pack::COLLECTOR);
        let gone =
            unlisted.filter_map(|(name, known)| std::mem::replace(&mut known.is_doubted, true).then(|| name.clone()));
        gone.collect::<Vec<_>>().iter().for_each(|name| self.remove_pack(name, "The site no longer has this pack"));
    }

    fn reconcile_alarms(&mut self, status: &Status, is_late: impl Fn(Timestamp) -> bool) {
        for listed in &status.packs {
            let Some(known) = self.packs.get_mut(&listed.pack.id.name) else { continue };
            let corrections = known.announced.reconcile(&listed.alarms, &is_late);
            if !corrections.is_empty() {
                self.changed_packs.insert(listed.pack.id.name.clone());
                self.new_events.extend(events_now(&known.pack, corrections));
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
            self.new_events.extend(events_now(&known.pack, known.announced.end_all(why)));
            self.context.pipeline.live().remove_pack(&known.pack.id);
            self.changed_packs.insert(name.clone());
        }
    }

    fn commit(&mut self) {
        self.write(serde_json::to_vec(&self.record).ok());
    }

    /// Appends the new events and the state that accounts for them as one transaction, and shows the changes.
    fn write(&mut self, record: Option<Vec<u8>>) {
        let Context { pipeline, component, .. } = self.context;
        let mut states = vec![(self.key.clone(), record)];
        for name in std::mem::take(&mut self.changed_packs) {
            let known = self.packs.get(&name);
            known.inspect(|known| known.show(pipeline.live(), component.id(), self.record.latency.0));
            states.push((
                format!("{}/{}", self.key, token(&name)),
                known.and_then(|known| serde_json::to_vec(known).ok()),
            ));
        }
        for event in &self.new_events {
            if matches!(&event.body, Body::Alarm(alarm) if !alarm.quiet) {
                packwatch_pipeline::log_alarm(event);
            }
        }
        pipeline.journal().append_all(std::mem::take(&mut self.new_events), states);
    }
}

fn events_now(pack: &Arc<Pack>, alarms: Vec<Alarm>) -> impl Iterator<Item = Arc<Event>> {
    alarms.into_iter().map(|alarm| Arc::new(Event::new(Timestamp::now(), pack.clone(), Body::Alarm(alarm))))
}
