//! The packs on a link: which is asked next, and whose a frame is.

use std::collections::BTreeMap;
use std::time::Duration;

use super::codec::{Codec, Frame, Reply};
use super::search::Search;
use super::session::{Origin, Session};
use crate::poll::{Poller, Step};
use crate::{Action, Checksums, Descriptor, Output, Rejection, Scan, Setup, Transport};

pub(super) struct Bus<C> {
    codec: C,
    poller: Poller,
    /// The last request on the link, until it is answered.
    request: Option<Vec<u8>>,
    sessions: BTreeMap<u8, Session>,
    is_shared: bool,
    /// The addresses that are polled whether or not they answer. With none, the bus is searched.
    listed: Vec<u8>,
    search: Search,
    is_capture: bool,
    is_in_cycle: bool,
    /// How long no other master must have been heard before we send.
    listening_time: Duration,
    listen_until: Duration,
}

impl<C: Codec> Bus<C> {
    pub(super) fn new(codec: C, descriptor: &Descriptor, setup: &Setup) -> Self {
        let is_shared = descriptor.shared_bus;
        let listed = if is_shared { setup.addresses.clone() } else { vec![0] };
        let searched = if listed.is_empty() { codec.addresses() } else { Vec::new() };
        let session = |address: &u8| (*address, Session::new(is_shared.then_some(*address), codec.requests(*address)));
        let listening_time = Duration::from_secs(descriptor.listens_first_s.into());
        Self {
            sessions: listed.iter().chain(&searched).map(session).collect(),
            poller: Poller::new(setup, codec.pacing(setup.transport)),
            codec,
            request: None,
            is_shared,
            listed,
            search: Search::new(searched),
            is_capture: setup.transport == Transport::Capture,
            is_in_cycle: false,
            listening_time,
            listen_until: listening_time,
        }
    }

    /// All that is sent to a device before it has given a reading.
    pub(super) fn reading_requests(&self) -> impl Iterator<Item = &[u8]> {
        self.sessions.values().flat_map(|session| session.opening_requests().chain(session.reading_requests()))
    }

    /// See [`Poller::next_step`].
    pub(super) fn next_step(&mut self, now: Duration, out: &mut Output) -> Option<Step> {
        if !self.is_capture && now < self.listen_until {
            out.wake_at(self.listen_until);
            return None;
        }
        self.poller.skip_next_while(|request| self.sessions.values().any(|session| session.has_no_use_for(request)));
        let earlier_actions = out.actions.len();
        let step = self.poller.next_step(now, out);
        if let Some(Action::Send(request)) = out.actions.get(earlier_actions) {
            self.request = Some(request.clone());
        }
        step
    }

    pub(super) fn begin_cycle(&mut self, now: Duration, out: &mut Output) {
        self.is_in_cycle = true;
        for (address, session) in &mut self.sessions {
            session.note_wanted(&self.codec);
            session.begin_cycle(now, out);
            if session.has_reported || self.listed.contains(address) {
                session.ask_for_reading(&mut self.poller);
            }
        }
        self.search.begin_cycle(now, self.has_packs());
        self.try_next_address();
    }

    pub(super) fn end_cycle(&mut self, out: &mut Output) {
        self.is_in_cycle = false;
        for session in self.sessions.values_mut() {
            session.report_reading(&mut self.codec, out);
        }
        self.offer_spare_request();
    }

    pub(super) fn note_miss(&mut self) {
        let Some(request) = self.poller.awaited() else { return };
        self.codec.note_miss(request);
        let mut address = None;
        for (candidate, session) in &mut self.sessions {
            if session.note_miss(request) {
                address = Some(*candidate);
            }
        }
        if address == self.search.current && !self.has_packs() {
            self.try_next_address();
        }
    }

    pub(super) fn scan(&mut self, bytes: &[u8], checksums: Checksums, now: Duration) -> Scan {
        let scan = self.codec.scan(bytes, self.request.as_deref(), checksums);
        if let Some(timeout) = self.codec.shorter_timeout(bytes, &scan) {
            self.poller.wait_at_most_until(now.saturating_add(timeout));
        }
        scan
    }

    pub(super) fn handle_frame(&mut self, frame: &[u8], now: Duration, out: &mut Output) {
        match self.codec.classify(frame, self.request.as_deref()) {
            Ok(Frame::Request) if self.poller.awaited() == Some(frame) => {}
            Ok(Frame::Request) => {
                self.request = Some(frame.to_vec());
                self.listen_until = now.saturating_add(self.listening_time);
            }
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
        for session in self.sessions.values_mut() {
            // The next connection will ask again, whereas a capture has no more to give.
            if self.is_capture {
                session.end_capture(&mut self.codec, out);
            } else {
                session.report_reading(&mut self.codec, out);
            }
        }
    }

    fn handle_reply(&mut self, reply: Reply, frame: &[u8], now: Duration, out: &mut Output) {
        let address = if self.is_shared { reply.address } else { 0 };
        // Without a list of addresses, any pack that is heard counts.
        if self.listed.is_empty() {
            self.sessions.entry(address).or_insert_with(|| Session::new(Some(address), self.codec.requests(address)));
        }
        let origin = self.origin(now);
        if origin == Origin::Overheard && reply.is_last {
            self.request = None;
        }
        let Some(session) = self.sessions.get_mut(&address) else { return };
        let Some(request) = session.request_for(reply) else { return };

        let is_awaited = self.poller.awaited() == Some(request);
        let is_out_of_turn = origin != Origin::Overheard && self.poller.awaited().is_some() && !is_awaited;
        self.poller.received(now, |_| is_awaited && reply.is_last);
        if is_out_of_turn && !C::CHECKSUM_COVERS_COMMAND && !session.is_overdue(reply) {
            out.reject_frame(Rejection::malformed(format!("a reply to {:02X} was not asked for", reply.command)));
            return;
        }
        if reply.is_last && !is_out_of_turn {
            self.request = None;
        }

        let has_ended_reading = session.take(&mut self.codec, reply, frame, origin, out);
        match origin {
            Origin::OwnCycle if is_awaited => {
                session.ask_for_rest(&mut self.poller);
                // The packs of a rack have neighbouring addresses.
                if self.search.current == Some(address) {
                    self.try_next_address();
                }
            }
            Origin::Late if is_awaited => self.offer_spare_request(),
            Origin::Overheard if has_ended_reading && !self.is_capture => session.note_foreign_cycle(),
            _ => {}
        }
    }

    fn origin(&self, now: Duration) -> Origin {
        if self.is_capture || now < self.listen_until {
            Origin::Overheard
        } else if self.is_in_cycle {
            Origin::OwnCycle
        } else {
            Origin::Late
        }
    }

    fn has_packs(&self) -> bool {
        self.sessions.values().any(|session| session.has_reported)
    }

    fn try_next_address(&mut self) {
        let is_known = |address| self.sessions.get(&address).is_some_and(|session| session.has_reported);
        let address = self.search.advance(is_known);
        if let Some(session) = address.and_then(|address| self.sessions.get_mut(&address)) {
            session.ask_first(&mut self.poller);
        }
    }

    fn offer_spare_request(&mut self) {
        if let Some(request) = self.sessions.values().find_map(Session::spare_request) {
            self.poller.ask_when_free(request);
        }
    }
}
