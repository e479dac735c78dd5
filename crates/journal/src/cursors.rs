//! How far each sink has got.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use packwatch_live::{Backlog, Component};

use crate::record::{Lane, PerLane};
use crate::state::{CURSOR, Head, SINK_STATE, State};

/// A sink that has been overdue for this long no longer makes fast producers wait.
const STALLED_AFTER: Duration = Duration::from_secs(60);

/// What it means that the journal knows a sink which the configuration does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherSinks {
    /// Its backlog is given up, and counted.
    Removed,
    /// Its backlog is kept for a later run, since this one has not read the whole configuration.
    Waiting,
}

pub(crate) struct Cursors {
    by_sink: BTreeMap<String, Cursor>,
    /// The durable sinks in the configuration. Until they are known, everything is kept.
    configured: Option<Vec<String>>,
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
}

impl Cursors {
    pub(crate) fn load(state: &State, head: &Head) -> Self {
        let by_sink = state.under(CURSOR).filter_map(|(sink, value)| {
            let (lane, position): (Lane, u64) = serde_json::from_slice(value).ok()?;
            Some((sink.to_owned(), Cursor::new(lane, position.min(head.end[lane]))))
        });
        Self { by_sink: by_sink.collect(), configured: None }
    }

    pub(crate) fn save(&self, state: &mut State) {
        for (sink, cursor) in &self.by_sink {
            state.set_json(&format!("{CURSOR}{sink}"), &(cursor.lane, cursor.position));
        }
    }

    /// Returns how many undelivered events were given up.
    pub(crate) fn keep_for(&mut self, sinks: Vec<String>, others: OtherSinks, head: &Head, state: &mut State) -> u64 {
        let mut lost = 0;
        self.by_sink.retain(|sink, cursor| {
            if sinks.contains(sink) {
                return true;
            }
            let waiting = head.end[cursor.lane].saturating_sub(cursor.position);
            match others {
                _ if waiting == 0 => {}
                OtherSinks::Waiting => {
                    tracing::warn!("{waiting} events stay in the journal for the sink {sink:?}, which this run lacks");
                    return true;
                }
                OtherSinks::Removed => {
                    tracing::warn!("the sink {sink:?} is no longer configured, and will not get its {waiting} events");
                    lost += waiting;
                }
            }
            state.set(&format!("{CURSOR}{sink}"), None);
            state.set(&format!("{SINK_STATE}{sink}"), None);
            false
        });
        self.configured = Some(sinks);
        lost
    }

    /// A sink that is new starts with the oldest event that another still needs.
    pub(crate) fn attach(&mut self, sink: &str, lane: Lane, component: &Arc<Component>, head: &Head) {
        let new = || Cursor::new(lane, head.floor[lane]);
        let cursor = self.by_sink.entry(sink.to_owned()).or_insert_with(new);
        if cursor.lane != lane {
            *cursor = new();
        }
        cursor.component = Arc::downgrade(component);
        cursor.handed_out_earlier = cursor.handed_out;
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

    /// Moves every cursor past the events before `end`, which are gone. Returns how many that cost the slowest sink.
    pub(crate) fn evict(&mut self, lane: Lane, end: u64, journal: &Component) -> u64 {
        let mut most = 0;
        for cursor in self.by_sink.values_mut().filter(|cursor| cursor.lane == lane && cursor.position < end) {
            let lost = end - cursor.position;
            cursor.position = end;
            cursor.component.upgrade().as_deref().unwrap_or(journal).lost("journal_full", lost);
            most = most.max(lost);
        }
        most
    }

    /// Whether waiting for the slowest sink can be expected to make room.
    pub(crate) fn is_slowest_advancing(&self, end: u64, now: Instant) -> bool {
        self.in_lane(Lane::Events).min_by_key(|cursor| cursor.position).is_some_and(|cursor| {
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
