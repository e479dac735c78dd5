//! One pack's side of the conversation: what it is asked, and how its replies become reports.

use std::time::Duration;

use super::codec::{Codec, Purpose, Reply, Request};
use super::pack::Pack;
use super::query::{Query, TRIES};
use crate::poll::{Poller, late_reply};
use crate::{Action, Output, Reading, Report};

const SETTINGS_INTERVAL: Duration = Duration::from_secs(300);

/// Who asked for a reply.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// We did, in the cycle that is running.
    OwnCycle,
    /// We did, but its cycle is over.
    Late,
    /// Somebody else did, so only the replies tell where a cycle ends.
    Overheard,
}

pub(super) struct Session {
    /// `None` without a shared bus.
    address: Option<u8>,
    queries: Vec<Query>,
    /// The replies for the next reading, as they came.
    held: Vec<Held>,
    pack: Pack,
    settings_due: Duration,
    /// Whether it has ever given a reading, which proves that it is a battery of this kind.
    pub(super) has_reported: bool,
    /// Whether it has replied since the last cycle began.
    has_replied: bool,
    /// Whether it gave no reply in the last cycle.
    was_silent: bool,
    /// Whether it has been asked only the first request of this cycle.
    is_on_trial: bool,
}

struct Held {
    reply: Reply,
    /// The place of its request among the queries.
    query: usize,
    frame: Vec<u8>,
}

impl Session {
    pub(super) fn new(address: Option<u8>, requests: Vec<Request>) -> Self {
        Self {
            address,
            queries: requests.into_iter().map(Query::new).collect(),
            held: Vec::new(),
            pack: Pack::default(),
            settings_due: SETTINGS_INTERVAL,
            has_reported: false,
            has_replied: true,
            was_silent: false,
            is_on_trial: false,
        }
    }

    /// The requests of one cycle.
    pub(super) fn reading_requests(&self) -> impl Iterator<Item = &[u8]> {
        self.requests_for(Purpose::Reading)
    }

    /// The requests that still go before those of a cycle.
    pub(super) fn opening_requests(&self) -> impl Iterator<Item = &[u8]> {
        self.requests_for(Purpose::Opening)
    }

    /// Asks the codec which requests are of use now.
    pub(super) fn note_wanted(&mut self, codec: &impl Codec) {
        for query in &mut self.queries {
            query.is_wanted = codec.is_wanted(self.address.unwrap_or(0), query.request.command);
        }
    }

    /// Whether `request` is for this pack, and not wanted.
    pub(super) fn has_no_use_for(&self, request: &[u8]) -> bool {
        self.queries.iter().any(|query| !query.is_wanted && query.request.bytes == request)
    }

    /// Asks for this cycle's reading. On a shared bus a dead pack costs one timeout, not one for each request.
    pub(super) fn ask_for_reading(&mut self, poller: &mut Poller) {
        for request in self.opening_requests() {
            poller.ask(request);
        }
        self.ask_first(poller);
        if self.address.is_none() || !self.was_silent {
            self.ask_for_rest(poller);
        }
    }

    /// Asks only the cycle's first request and its alternatives, to see whether a pack is there.
    pub(super) fn ask_first(&mut self, poller: &mut Poller) {
        self.is_on_trial = true;
        for (is_first, request) in self.cycle_requests() {
            if is_first {
                poller.ask(request);
            }
        }
    }

    /// Asks the requests that [`ask_first`](Self::ask_first) has left out, if it has left any.
    pub(super) fn ask_for_rest(&mut self, poller: &mut Poller) {
        if std::mem::take(&mut self.is_on_trial) {
            for (is_first, request) in self.cycle_requests() {
                if !is_first {
                    poller.ask(request);
                }
            }
        }
    }

    /// A request for the identity or the settings that is due.
    pub(super) fn spare_request(&self) -> Option<&[u8]> {
        let is_open = |query: &&Query| query.is_due_for(Purpose::Info) || query.is_due_for(Purpose::Settings);
        let query = self.queries.iter().find(is_open).filter(|_| self.has_reported && self.has_replied)?;
        Some(&query.request.bytes)
    }

    /// The request that `reply` answers, if it is one of this protocol's.
    pub(super) fn request_for(&self, reply: Reply) -> Option<&[u8]> {
        self.query_for(reply).map(|query| &self.queries[query].request.bytes[..])
    }

    /// Whether the request for `reply` has ever gone unanswered, so that its reply may come out of turn.
    pub(super) fn is_overdue(&self, reply: Reply) -> bool {
        self.query_for(reply).is_some_and(|query| self.queries[query].was_missed)
    }

    /// Notes that `request` has gone unanswered, and says whether it was for this pack.
    pub(super) fn note_miss(&mut self, request: &[u8]) -> bool {
        let Some(query) = self.queries.iter_mut().find(|query| query.request.bytes == request) else { return false };
        query.was_missed = true;
        if self.has_reported {
            query.tries_left = query.tries_left.saturating_sub(1);
        }
        true
    }

    /// Counts off a try of every open request, since the other master may never send it.
    pub(super) fn note_foreign_cycle(&mut self) {
        for query in &mut self.queries {
            query.tries_left = query.tries_left.saturating_sub(1);
        }
    }

    /// Drops the replies that came after the last cycle, which would be stale in this one.
    pub(super) fn begin_cycle(&mut self, now: Duration, out: &mut Output) {
        if !self.held.is_empty() {
            self.held.clear();
            out.reject_frame(late_reply());
        }
        self.was_silent = !self.has_replied;
        self.has_replied = false;
        if now >= self.settings_due {
            self.settings_due = now.saturating_add(SETTINGS_INTERVAL);
            for query in &mut self.queries {
                if query.request.purpose == Purpose::Settings {
                    query.tries_left = TRIES;
                } else if query.request.is_optional {
                    query.tries_left = 1;
                }
            }
        }
    }

    /// Takes a reply, and says whether that has ended a reading.
    pub(super) fn take(
        &mut self,
        codec: &mut impl Codec,
        reply: Reply,
        frame: &[u8],
        origin: Origin,
        out: &mut Output,
    ) -> bool {
        let Some(query) = self.query_for(reply) else { return false };
        self.has_replied = true;
        self.queries[query].was_answered = true;
        self.note_wanted(codec);
        if self.queries[query].request.purpose != Purpose::Reading {
            let is_decoded = decode(codec, reply, frame, &mut self.pack, out);
            let tries_left = &mut self.queries[query].tries_left;
            *tries_left = if is_decoded { 0 } else { tries_left.saturating_sub(1) };
            // In a capture it may come before the first reading, whose replies can add to it.
            if self.has_reported {
                self.report_changes(out);
            }
            return false;
        }

        if !self.queries[query].is_wanted {
            out.accept_frame();
            return false;
        }

        let repeated = self.held.iter().position(|held| held.query == query && held.reply.part == reply.part);
        let mut has_ended = false;
        if let Some(earlier) = repeated {
            has_ended = self.make_room(codec, earlier, frame, origin, out);
        }
        self.held.push(Held { reply, query, frame: frame.to_vec() });

        // Overheard replies in another order may be the end of one cycle and the start of the next.
        let is_in_order = origin != Origin::Overheard || self.reading_queries().last() == Some(query);
        let is_complete = is_in_order && self.reading_queries().all(|query| self.is_answered(query));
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

    /// Reports all that is known, without waiting for any request.
    pub(super) fn end_capture(&mut self, codec: &mut impl Codec, out: &mut Output) {
        for query in &mut self.queries {
            query.tries_left = 0;
        }
        self.report_reading(codec, out);
        self.report_changes(out);
    }

    /// Clears the place of the held reply `earlier` for `frame`, and says whether that has ended a reading.
    fn make_room(
        &mut self,
        codec: &mut impl Codec,
        earlier: usize,
        frame: &[u8],
        origin: Origin,
        out: &mut Output,
    ) -> bool {
        if origin == Origin::Overheard {
            // What followed the reply to the last request belongs to the new cycle.
            let last_query = self.reading_queries().last();
            let last_reply = self.held.iter().rposition(|held| Some(held.query) == last_query);
            let cycle_end = last_reply.filter(|last_reply| *last_reply >= earlier);
            self.report_first(cycle_end.map_or(self.held.len(), |end| end + 1), codec, out);
            return true;
        }
        // A request was retried, and both replies have come.
        let replaced = self.held.remove(earlier);
        if replaced.frame != frame && holds_fault(codec, replaced.reply, &replaced.frame) {
            self.held.insert(0, replaced);
            self.report_first(1, codec, out);
        } else {
            out.accept_frame();
        }
        false
    }

    /// Makes one reading of the first `count` held replies.
    fn report_first(&mut self, count: usize, codec: &mut impl Codec, out: &mut Output) {
        if count == 0 {
            return;
        }
        self.held[..count].sort_by_key(|held| (held.query, held.reply.part));
        let replies = self.held[..count].iter().map(|held| (held.reply, &held.frame[..]));
        codec.decode_reading(replies, &mut self.pack, out);
        self.held.drain(..count);
        self.report_changes(out);
        if self.pack.reading != Reading::default() {
            codec.complete_reading(&mut self.pack.reading);
            self.has_reported = true;
            let reading = std::mem::take(&mut self.pack.reading);
            self.report(reading, out);
        }
    }

    /// Waits for the open requests, so that the identity and the settings do not seem to change as they fill up.
    fn report_changes(&mut self, out: &mut Output) {
        if !self.is_waiting_for(Purpose::Opening)
            && !self.is_waiting_for(Purpose::Info)
            && let Some(info) = self.pack.info.take_change()
        {
            self.report(info, out);
        }
        if !self.is_waiting_for(Purpose::Settings)
            && let Some(settings) = self.pack.settings.take_change()
        {
            self.report(settings, out);
        }
    }

    fn report(&self, report: impl Into<Report>, out: &mut Output) {
        out.push_with(|| Action::Report { address: self.address, report: report.into() });
    }

    fn is_waiting_for(&self, purpose: Purpose) -> bool {
        self.queries.iter().any(|query| query.is_due_for(purpose))
    }

    /// Whether every part of the answer is held.
    fn is_answered(&self, query: usize) -> bool {
        let parts = || self.held.iter().filter(|held| held.query == query);
        let last = parts().find(|held| held.reply.is_last);
        last.is_some_and(|last| parts().count() > usize::from(last.reply.part))
    }

    /// The requests of one cycle, each with whether it is the first or an alternative to that.
    fn cycle_requests(&self) -> impl Iterator<Item = (bool, &[u8])> {
        let queries = self.queries.iter().filter(|query| query.is_open_for(Purpose::Reading));
        queries.enumerate().map(|(place, query)| (place == 0 || query.request.is_alternative, &query.request.bytes[..]))
    }

    fn requests_for(&self, purpose: Purpose) -> impl Iterator<Item = &[u8]> {
        self.queries.iter().filter(move |query| query.is_open_for(purpose)).map(|query| &query.request.bytes[..])
    }

    fn query_for(&self, reply: Reply) -> Option<usize> {
        self.queries.iter().position(|query| query.request.command == reply.command)
    }

    fn reading_queries(&self) -> impl Iterator<Item = usize> {
        (0..self.queries.len()).filter(|query| self.queries[*query].is_due_for(Purpose::Reading))
    }
}

/// Decodes a reply and counts it, and says whether it was good.
fn decode(codec: &mut impl Codec, reply: Reply, frame: &[u8], pack: &mut Pack, out: &mut Output) -> bool {
    match codec.decode(reply, frame, pack) {
        Ok(()) => {
            out.accept_frame();
            true
        }
        Err(rejection) => {
            out.reject_frame(rejection);
            false
        }
    }
}

fn holds_fault(codec: &mut impl Codec, reply: Reply, frame: &[u8]) -> bool {
    let mut alone = Pack::default();
    codec.decode(reply, frame, &mut alone).is_ok() && alone.reading.protections.is_some_and(|active| !active.is_empty())
}
