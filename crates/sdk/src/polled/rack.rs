//! The packs on a link, and their turns.

use std::time::Duration;

use super::codec::Codec;
use super::rota::{Rota, Sessions, Turn};
use super::session::Session;
use crate::poll::{Pacing, Poller};
use crate::{Output, Setup};

pub(super) struct Rack {
    pub(super) sessions: Sessions,
    pub(super) is_shared: bool,
    /// Whether only the addresses that the user has listed count.
    is_listed: bool,
    rota: Rota,
    /// `None` between our cycles.
    turn: Option<Turn>,
    pacing: Pacing,
    /// For an address from which no reply is to be expected.
    trial_pacing: Pacing,
}

impl Rack {
    pub(super) fn new(codec: &impl Codec, is_shared: bool, setup: &Setup) -> Self {
        let listed = if is_shared { setup.addresses.clone() } else { vec![0] };
        let is_listed = !listed.is_empty();
        let stack_address = codec.stack_address().filter(|_| is_shared);
        let searched = if is_listed { Vec::from_iter(stack_address) } else { codec.addresses() };
        let mut sessions = Sessions::new();
        for &address in listed.iter().chain(&searched) {
            let mut session = Session::new(is_shared.then_some(address), codec.requests(address));
            session.is_promised = listed.contains(&address);
            sessions.insert(address, session);
        }
        let pacing = codec.pacing(setup.transport);
        let trial_pacing = Pacing { reply_timeout: codec.search_timeout(setup.transport), retries: 0, ..pacing };
        let rota = Rota::new(searched, stack_address, is_listed);
        Self { sessions, is_shared, is_listed, rota, turn: None, pacing, trial_pacing }
    }

    /// The session at `address`. Without a list of addresses, any pack that is heard gets one.
    pub(super) fn session(&mut self, codec: &impl Codec, address: u8) -> Option<&mut Session> {
        if !self.is_listed {
            self.sessions.entry(address).or_insert_with(|| Session::new(Some(address), codec.requests(address)));
        }
        self.sessions.get_mut(&address)
    }

    /// Searches `addresses` before any others.
    pub(super) fn search_first(&mut self, codec: &impl Codec, addresses: &[u8]) {
        if self.is_listed {
            return;
        }
        for &address in addresses.iter().rev() {
            self.session(codec, address);
            self.rota.search.prefer(address);
        }
    }

    pub(super) fn is_in_cycle(&self) -> bool {
        self.turn.is_some()
    }

    pub(super) fn begin_cycle(&mut self, codec: &impl Codec, poller: &mut Poller, now: Duration, out: &mut Output) {
        for session in self.sessions.values_mut() {
            session.begin_cycle(codec, now, out);
        }
        self.rota.begin_cycle(&self.sessions, self.is_shared, now);
        self.begin_turn(poller, now);
    }

    /// Reports what the turn has brought, and begins the next one if the cycle has any.
    pub(super) fn end_turn(&mut self, codec: &mut impl Codec, poller: &mut Poller, now: Duration, out: &mut Output) {
        self.report_readings(codec, out);
        let Some(turn) = self.turn else { return };
        let has_time = self.has_time(poller, now);
        self.rota.end_turn(turn, &mut self.sessions, now, has_time);
        if let Turn::Poll(address) | Turn::Search(address) = turn
            && self.sessions.get(&address).is_some_and(Session::has_reported)
        {
            let mut neighbours = codec.addresses_beside(address);
            neighbours.retain(|neighbour| !self.rota.search.contains(*neighbour));
            self.search_first(codec, &neighbours);
        }
        self.begin_turn(poller, now);
        if self.turn.is_none() {
            self.offer_spare_request(poller);
        }
    }

    /// Leaves the rest of the cycle undone.
    pub(super) fn give_way(&mut self, poller: &mut Poller) {
        self.turn = None;
        poller.abandon_cycle();
    }

    pub(super) fn note_miss(&mut self, request: &[u8]) {
        for session in self.sessions.values_mut() {
            session.note_miss(request);
        }
        if let Some(turn) = self.turn {
            self.rota.note_miss(turn);
        }
    }

    /// Goes on with the pack at `address`, which has given the awaited reply.
    pub(super) fn note_answer(&mut self, address: u8, poller: &mut Poller) {
        if !self.is_in_cycle() {
            self.offer_spare_request(poller);
        } else if self.sessions.get_mut(&address).is_some_and(|session| session.ask_for_rest(poller)) {
            poller.begin_turn(self.pacing);
        }
    }

    /// Reports what each pack's held replies give.
    pub(super) fn report_readings(&mut self, codec: &mut impl Codec, out: &mut Output) {
        for session in self.sessions.values_mut() {
            session.assembly.report_reading(codec, out);
        }
    }

    fn begin_turn(&mut self, poller: &mut Poller, now: Duration) {
        let has_time = self.has_time(poller, now);
        self.turn = self.rota.next_turn(&self.sessions, now, has_time);
        let Some(turn) = self.turn else { return };
        let is_alone = self.sessions.values().filter(|session| session.is_expected()).count() == 1;
        let (Turn::Poll(address) | Turn::Spare(address) | Turn::Retrial(address) | Turn::Search(address)) = turn;
        let Some(session) = self.sessions.get_mut(&address) else { return };
        match turn {
            Turn::Poll(_) => {
                poller.begin_turn(self.pacing);
                session.ask_first(poller);
                // Among several packs, one that has died must cost one timeout and not one for each request.
                if !self.is_shared || (is_alone && !session.was_silent()) {
                    session.ask_for_rest(poller);
                }
            }
            Turn::Spare(_) => {
                poller.begin_turn(Pacing { retries: 0, ..self.pacing });
                if let Some(request) = session.spare_request() {
                    poller.ask(request);
                }
            }
            Turn::Retrial(_) | Turn::Search(_) => {
                poller.begin_turn(self.trial_pacing);
                session.ask_first(poller);
            }
        }
    }

    /// Whether an unanswered request would be over before the next cycle is due.
    fn has_time(&self, poller: &Poller, now: Duration) -> bool {
        now.saturating_add(self.pacing.reply_timeout) <= poller.next_cycle()
    }

    /// The wait for such a request is cut short by the next cycle. On a shared bus the two could collide.
    fn offer_spare_request(&self, poller: &mut Poller) {
        if !self.is_shared
            && let Some(request) = self.sessions.values().find_map(Session::spare_request)
        {
            poller.ask_when_free(request);
        }
    }
}
