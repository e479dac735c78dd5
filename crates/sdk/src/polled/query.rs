//! The requests to one pack, and which of them are still worth sending.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use super::codec::{Codec, Purpose, Reply, Request};

/// Not every board answers the requests for its identity and settings.
const TRIES: u32 = 3;
const SETTINGS_INTERVAL: Duration = Duration::from_secs(300);

/// In the order of the codec's requests.
pub(super) struct Queries {
    list: Vec<Query>,
    settings_due: Duration,
}

pub(super) struct Query {
    pub(super) request: Request,
    /// How often it may still be sent, unless it is a request for a reading that every board knows.
    pub(super) tries_left: u32,
    pub(super) was_missed: bool,
    pub(super) was_answered: bool,
    /// See [`Codec::is_wanted`].
    pub(super) is_wanted: bool,
}

impl Queries {
    pub(super) fn new(requests: Vec<Request>) -> Self {
        Self { list: requests.into_iter().map(Query::new).collect(), settings_due: SETTINGS_INTERVAL }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Query> {
        self.list.iter()
    }

    /// The place of the request that `reply` answers, if it is one of these.
    pub(super) fn place_of(&self, reply: Reply) -> Option<usize> {
        self.iter().position(|query| query.request.command == reply.command)
    }

    pub(super) fn with_bytes(&mut self, request: &[u8]) -> Option<&mut Query> {
        self.list.iter_mut().find(|query| query.request.bytes == request)
    }

    pub(super) fn open_for(&self, purpose: Purpose) -> impl Iterator<Item = &Request> {
        self.iter().filter(move |query| query.is_open_for(purpose)).map(|query| &query.request)
    }

    pub(super) fn has_due(&self, purpose: Purpose) -> bool {
        self.iter().any(|query| query.is_due_for(purpose))
    }

    /// A request for the identity or the settings that is due.
    pub(super) fn spare_request(&self) -> Option<&[u8]> {
        let query = self.iter().find(|query| query.is_due_for(Purpose::Info) || query.is_due_for(Purpose::Settings))?;
        Some(&query.request.bytes)
    }

    /// Asks the codec which requests are of use now.
    pub(super) fn note_wanted(&mut self, codec: &impl Codec, address: u8) {
        for query in &mut self.list {
            query.is_wanted = codec.is_wanted(address, query.request.command);
        }
    }

    /// Whether `request` is one of these, and not wanted.
    pub(super) fn has_no_use_for(&self, request: &[u8]) -> bool {
        self.iter().any(|query| !query.is_wanted && query.request.bytes == request)
    }

    /// Counts off a try of every open request, since the other master may never send it.
    pub(super) fn note_foreign_cycle(&mut self) {
        for query in &mut self.list {
            query.note_failure();
        }
    }

    /// Makes the settings and the optional requests due again, if it is time.
    pub(super) fn renew(&mut self, now: Duration) {
        if now < self.settings_due {
            return;
        }
        self.settings_due = now.saturating_add(SETTINGS_INTERVAL);
        for query in &mut self.list {
            if query.request.purpose == Purpose::Settings {
                query.tries_left = TRIES;
            } else if query.request.is_optional {
                query.tries_left = 1;
            }
        }
    }

    /// Makes every request due again.
    pub(super) fn reopen(&mut self) {
        for query in &mut self.list {
            query.tries_left = TRIES;
        }
    }

    /// Stops waiting for the requests that may go unanswered.
    pub(super) fn close(&mut self) {
        for query in &mut self.list {
            query.tries_left = 0;
        }
    }
}

impl Index<usize> for Queries {
    type Output = Query;

    fn index(&self, place: usize) -> &Query {
        &self.list[place]
    }
}

impl IndexMut<usize> for Queries {
    fn index_mut(&mut self, place: usize) -> &mut Query {
        &mut self.list[place]
    }
}

impl Query {
    fn new(request: Request) -> Self {
        Self { request, tries_left: TRIES, was_missed: false, was_answered: false, is_wanted: true }
    }

    pub(super) fn is_due_for(&self, purpose: Purpose) -> bool {
        self.is_wanted && self.is_open_for(purpose)
    }

    pub(super) fn note_failure(&mut self) {
        self.tries_left = self.tries_left.saturating_sub(1);
    }

    /// Whether it is for `purpose`, and the pack has not shown that there is no point in asking.
    fn is_open_for(&self, purpose: Purpose) -> bool {
        let is_endless = purpose == Purpose::Reading && (!self.request.is_optional || self.was_answered);
        self.request.purpose == purpose && (is_endless || self.tries_left > 0)
    }
}
