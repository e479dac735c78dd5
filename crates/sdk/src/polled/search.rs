//! Which address of a shared bus is tried next for a pack that is not known yet.

use std::collections::VecDeque;
use std::time::Duration;

/// Each empty address costs a timeout. So once all have been tried and a pack is known, one is tried only this often.
const INTERVAL: Duration = Duration::from_secs(30);
/// How long the first pass may hold up the next cycle.
const FIRST_PASS_SHARE: Duration = Duration::from_millis(1500);

pub(super) struct Search {
    /// The next one first.
    addresses: VecDeque<u8>,
    never_tried: usize,
    left_in_cycle: usize,
    due: Duration,
    /// When this cycle's first address was tried.
    began: Option<Duration>,
}

impl Search {
    pub(super) fn new(addresses: Vec<u8>) -> Self {
        let never_tried = addresses.len();
        Self { addresses: addresses.into(), never_tried, left_in_cycle: 0, due: Duration::ZERO, began: None }
    }

    pub(super) fn contains(&self, address: u8) -> bool {
        self.addresses.contains(&address)
    }

    /// Makes `address` the next to be tried.
    pub(super) fn prefer(&mut self, address: u8) {
        match self.addresses.iter().position(|searched| *searched == address) {
            Some(place) => {
                self.addresses.remove(place);
            }
            None => {
                self.never_tried += 1;
                self.left_in_cycle += 1;
            }
        }
        self.addresses.push_front(address);
    }

    pub(super) fn begin_cycle(&mut self, now: Duration, has_packs: bool) {
        let is_due = !has_packs || self.never_tried > 0 || now >= self.due;
        self.left_in_cycle = if is_due { self.addresses.len() } else { 0 };
        self.began = None;
        if is_due {
            self.due = now.saturating_add(INTERVAL);
        }
    }

    /// The next address that is not known. None is tried twice in a cycle.
    pub(super) fn advance(&mut self, now: Duration, is_known: impl Fn(u8) -> bool) -> Option<u8> {
        self.began.get_or_insert(now);
        while self.left_in_cycle > 0 {
            self.left_in_cycle -= 1;
            self.never_tried = self.never_tried.saturating_sub(1);
            let address = *self.addresses.front()?;
            self.addresses.rotate_left(1);
            if !is_known(address) {
                return Some(address);
            }
        }
        None
    }

    /// Notes an empty address while other packs wait to be read. `has_time` if their next cycle is not near.
    pub(super) fn note_empty(&mut self, now: Duration, has_time: bool) {
        let has_share_left = self.began.is_some_and(|began| now < began.saturating_add(FIRST_PASS_SHARE));
        if self.never_tried == 0 || !(has_time || has_share_left) {
            self.left_in_cycle = 0;
        }
    }
}
