//! Reads the settings a word or two at a time, and reports them only as a whole.

use std::collections::VecDeque;
use std::time::Duration;

use packwatch_sdk::{Output, Settings, setting};

use crate::request::Generation;
use crate::settings::{self, Words};
use crate::v2021::{IDENTITY_ADDRESS, IDENTITY_WORDS};

/// A read that goes unanswered this often in a row is one that the board does not have.
const TRIES: u32 = 4;

/// Rounds of reads, one round every `interval`.
///
/// When a read is given up, the round's first read is repeated to tell a board that lacks one setting from a board
/// that has stopped answering. If that fails too, the round ends without a report.
pub(crate) struct Survey {
    generation: Generation,
    interval: Duration,
    round: Vec<Read>,
    left: VecDeque<Read>,
    due: Duration,
    misses: u32,
    /// Kept from round to round, so that a read that is lost leaves no hole.
    words: Words,
    unreported: bool,
    capacity_ah: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
struct Read {
    address: u16,
    words: u8,
}

impl Survey {
    pub(crate) fn new(generation: Generation, interval: Duration) -> Self {
        let mut round: Vec<Read> = Vec::new();
        for address in settings::addresses(generation) {
            match round.last_mut() {
                Some(read) if generation == Generation::V2021 && read.address + 2 == address => read.words = 2,
                _ => round.push(Read { address, words: 1 }),
            }
        }
        if generation == Generation::V2021 {
            round.insert(0, Read { address: IDENTITY_ADDRESS, words: IDENTITY_WORDS });
        }
        Self {
            generation,
            interval,
            left: round.iter().copied().collect(),
            round,
            due: Duration::ZERO,
            misses: 0,
            words: Words::new(),
            unreported: false,
            capacity_ah: None,
        }
    }

    pub(crate) fn next_request(&self, now: Duration) -> Option<Vec<u8>> {
        let read = self.left.front().filter(|_| now >= self.due)?;
        Some(self.generation.read(read.address, read.words))
    }

    /// Takes a reply, whether it was asked for or not.
    pub(crate) fn store(&mut self, first: u16, words: impl IntoIterator<Item = u16>, now: Duration, out: &mut Output) {
        // A capture may lack some of a round's reads.
        let mut has_last_read = false;
        for (address, word) in self.generation.addresses_from(first).zip(words) {
            has_last_read |= self.round.last().is_some_and(|read| read.address == address);
            if settings::addresses(self.generation).any(|known| known == address) {
                self.words.insert(address, word);
                self.unreported = true;
            }
            if self.left.front().is_some_and(|read| read.address == address) {
                self.misses = 0;
            }
            self.left.retain(|read| read.address != address);
        }
        if has_last_read || self.left.is_empty() {
            self.report(out);
            self.end_round(now);
        }
    }

    pub(crate) fn count_miss(&mut self, request: &[u8], now: Duration) {
        if self.next_request(now).as_deref() == Some(request) {
            self.misses += 1;
        }
        if self.misses < TRIES {
            return;
        }
        self.misses = 0;
        if self.left.pop_front() == Some(self.round[0]) {
            self.end_round(now);
        } else {
            self.left.push_front(self.round[0]);
        }
    }

    /// Reports the words read so far, if any are new.
    pub(crate) fn report(&mut self, out: &mut Output) {
        if std::mem::take(&mut self.unreported) {
            let values = settings::decode(self.generation, &self.words);
            self.capacity_ah = values.number(setting::CAPACITY_AH);
            if !values.is_empty() {
                out.report(Settings { values });
            }
        }
    }

    /// The capacity in the last report.
    pub(crate) fn capacity_ah(&self) -> Option<f64> {
        self.capacity_ah
    }

    fn end_round(&mut self, now: Duration) {
        self.left = self.round.iter().copied().collect();
        self.due = now.saturating_add(self.interval);
    }
}
