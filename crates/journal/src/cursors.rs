//! How far each sink has got.

mod rename;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use packwatch_live::{Backlog, Component};
use serde::{Deserialize, Serialize};

use crate::record::{Lane, PerLane};
use crate::state::{ABSENCE, CURSOR, Head, SINK_STATE, State};

/// A sink that has been overdue for this long no longer makes fast producers wait.
const STALLED_AFTER: Duration = Duration::from_secs(60);

/// What it means that the journal knows a sink which the configuration does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherSinks {
    /// Its backlog is kept for a week, space permitting, and then given up and counted.
    Removed,
    /// Its backlog is kept for a later run, since this one has not read the whole configuration.
    Waiting,
}

pub(crate) struct Cursors {
    by_sink: BTreeMap<String, Cursor>,
    /// The durable sinks in the configuration. Until they are known, everything is kept.
    configured: Option<Vec<String>>,
    /// The sinks whose values are still to be deleted from the state.
    forgotten: Vec<String>,
}

pub(crate) struct Cursor {
    pub(crate) lane: Lane,
    /// Everything before this position has been delivered.
    pub(crate) position: u64,
    /// Everything before this position may have been delivered.
    pub(crate) handed_out: u64,
    /// What `handed_out` was when the present reader began, and so cannot take back.
    pub(crate) handed_out_earlier: u64,
    /// Events that are missing before this position have been counted.
    pub(crate) counted: u64,
    /// How long the sink lets events wait on purpose.
    pub(crate) batching_delay: Duration,
    component: Weak<Component>,
    waiting_since: Option<Instant>,
    absence: Option<Absence>,
}

/// A sink has left the configuration.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Absence {
    since_ms: i64,
    /// The end of its backlog at that time. Later events are kept in case it returns, and are no loss if it does not.
    owed_end: u64,
    #[serde(skip)]
    began_in_this_run: bool,
}

impl Cursors {
    pub(crate) fn load(state: &State, head: &Head) -> Self {
        let by_sink = state.under(CURSOR).filter_map(|(sink, value)| {
            let (lane, position): (Lane, u64) = serde_json::from_slice(value).ok()?;
            let mut cursor = Cursor::new(lane, position.min(head.end[lane]));
            cursor.absence = state.json(&format!("{ABSENCE}{sink}"));
            Some((sink.to_owned(), cursor))
        });
        Self { by_sink: by_sink.collect(), configured: None, forgotten: Vec::new() }
    }

    pub(crate) fn save(&mut self, state: &mut State) {
        for sink in self.forgotten.drain(..) {
            for prefix in [CURSOR, ABSENCE, SINK_STATE] {
                state.set(&format!("{prefix}{sink}"), None);
            }
        }
        for (sink, cursor) in &self.by_sink {
            state.set_json(&format!("{CURSOR}{sink}"), &(cursor.lane, cursor.position));
            match &cursor.absence {
                Some(absence) => state.set_json(&format!("{ABSENCE}{sink}"), absence),
                None => state.set(&format!("{ABSENCE}{sink}"), None),
            }
        }
    }

    pub(crate) fn keep_for(&mut self, sinks: Vec<String>, others: OtherSinks, head: &Head, wall_ms: i64) {
        let mut needless = Vec::new();
        for (sink, cursor) in &mut self.by_sink {
            let end = head.end[cursor.lane];
            let waiting = end.saturating_sub(cursor.position);
            if sinks.contains(sink) {
                cursor.absence = None;
            } else if cursor.absence.is_some() {
                continue;
            } else if waiting == 0 && (cursor.lane == Lane::Alarms || others == OtherSinks::Waiting) {
                // Nobody wants to be told of days of old alarms, or to have a trial's readings.
                needless.push(sink.clone());
            } else if others == OtherSinks::Waiting {
                tracing::warn!("{waiting} events stay in the journal for the sink {sink:?}, which this run lacks");
            } else {
                tracing::warn!(
                    "the sink {sink:?} is no longer configured; its {waiting} undelivered events stay in the journal \
                     for a week, space permitting"
                );
                cursor.absence = Some(Absence { since_ms: wall_ms, owed_end: end, began_in_this_run: true });
            }
        }
        self.forget(needless);
        self.configured = Some(sinks);
    }

    /// Forgets the sinks that have been absent for `after`, and counts their backlogs. Returns whether there were any.
    pub(crate) fn give_up_absent(&mut self, after: Duration, wall_ms: i64, journal: &Component) -> bool {
        // Until the configuration is known, they may be back.
        if self.configured.is_none() {
            return false;
        }
        let mut expired = Vec::new();
        for (sink, cursor) in &self.by_sink {
            let Some(absence) = cursor.absence.filter(|absence| absence.duration(wall_ms) >= after) else { continue };
            tracing::info!("the journal no longer keeps events for the sink {sink:?}");
            absence.count_lost(cursor.position..u64::MAX, journal);
            expired.push(sink.clone());
        }
        let has_expired = !expired.is_empty();
        self.forget(expired);
        has_expired
    }

    /// A machine that boots in the past must not see a week go by when its clock is set.
    pub(crate) fn clock_stepped(&mut self, step_ms: i64) {
        let absences = self.by_sink.values_mut().filter_map(|cursor| cursor.absence.as_mut());
        for absence in absences.filter(|absence| absence.began_in_this_run) {
            absence.since_ms += step_ms;
        }
    }

    /// A sink that is new starts with the oldest event that another still needs.
    pub(crate) fn attach(&mut self, sink: &str, lane: Lane, component: &Arc<Component>, head: &Head) {
        if self.by_sink.get(sink).is_none_or(|cursor| cursor.lane != lane) {
            self.inherit_backlogs(sink, lane);
            self.by_sink.insert(sink.to_owned(), Cursor::new(lane, head.floor[lane]));
        }
        if let Some(cursor) = self.by_sink.get_mut(sink) {
            cursor.component = Arc::downgrade(component);
            cursor.handed_out_earlier = cursor.handed_out;
        }
    }

    /// A new sink may be an absent one by another name. It gets all that waits for those, so none of that is lost.
    fn inherit_backlogs(&mut self, heir: &str, lane: Lane) {
        let mut notified_by_heir = Vec::new();
        for (sink, cursor) in self.by_sink.iter_mut().filter(|(_, cursor)| cursor.lane == lane) {
            let Some(absence) = cursor.absence.as_mut().filter(|absence| absence.owed_end > cursor.position) else {
                continue;
            };
            tracing::info!("the new sink {heir:?} gets the events that wait for {sink:?}");
            absence.owed_end = cursor.position;
            if lane == Lane::Alarms {
                notified_by_heir.push(sink.clone());
            }
        }
        self.forget(notified_by_heir);
    }

    fn forget(&mut self, sinks: Vec<String>) {
        for sink in sinks {
            self.by_sink.remove(&sink);
            self.forgotten.push(sink);
        }
    }

    pub(crate) fn has_absent(&self) -> bool {
        self.in_lane(Lane::Events).any(|cursor| cursor.absence.is_some())
    }

    /// Of the sinks that take every event.
    pub(crate) fn slowest_present(&self) -> Option<&Cursor> {
        self.in_lane(Lane::Events).filter(|cursor| cursor.absence.is_none()).min_by_key(|cursor| cursor.position)
    }

    pub(crate) fn get(&mut self, sink: &str) -> Option<&mut Cursor> {
        self.by_sink.get_mut(sink)
    }

    pub(crate) fn handed_out(&self) -> BTreeMap<String, u64> {
        self.by_sink.iter().map(|(sink, cursor)| (sink.clone(), cursor.handed_out)).collect()
    }

    /// Raises the floor to the oldest event that a sink needs.
    pub(crate) fn raise_floor(&self, head: &mut Head) {
        if self.configured.as_ref().is_some_and(|sinks| sinks.iter().all(|sink| self.by_sink.contains_key(sink))) {
            for lane in Lane::ALL {
                let slowest = self.in_lane(lane).map(|cursor| cursor.position).min();
                head.floor[lane] = slowest.unwrap_or(head.end[lane]).max(head.floor[lane]);
            }
        }
    }

    /// Moves every cursor past the events before `end`, which are gone. Returns the most that this cost a present sink.
    pub(crate) fn evict(&mut self, lane: Lane, end: u64, journal: &Component) -> u64 {
        let mut most = 0;
        for cursor in self.by_sink.values_mut().filter(|cursor| cursor.lane == lane && cursor.position < end) {
            let start = std::mem::replace(&mut cursor.position, end);
            if let Some(absence) = cursor.absence {
                absence.count_lost(start..end, journal);
                continue;
            }
            let lost = end - start;
            cursor.component.upgrade().as_deref().unwrap_or(journal).lost("journal_full", lost);
            most = most.max(lost);
        }
        most
    }

    /// Whether waiting for the slowest sink can be expected to make room.
    pub(crate) fn is_slowest_advancing(&self, end: u64, now: Instant) -> bool {
        self.slowest_present().is_some_and(|cursor| {
            let is_working = cursor.component.upgrade().is_some_and(|component| !component.status().failing);
            is_working && cursor.position < end && cursor.overdue(now) < STALLED_AFTER
        })
    }

    pub(crate) fn show_backlogs(&mut self, end: PerLane<u64>, now: Instant) {
        for cursor in self.by_sink.values_mut() {
            let events = end[cursor.lane].saturating_sub(cursor.position);
            cursor.waiting_since = (events > 0).then(|| cursor.waiting_since.unwrap_or(now));
            if let Some(component) = cursor.component.upgrade() {
                component.set_backlog(Backlog { events, overdue: cursor.overdue(now) });
            }
        }
    }

    fn in_lane(&self, lane: Lane) -> impl Iterator<Item = &Cursor> {
        self.by_sink.values().filter(move |cursor| cursor.lane == lane)
    }
}

impl Absence {
    fn duration(&self, wall_ms: i64) -> Duration {
        Duration::from_millis(wall_ms.saturating_sub(self.since_ms).max(0).cast_unsigned())
    }

    fn count_lost(&self, positions: Range<u64>, journal: &Component) {
        let lost = positions.end.min(self.owed_end).saturating_sub(positions.start);
        if lost > 0 {
            journal.lost("sink_removed", lost);
        }
    }
}

impl Cursor {
    fn new(lane: Lane, position: u64) -> Self {
        Self {
            lane,
            position,
            handed_out: 0,
            handed_out_earlier: 0,
            counted: 0,
            batching_delay: Duration::ZERO,
            component: Weak::new(),
            waiting_since: None,
            absence: None,
        }
    }

    pub(crate) fn advance(&mut self, position: u64) {
        if position > self.position {
            self.position = position;
            self.waiting_since = None;
        }
    }

    /// Counts events that the sink will never get, because they were never saved or damage took them.
    pub(crate) fn missed(&self, count: u64, journal: &Component) {
        self.component.upgrade().as_deref().unwrap_or(journal).lost("missing_from_journal", count);
    }

    fn overdue(&self, now: Instant) -> Duration {
        self.waiting_since.map_or(Duration::ZERO, |since| (now - since).saturating_sub(self.batching_delay))
    }
}
