//! Pairs the start of each alarm with its end, going back in time.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::ops::{ControlFlow, Range};

use packwatch_model::{Alarm, AlarmState, Body, Event, Kind, Name, PackId};

use crate::read::{Archive, Order, Scan};

/// Of one day's files, or of a journal, only the latest are used.
const MAX_ALARM_EVENTS: usize = 50_000;

/// Alarms, the one that began last first.
#[derive(Debug)]
pub struct Timeline {
    /// The alarms.
    pub episodes: Vec<Episode>,
    /// Whether there may be earlier ones.
    pub has_more: bool,
    /// False if it ends at a day whose summary is still to be made, or if the journal could not be read.
    pub is_complete: bool,
}

/// One alarm from its start to its end.
#[derive(Debug)]
pub struct Episode {
    /// Whose it is.
    pub id: PackId,
    /// As it fired.
    pub alarm: Alarm,
    /// When it fired.
    pub start_ms: i64,
    /// When it resolved or fired anew, if it has.
    pub end_ms: Option<i64>,
}

pub(super) struct Builder<'a> {
    id: Option<&'a PackId>,
    span_ms: Range<i64>,
    limit: usize,
    /// The journal's alarms that have not had their turn, oldest first.
    waiting: Vec<Event>,
    /// When each rule next changed.
    next_change_ms: HashMap<(PackId, Name), i64>,
    episodes: Vec<Episode>,
}

impl<'a> Builder<'a> {
    pub(super) fn new(id: Option<&'a PackId>, span_ms: Range<i64>, limit: usize, waiting: Vec<Event>) -> Self {
        Self { id, span_ms, limit, waiting, next_change_ms: HashMap::new(), episodes: Vec::new() }
    }

    /// Takes the alarms from `start_ms` up to those that it has. It breaks when there are more than it may give.
    pub(super) fn add_earlier(&mut self, start_ms: i64, mut alarms: Vec<Event>) -> ControlFlow<()> {
        alarms.extend(self.waiting.extract_if(.., |event| time_ms(event) >= start_ms));
        alarms.retain(|event| self.id.is_none_or(|id| *id == event.pack.id));
        alarms.sort_by_key(time_ms);
        for event in alarms.into_iter().rev() {
            let start_ms = time_ms(&event);
            let Body::Alarm(alarm) = event.body else { continue };
            let end_ms = self.next_change_ms.insert((event.pack.id.clone(), alarm.rule.clone()), start_ms);
            let is_in_span = start_ms < self.span_ms.end && end_ms.is_none_or(|end_ms| end_ms >= self.span_ms.start);
            if alarm.state == AlarmState::Firing && is_in_span {
                if self.episodes.len() >= self.limit {
                    return ControlFlow::Break(());
                }
                self.episodes.push(Episode { id: event.pack.id.clone(), alarm, start_ms, end_ms });
            }
        }
        ControlFlow::Continue(())
    }

    /// When earlier days are left.
    pub(super) fn break_off(self) -> Timeline {
        Timeline { episodes: self.episodes, has_more: true, is_complete: true }
    }

    /// When every day has been added.
    pub(super) fn finish(mut self) -> Timeline {
        let has_more = self.add_earlier(i64::MIN, Vec::new()).is_break();
        Timeline { has_more, ..self.break_off() }
    }
}

/// Oldest first.
pub(super) fn read_alarms(archive: &mut Archive) -> io::Result<Vec<Event>> {
    let filter = &archive.filter().clone();
    let mut alarms = VecDeque::new();
    let scan = Scan { kind: Kind::Alarm, filter, columns: None, order: Order::AllPacks, progress: None };
    archive.scan(&scan, |event| {
        if alarms.len() >= MAX_ALARM_EVENTS {
            alarms.pop_front();
        }
        alarms.push_back(event.clone());
        Ok(())
    })?;
    Ok(alarms.into())
}

fn time_ms(event: &Event) -> i64 {
    event.time.unwrap_or_default().as_millisecond()
}
