//! Which address of a shared bus is tried next for a pack that is not known yet.

use std::collections::VecDeque;
use std::time::Duration;

/// Each empty address costs a timeout. So once all have been tried and a pack is known, one is tried only this often.
const INTERVAL: Duration = Duration::from_secs(30);

pub(super) struct Search {
    /// The next one first.
    addresses: VecDeque<u8>,
    never_tried: usize,
    left_in_cycle: usize,
    due: Duration,
    /// The address that is being tried.
    pub(super) current: Option<u8>,
}

impl Search {
    pub(super) fn new(addresses: Vec<u8>) -> Self {
        let never_tried = addresses.len();
        Self { addresses: addresses.into(), never_tried, left_in_cycle: 0, due: Duration::ZERO, current: None }
    }

    pub(super) fn begin_cycle(&mut self, now: Duration, has_packs: bool) {
        let is_due = !has_packs || self.never_tried > 0 || now >= self.due;
        self.left_in_cycle = if is_due { self.addresses.len() } else { 0 };
        if is_due {
            self.due = now.saturating_add(INTERVAL);
        }
    }

    /// Moves on to the next address that is not known. None is tried twice in a cycle.
    pub(super) fn advance(&mut self, is_known: impl Fn(u8) -> bool) -> Option<u8> {
        self.current = None;
        while self.current.is_none() && self.left_in_cycle > 0 {
            self.left_in_cycle -= 1;
            self.never_tried = self.never_tried.saturating_sub(1);
            self.current = self.addresses.front().copied().filter(|address| !is_known(*address));
            self.addresses.rotate_left(1);
        }
        self.current
    }
}
