//! One pack's side of the conversation: what it is asked, and whether it is alive.

use std::time::Duration;

use super::assembly::{Arrival, Assembly, Origin};
use super::codec::{Codec, Purpose, Reply, Request};
use super::query::Queries;
use crate::Output;
use crate::poll::Poller;

/// A pack that has given readings counts as dead after this many turns without a reply.
const TURNS_UNTIL_DEAD: u32 = 2;

pub(super) struct Session {
    pub(super) assembly: Assembly,
    /// Whether it is asked although it has given no reading: the user has listed it, or it speaks for others.
    pub(super) is_promised: bool,
    /// Whether it has replied since the last cycle began.
    pub(super) has_replied: bool,
    /// Its turns since it last replied.
    silent_turns: u32,
    /// Whether it has been asked only the first request of this turn.
    is_on_trial: bool,
}

impl Session {
    /// `address` is `None` without a shared bus.
    pub(super) fn new(address: Option<u8>, requests: Vec<Request>) -> Self {
        let assembly = Assembly::new(address, Queries::new(requests));
        Self { assembly, is_promised: false, has_replied: false, silent_turns: 0, is_on_trial: false }
    }

    pub(super) fn has_reported(&self) -> bool {
        self.assembly.pack.has_reported
    }

    /// Whether there should be a pack at this address.
    pub(super) fn is_expected(&self) -> bool {
        self.is_promised || self.has_reported()
    }

    /// Whether it is expected, and has not fallen silent.
    pub(super) fn is_live(&self) -> bool {
        let limit = if self.has_reported() { TURNS_UNTIL_DEAD } else { 1 };
        self.is_expected() && self.silent_turns < limit
    }

    /// Whether it left its last turn unanswered.
    pub(super) fn was_silent(&self) -> bool {
        self.silent_turns > 0
    }

    /// All that it is sent before it has given a reading.
    pub(super) fn probing_requests(&self) -> impl Iterator<Item = &[u8]> {
        let queries = &self.assembly.queries;
        let requests = queries.open_for(Purpose::Opening).chain(queries.open_for(Purpose::Reading));
        requests.filter(|request| !request.is_supplement).map(|request| &request.bytes[..])
    }

    pub(super) fn begin_cycle(&mut self, codec: &impl Codec, now: Duration, out: &mut Output) {
        self.has_replied = false;
        self.assembly.drop_late_replies(out);
        self.assembly.queries.note_wanted(codec, self.assembly.address.unwrap_or(0));
        self.assembly.queries.renew(now);
    }

    /// Asks only the first request for a reading and its alternatives, to see whether a pack is there.
    pub(super) fn ask_first(&mut self, poller: &mut Poller) {
        self.is_on_trial = true;
        if self.is_expected() {
            for request in self.assembly.queries.open_for(Purpose::Opening) {
                poller.ask(request.bytes.clone());
            }
        }
        for (is_first, request) in self.reading_requests() {
            if is_first {
                poller.ask(request);
            }
        }
    }

    /// Asks the requests that [`ask_first`](Self::ask_first) has left out, and says whether they were still to ask.
    pub(super) fn ask_for_rest(&mut self, poller: &mut Poller) -> bool {
        if !std::mem::take(&mut self.is_on_trial) {
            return false;
        }
        for (is_first, request) in self.reading_requests() {
            if !is_first {
                poller.ask(request);
            }
        }
        true
    }

    /// Ends a turn in which it was asked for a reading.
    pub(super) fn end_turn(&mut self) {
        self.is_on_trial = false;
        if !self.has_replied {
            self.silent_turns = self.silent_turns.saturating_add(1);
        }
    }

    /// A request for the identity or the settings that is due.
    pub(super) fn spare_request(&self) -> Option<&[u8]> {
        self.assembly.queries.spare_request().filter(|_| self.has_reported() && self.has_replied)
    }

    /// The request that `reply` answers, if it is one of this protocol's.
    pub(super) fn request_for(&self, reply: Reply) -> Option<&[u8]> {
        let queries = &self.assembly.queries;
        queries.place_of(reply).map(|query| &queries[query].request.bytes[..])
    }

    /// Whether the request for `reply` has ever gone unanswered, so that its reply may come out of turn.
    pub(super) fn is_overdue(&self, reply: Reply) -> bool {
        let queries = &self.assembly.queries;
        queries.place_of(reply).is_some_and(|query| queries[query].was_missed)
    }

    /// Notes that `request` has gone unanswered, if it was for this pack.
    pub(super) fn note_miss(&mut self, request: &[u8]) {
        let has_reported = self.has_reported();
        let Some(query) = self.assembly.queries.with_bytes(request) else { return };
        query.was_missed = true;
        if has_reported {
            query.note_failure();
        }
    }

    pub(super) fn note_reply(&mut self) {
        // After a silence, another pack may have taken the address.
        if self.assembly.address.is_some() && self.silent_turns > TURNS_UNTIL_DEAD {
            self.assembly.queries.reopen();
        }
        self.has_replied = true;
        self.silent_turns = 0;
    }

    pub(super) fn take(&mut self, codec: &mut impl Codec, arrival: Arrival, out: &mut Output) {
        self.note_reply();
        let has_ended_reading = self.assembly.take(codec, arrival, out);
        if has_ended_reading && arrival.origin == Origin::Overheard {
            self.assembly.queries.note_foreign_cycle();
        }
    }

    /// The requests of one turn, each with whether it is the first or an alternative to that.
    fn reading_requests(&self) -> impl Iterator<Item = (bool, &[u8])> {
        let requests = self.assembly.queries.open_for(Purpose::Reading);
        let allowed = requests.filter(|request| self.has_reported() || !request.is_supplement);
        allowed.enumerate().map(|(place, request)| (place == 0 || request.is_alternative, &request.bytes[..]))
    }
}
