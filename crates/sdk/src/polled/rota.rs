//! Whose turn it is on a link.
//!
//! A cycle reads the live packs first. Then come a few requests for identities and settings, one dead pack, and the
//! search. So what does not answer delays the others by little, however much of it there is.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::search::Search;
use super::session::Session;

/// How many requests for identities and settings may hold up the next cycle.
const SPARE_TURNS: u32 = 3;

pub(super) type Sessions = BTreeMap<u8, Session>;

/// What is asked, and at which address.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// A reading.
    Poll(u8),
    /// One request for the identity or the settings.
    Spare(u8),
    /// Whether a dead pack is back.
    Retrial(u8),
    /// Whether a pack is there at all.
    Search(u8),
}

pub(super) struct Rota {
    pub(super) search: Search,
    /// See [`Codec::stack_address`](super::Codec::stack_address).
    stack_address: Option<u8>,
    /// Whether the user has listed the packs. Then only the stack's address is searched.
    is_listed: bool,
    polls: VecDeque<u8>,
    /// `None` once one has gone unanswered in this cycle.
    spare_turns_left: Option<u32>,
    retrial: Option<u8>,
    last_retrial: Option<u8>,
}

impl Rota {
    pub(super) fn new(searched: Vec<u8>, stack_address: Option<u8>, is_listed: bool) -> Self {
        Self {
            search: Search::new(searched),
            stack_address,
            is_listed,
            polls: VecDeque::new(),
            spare_turns_left: None,
            retrial: None,
            last_retrial: None,
        }
    }

    /// Plans a cycle. A link with one pack has no spare turns, as it asks between the cycles.
    pub(super) fn begin_cycle(&mut self, sessions: &Sessions, is_shared: bool, now: Duration) {
        let has_live_packs = sessions.values().any(Session::is_live);
        let mut dead = Vec::new();
        self.polls.clear();
        for (&address, session) in sessions.iter().filter(|(_, session)| session.is_expected()) {
            if has_live_packs && !session.is_live() {
                dead.push(address);
            } else if Some(address) == self.stack_address {
                self.polls.push_front(address);
            } else {
                self.polls.push_back(address);
            }
        }
        self.retrial = dead.iter().find(|address| Some(**address) > self.last_retrial).or(dead.first()).copied();
        self.last_retrial = self.retrial;
        self.spare_turns_left = is_shared.then_some(SPARE_TURNS);
        self.search.begin_cycle(now, has_packs(sessions));
    }

    /// `has_time` if a turn can end before the next cycle is due.
    pub(super) fn next_turn(&mut self, sessions: &Sessions, now: Duration, has_time: bool) -> Option<Turn> {
        // A reply for the whole stack saves its packs their turns.
        let is_unheard = |address: &u8| sessions.get(address).is_some_and(|session| !session.has_replied);
        while let Some(address) = self.polls.pop_front() {
            if is_unheard(&address) {
                return Some(Turn::Poll(address));
            }
        }
        if let Some(left) = self.spare_turns_left.as_mut().filter(|left| **left > 0 || has_time)
            && let Some((&address, _)) = sessions.iter().find(|(_, session)| session.spare_request().is_some())
        {
            *left = left.saturating_sub(1);
            return Some(Turn::Spare(address));
        }
        if let Some(address) = self.retrial.take().filter(is_unheard) {
            return Some(Turn::Retrial(address));
        }
        if self.is_listed && sessions.values().all(|session| session.has_replied || !session.is_expected()) {
            return None;
        }
        let is_known = |address| sessions.get(&address).is_some_and(Session::is_expected);
        self.search.advance(now, is_known).map(Turn::Search)
    }

    pub(super) fn note_miss(&mut self, turn: Turn) {
        if matches!(turn, Turn::Spare(_)) {
            self.spare_turns_left = None;
        }
    }

    pub(super) fn end_turn(&mut self, turn: Turn, sessions: &mut Sessions, now: Duration, has_time: bool) {
        let (Turn::Poll(address) | Turn::Retrial(address) | Turn::Search(address)) = turn else { return };
        let Some(session) = sessions.get_mut(&address) else { return };
        session.end_turn();
        // The packs of a rack have neighbouring addresses, so the search goes on after a find.
        if matches!(turn, Turn::Search(_)) && !session.is_expected() && has_packs(sessions) {
            self.search.note_empty(now, has_time);
        }
    }
}

fn has_packs(sessions: &Sessions) -> bool {
    sessions.values().any(Session::has_reported)
}
