//! Joins one pack's replies into readings, and reports those along with its identity and settings.

use std::time::Duration;

use super::codec::{Codec, Purpose, Reply};
use super::pack::Pack;
use super::query::{Queries, Query};
use crate::poll::late_reply;
use crate::{Action, Output, Reading, Report};

/// How long part of a reading waits for another master to ask for the rest.
const LONGEST_HOLD: Duration = Duration::from_secs(10);

/// Who asked for a reply.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// We did, in the cycle that is running.
    OwnCycle,
    /// We did, but its cycle is over.
    Late,
    /// Another master did, so only the replies tell where a cycle ends.
    Overheard,
    /// The same in a capture, where time may stand still.
    Captured,
}

impl Origin {
    pub(super) fn is_foreign(self) -> bool {
        matches!(self, Self::Overheard | Self::Captured)
    }
}

/// A reply, and how it came.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub(super) reply: Reply,
    pub(super) frame: &'a [u8],
    pub(super) origin: Origin,
    pub(super) time: Duration,
}

pub(super) struct Assembly {
    /// `None` without a shared bus.
    pub(super) address: Option<u8>,
    pub(super) queries: Queries,
    pub(super) pack: Pack,
    /// The replies for the next reading, as they came.
    held: Vec<Held>,
    /// Whether a whole cycle of another master has been heard, which shows what it asks for.
    knows_foreign_cycle: bool,
}

struct Held {
    reply: Reply,
    /// The place of its request among the queries.
    query: usize,
    frame: Vec<u8>,
    time: Duration,
}

impl Assembly {
    pub(super) fn new(address: Option<u8>, queries: Queries) -> Self {
        Self { address, queries, pack: Pack::default(), held: Vec::new(), knows_foreign_cycle: false }
    }

    /// Takes a reply, and says whether that has ended a reading.
    pub(super) fn take(&mut self, codec: &mut impl Codec, arrival: Arrival, out: &mut Output) -> bool {
        let Arrival { reply, frame, origin, time } = arrival;
        let Some(query) = self.queries.place_of(reply) else { return false };
        if self.queries[query].request.is_supplement
            && let Err(refusal) = codec.decode(reply, frame, &mut Pack::default())
        {
            self.queries[query].note_failure();
            out.reject_frame(refusal);
            return false;
        }
        self.queries[query].was_answered = true;
        self.queries.note_wanted(codec, self.address.unwrap_or(0));
        if self.queries[query].request.purpose != Purpose::Reading {
            self.decode_at_once(codec, query, arrival, out);
            return false;
        }
        if !self.queries[query].is_wanted {
            out.accept_frame();
            return false;
        }

        let repeated = self.held.iter().position(|held| held.query == query && held.reply.part == reply.part);
        let mut has_ended = false;
        if let Some(earlier) = repeated {
            has_ended = self.make_room(codec, earlier, arrival, out);
        }
        self.held.push(Held { reply, query, frame: frame.to_vec(), time });

        // Overheard replies in another order may be the end of one cycle and the start of the next.
        let is_in_order = !origin.is_foreign() || self.awaited_queries(origin).last() == Some(query);
        let is_complete = is_in_order && self.awaited_queries(origin).all(|query| self.is_answered(query));
        if is_complete || (origin == Origin::Late && holds_fault(codec, reply, frame)) {
            self.report_reading(codec, out);
            has_ended = true;
        }
        has_ended
    }

    /// Reports what the held replies give, however few they are.
    pub(super) fn report_reading(&mut self, codec: &mut impl Codec, out: &mut Output) {
        self.report_first(self.held.len(), codec, out);
    }

    /// Reports a reading whose rest another master has not asked for in time. Otherwise says when that will be.
    pub(super) fn report_if_overdue(
        &mut self,
        codec: &mut impl Codec,
        now: Duration,
        out: &mut Output,
    ) -> Option<Duration> {
        let due = self.held.first()?.time.saturating_add(LONGEST_HOLD);
        if now < due {
            return Some(due);
        }
        self.knows_foreign_cycle = true;
        self.report_reading(codec, out);
        self.queries.note_foreign_cycle();
        None
    }

    /// Drops the replies that came after the last cycle, which would be stale in this one.
    pub(super) fn drop_late_replies(&mut self, out: &mut Output) {
        if !self.held.is_empty() {
            self.held.clear();
            out.reject_frame(late_reply());
        }
    }

    /// Reports all that is known, without waiting for any request.
    pub(super) fn end_capture(&mut self, codec: &mut impl Codec, out: &mut Output) {
        self.queries.close();
        self.report_reading(codec, out);
        self.report_changes(out);
    }

    /// Decodes a reply that is no part of a reading.
    fn decode_at_once(&mut self, codec: &mut impl Codec, query: usize, arrival: Arrival, out: &mut Output) {
        match codec.decode(arrival.reply, arrival.frame, &mut self.pack) {
            Ok(()) => {
                self.queries[query].tries_left = 0;
                out.accept_frame();
            }
            Err(rejection) => {
                self.queries[query].note_failure();
                out.reject_frame(rejection);
            }
        }
        // In a capture it may come before the first reading, whose replies can add to it.
        if self.pack.has_reported {
            self.report_changes(out);
        }
    }

    /// Clears the place of the held reply `earlier` for a new one, and says whether that has ended a reading.
    fn make_room(&mut self, codec: &mut impl Codec, earlier: usize, arrival: Arrival, out: &mut Output) -> bool {
        if arrival.origin.is_foreign() {
            // What followed the reply to the last request belongs to the new cycle.
            let last_query = self.awaited_queries(arrival.origin).last();
            let last_reply = self.held.iter().rposition(|held| Some(held.query) == last_query);
            let cycle_end = last_reply.filter(|last_reply| *last_reply >= earlier);
            self.report_first(cycle_end.map_or(self.held.len(), |end| end + 1), codec, out);
            self.knows_foreign_cycle = true;
            return true;
        }
        // A request was retried, and both replies have come.
        let replaced = self.held.remove(earlier);
        if replaced.frame != arrival.frame && holds_fault(codec, replaced.reply, &replaced.frame) {
            self.held.insert(0, replaced);
            self.report_first(1, codec, out);
        } else {
            out.accept_frame();
        }
        false
    }

    /// Makes one reading of the first `count` held replies.
    fn report_first(&mut self, count: usize, codec: &mut impl Codec, out: &mut Output) {
        if self.held[..count].iter().all(|held| self.queries[held.query].request.is_supplement) {
            for _ in self.held.drain(..count) {
                out.accept_frame();
            }
            return;
        }
        self.held[..count].sort_by_key(|held| (held.query, held.reply.part));
        let replies = self.held[..count].iter().map(|held| (held.reply, &held.frame[..]));
        codec.decode_reading(replies, &mut self.pack, out);
        self.held.drain(..count);
        self.report_changes(out);
        if self.pack.reading != Reading::default() {
            codec.complete_reading(&mut self.pack.reading);
            self.pack.has_reported = true;
            let reading = std::mem::take(&mut self.pack.reading);
            self.report(reading, out);
        }
    }

    /// Waits for the open requests, so that the identity and the settings do not seem to change as they fill up.
    fn report_changes(&mut self, out: &mut Output) {
        if !self.queries.has_due(Purpose::Opening)
            && !self.queries.has_due(Purpose::Info)
            && let Some(info) = self.pack.info.take_change()
        {
            self.report(info, out);
        }
        if !self.queries.has_due(Purpose::Settings)
            && let Some(settings) = self.pack.settings.take_change()
        {
            self.report(settings, out);
        }
    }

    fn report(&self, report: impl Into<Report>, out: &mut Output) {
        out.push_with(|| Action::Report { address: self.address, report: report.into() });
    }

    /// Whether every part of the answer is held.
    fn is_answered(&self, query: usize) -> bool {
        let parts = || self.held.iter().filter(|held| held.query == query);
        let last = parts().find(|held| held.reply.is_last);
        last.is_some_and(|last| parts().count() > usize::from(last.reply.part))
    }

    /// The places of the requests whose replies make a whole reading.
    fn awaited_queries(&self, origin: Origin) -> impl Iterator<Item = usize> {
        let awaited = self.queries.iter().enumerate().filter(move |(_, query)| self.is_awaited(query, origin));
        awaited.map(|(place, _)| place)
    }

    fn is_awaited(&self, query: &Query, origin: Origin) -> bool {
        let may_be_asked = query.was_answered || !self.knows_foreign_cycle;
        let will_be_asked = match origin {
            Origin::OwnCycle | Origin::Late => self.pack.has_reported || !query.request.is_supplement,
            Origin::Overheard => may_be_asked,
            // Waiting costs nothing here, and a pasted log may have its parts in any order.
            Origin::Captured => may_be_asked || !query.request.is_supplement,
        };
        will_be_asked && query.is_due_for(Purpose::Reading)
    }
}

fn holds_fault(codec: &mut impl Codec, reply: Reply, frame: &[u8]) -> bool {
    let mut alone = Pack::default();
    codec.decode(reply, frame, &mut alone).is_ok() && alone.reading.protections.is_some_and(|active| !active.is_empty())
}
