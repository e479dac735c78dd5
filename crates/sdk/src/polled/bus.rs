//! The traffic on a link: whose a frame is, and whether we may send.

use std::time::Duration;

use super::assembly::{Arrival, Origin};
use super::codec::{Codec, Frame, Record, Reply};
use super::rack::Rack;
use super::session::Session;
use crate::poll::{Poller, Step};
use crate::{Action, Checksums, Descriptor, Output, Rejection, Scan, Setup, Transport};

/// The longest pause within a frame, as USB adapters and gateways deliver it.
const PAUSE_IN_FRAME: Duration = Duration::from_millis(400);

pub(super) struct Bus<C> {
    codec: C,
    poller: Poller,
    rack: Rack,
    /// The last request on the link, until it is answered.
    request: Option<Vec<u8>>,
    /// Our last request that went unanswered, whose echo may still come through a slow gateway.
    missed_request: Option<Vec<u8>>,
    is_capture: bool,
    /// How long nothing is sent after another master's request. Zero if the protocol has no other masters.
    master_pause: Duration,
    listen_until: Duration,
    is_giving_way: bool,
}

impl<C: Codec> Bus<C> {
    pub(super) fn new(codec: C, descriptor: &Descriptor, setup: &Setup) -> Self {
        let listening_time = Duration::from_secs(descriptor.listens_first_s.into());
        let mut poller = Poller::new(setup, codec.pacing(setup.transport));
        poller.keep_cycles_apart(codec.shortest_interval());
        Self {
            poller,
            rack: Rack::new(&codec, descriptor.shared_bus, setup),
            request: None,
            missed_request: None,
            is_capture: setup.transport == Transport::Capture,
            master_pause: codec.master_pause().max(listening_time),
            listen_until: listening_time,
            is_giving_way: false,
            codec,
        }
    }

    /// Searches `known_addresses` first, and gives all that is sent to a device before it has given a reading.
    pub(super) fn begin_probe(&mut self, known_addresses: &[u8]) -> impl Iterator<Item = &[u8]> {
        self.rack.search_first(&self.codec, known_addresses);
        self.rack.sessions.values().flat_map(Session::probing_requests)
    }

    /// See [`Poller::next_step`].
    pub(super) fn next_step(&mut self, now: Duration, out: &mut Output) -> Option<Step> {
        if self.is_capture {
            return None;
        }
        if now < self.listen_until {
            self.listen(now, out);
            return None;
        }
        if std::mem::take(&mut self.is_giving_way) {
            self.take_over(out);
        }
        let sessions = &self.rack.sessions;
        let is_needless = |request: &[u8]| sessions.values().any(|it| it.assembly.queries.has_no_use_for(request));
        self.poller.skip_next_while(is_needless);
        let earlier_actions = out.actions.len();
        let step = self.poller.next_step(now, out);
        if let Some(Action::Send(request)) = out.actions.get(earlier_actions) {
            self.request = Some(request.clone());
        }
        step
    }

    pub(super) fn begin_cycle(&mut self, now: Duration, out: &mut Output) {
        self.rack.begin_cycle(&self.codec, &mut self.poller, now, out);
    }

    pub(super) fn end_turn(&mut self, now: Duration, out: &mut Output) {
        self.rack.end_turn(&mut self.codec, &mut self.poller, now, out);
    }

    pub(super) fn note_miss(&mut self) {
        if let Some(request) = self.poller.awaited() {
            self.codec.note_miss(request);
            self.rack.note_miss(request);
            self.missed_request = Some(request.to_vec());
        }
    }

    pub(super) fn scan(&mut self, bytes: &[u8], checksums: Checksums, now: Duration) -> Scan {
        let scan = self.codec.scan(bytes, self.request.as_deref(), checksums);
        // The reply for a whole stack takes seconds, and must not be talked over.
        if self.rack.is_shared && scan == Scan::Incomplete {
            self.poller.wait_at_least_until(now.saturating_add(PAUSE_IN_FRAME));
            self.poller.received(now, |_| false);
        }
        if let Some(timeout) = self.codec.shorter_timeout(bytes, &scan) {
            self.poller.wait_at_most_until(now.saturating_add(timeout));
        }
        scan
    }

    pub(super) fn handle_frame(&mut self, frame: &[u8], now: Duration, out: &mut Output) {
        match self.codec.classify(frame, self.request.as_deref()) {
            Ok(Frame::Request) => self.handle_request(frame, now),
            Ok(Frame::Reply(reply)) => self.handle_reply(reply, frame, now, out),
            Ok(Frame::Padding) => {
                out.accept_frame();
                self.poller.received(now, |_| false);
            }
            Ok(Frame::Unrelated) => {}
            Err(rejection) => out.reject_frame(rejection),
        }
    }

    pub(super) fn finish(&mut self, out: &mut Output) {
        // The next connection will ask again, whereas a capture has no more to give.
        if !self.is_capture {
            self.rack.report_readings(&mut self.codec, out);
            return;
        }
        for session in self.rack.sessions.values_mut() {
            session.assembly.end_capture(&mut self.codec, out);
        }
    }

    fn listen(&mut self, now: Duration, out: &mut Output) {
        let mut deadline = self.listen_until;
        for session in self.rack.sessions.values_mut() {
            if let Some(due) = session.assembly.report_if_overdue(&mut self.codec, now, out) {
                deadline = deadline.min(due);
            }
        }
        out.wake_at(deadline);
    }

    /// The other master has gone, and may never have asked for the identities and the settings.
    fn take_over(&mut self, out: &mut Output) {
        self.rack.report_readings(&mut self.codec, out);
        for session in self.rack.sessions.values_mut() {
            session.assembly.queries.reopen();
        }
    }

    fn handle_request(&mut self, frame: &[u8], now: Duration) {
        self.request = Some(frame.to_vec());
        let is_late_echo = self.missed_request.take().is_some_and(|missed| missed == frame);
        let is_echo = is_late_echo || self.poller.awaited() == Some(frame);
        if !is_echo && !self.master_pause.is_zero() {
            self.listen_until = now.saturating_add(self.master_pause);
            self.is_giving_way = true;
            self.rack.give_way(&mut self.poller);
        }
    }

    fn handle_reply(&mut self, reply: Reply, frame: &[u8], now: Duration, out: &mut Output) {
        let address = if self.rack.is_shared { reply.address } else { 0 };
        let origin = self.origin(now);
        let session = self.rack.session(&self.codec, address);
        let is_overdue = session.as_ref().is_some_and(|session| session.is_overdue(reply));
        let request = session.and_then(|session| session.request_for(reply));
        let is_known = request.is_some();
        let is_awaited = is_known && self.poller.awaited() == request;
        let is_out_of_turn = self.poller.awaited().is_some() && !is_awaited;

        if is_known {
            self.poller.received(now, |_| is_awaited && reply.is_last);
        }
        if is_known && is_out_of_turn && !C::CHECKSUM_COVERS_COMMAND && !is_overdue {
            out.reject_frame(Rejection::malformed(format!("a reply to {:02X} was not asked for", reply.command)));
            return;
        }
        if reply.is_last && (origin.is_foreign() || (is_known && !is_out_of_turn)) {
            self.request = None;
        }

        let arrival = Arrival { reply, frame, origin, time: now };
        let records = self.codec.split(reply, frame);
        if !records.is_empty() {
            self.deliver_records(&records, arrival, out);
        } else if is_known {
            self.deliver(address, arrival, out);
        }
        if is_awaited {
            self.rack.note_answer(address, &mut self.poller);
        }
    }

    fn deliver_records(&mut self, records: &[Record], whole: Arrival, out: &mut Output) {
        let stack_address = self.codec.stack_address();
        if stack_address == Some(whole.reply.address)
            && let Some(stack) = self.rack.sessions.get_mut(&whole.reply.address)
        {
            stack.is_promised = true;
            stack.note_reply();
        }
        for record in records.iter().filter(|record| Some(record.address) != stack_address) {
            let arrival = Arrival { reply: whole.reply.sent_by(record.address), frame: &record.frame, ..whole };
            self.deliver(record.address, arrival, out);
        }
    }

    fn deliver(&mut self, address: u8, arrival: Arrival, out: &mut Output) {
        if let Some(session) = self.rack.session(&self.codec, address) {
            session.take(&mut self.codec, arrival, out);
        }
    }

    fn origin(&self, now: Duration) -> Origin {
        if self.is_capture {
            Origin::Captured
        } else if now < self.listen_until {
            Origin::Overheard
        } else if self.rack.is_in_cycle() {
            Origin::OwnCycle
        } else {
            Origin::Late
        }
    }
}
