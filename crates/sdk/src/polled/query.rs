//! One request to one pack, and whether it is still worth sending.

use super::codec::{Purpose, Request};

/// Not every board answers the requests for its identity and settings.
pub(super) const TRIES: u32 = 3;

pub(super) struct Query {
    pub(super) request: Request,
    /// How often it may still be sent, unless it is a request for a reading that every board knows.
    pub(super) tries_left: u32,
    pub(super) was_missed: bool,
    pub(super) was_answered: bool,
    /// See [`Codec::is_wanted`](super::Codec::is_wanted).
    pub(super) is_wanted: bool,
}

impl Query {
    pub(super) fn new(request: Request) -> Self {
        Self { request, tries_left: TRIES, was_missed: false, was_answered: false, is_wanted: true }
    }

    /// Whether it is for `purpose`, and the pack has not shown that there is no point in asking.
    pub(super) fn is_open_for(&self, purpose: Purpose) -> bool {
        let is_endless = purpose == Purpose::Reading && (!self.request.is_optional || self.was_answered);
        self.request.purpose == purpose && (is_endless || self.tries_left > 0)
    }

    pub(super) fn is_due_for(&self, purpose: Purpose) -> bool {
        self.is_wanted && self.is_open_for(purpose)
    }
}
