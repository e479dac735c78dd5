//! Finds the frames that answer a driver's requests, where the capture does not say.
//!
//! A frame answers a request if the driver, given that frame, moves on sooner than it does after silence.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_sim::{Exchange, Transmission};

use super::frames::{Frame, bytes_of};
use super::rehearsal::DriverSetup;
use super::traffic::PlacedExchange;

/// The driver is followed until it has sent this many requests with no new one among them.
const MAX_REPEATS: usize = 100;
const MAX_DIFFERENT_REQUESTS: usize = 256;
/// Frames of one length are given up after this many misses without a hit, or after one if they answer another request.
const MAX_MISSES: usize = 200;
const REPLY_TIME: Duration = Duration::from_millis(10);

/// Adds to the `recorded` exchanges those for the driver's other requests, as far as `frames` answer them.
pub(super) fn complete(
    mut recorded: Vec<PlacedExchange>,
    frames: &[&Frame],
    driver: &DriverSetup,
) -> Vec<PlacedExchange> {
    let mut pairing = Pairing::new(driver, frames, &recorded);
    // The capture marks only some requests, or has several on their way at once.
    if pairing.contradicts(&recorded) {
        recorded.retain(|placed| !pairing.first_replies.contains_key(&placed.exchange.request));
        pairing = Pairing::new(driver, frames, &[]);
    }
    recorded.extend(pairing.exchanges());
    recorded
}

/// In the order of the capture.
pub(super) fn in_order(mut exchanges: Vec<PlacedExchange>) -> Vec<Exchange> {
    exchanges.sort_by_key(|placed| placed.span.start);
    exchanges.into_iter().map(|placed| placed.exchange).collect()
}

struct Pairing<'a> {
    driver: &'a DriverSetup,
    frames: &'a [&'a Frame],
    /// For each frame that answers the driver, the requests that it answers. The capture's own are not listed.
    claims: Vec<Option<Vec<Vec<u8>>>>,
    /// Each request of the driver, with its first reply.
    first_replies: BTreeMap<Vec<u8>, Vec<u8>>,
    /// What the driver was given for each request up to now, which brings a new one to the same state.
    replies_so_far: Vec<Vec<u8>>,
}

impl<'a> Pairing<'a> {
    fn new(driver: &'a DriverSetup, frames: &'a [&'a Frame], recorded: &[PlacedExchange]) -> Self {
        let claims = vec![None; frames.len()];
        let mut pairing = Self { driver, frames, claims, first_replies: BTreeMap::new(), replies_so_far: Vec::new() };
        pairing.follow_driver(recorded);
        pairing
    }

    fn follow_driver(&mut self, recorded: &[PlacedExchange]) {
        let mut rehearsal = self.driver.connect();
        let mut repeats = 0;
        while repeats < MAX_REPEATS && self.first_replies.len() < MAX_DIFFERENT_REQUESTS {
            let Some(request) = rehearsal.next_request() else { return };
            if self.first_replies.contains_key(&request) {
                repeats += 1;
            } else {
                repeats = 0;
                let reply = self.claim_recorded(&request, recorded).unwrap_or_else(|| self.claim_by_trial(&request));
                self.first_replies.insert(request.clone(), reply);
            }
            let reply = &self.first_replies[&request];
            rehearsal.hear(reply);
            self.replies_so_far.push(reply.clone());
        }
    }

    /// Whether the recorded reply to one request of the driver holds the answer to another.
    fn contradicts(&self, recorded: &[PlacedExchange]) -> bool {
        let asked = recorded.iter().filter(|placed| self.first_replies.contains_key(&placed.exchange.request));
        let mut claims = asked.flat_map(|placed| &self.claims[self.frames_in(&placed.span)]).flatten();
        claims.any(|requests| !requests.is_empty())
    }

    /// The indices of the frames that end at these positions.
    fn frames_in(&self, span: &Range<usize>) -> Range<usize> {
        let frames_until = |position| self.frames.partition_point(|frame| frame.end <= position);
        frames_until(span.start)..frames_until(span.end)
    }

    /// Gives the first reply, if the capture has this request.
    fn claim_recorded(&mut self, request: &[u8], recorded: &[PlacedExchange]) -> Option<Vec<u8>> {
        let mut first_reply = None;
        for PlacedExchange { exchange, span } in recorded.iter().filter(|placed| placed.exchange.request == request) {
            if let Some(first_frame) = self.frames_in(span).next() {
                self.claims[first_frame].get_or_insert_default();
            }
            let reply: &mut Vec<u8> = first_reply.get_or_insert_default();
            if reply.is_empty() {
                reply.extend(exchange.reply.iter().flat_map(|piece| bytes_of(&piece.payload)));
            }
        }
        first_reply
    }

    /// Gives the first reply, which is empty if no frame answers.
    fn claim_by_trial(&mut self, request: &[u8]) -> Vec<u8> {
        // A log of both directions without labels has the request right before its reply.
        let follows_request = |index: &usize| without_echo(&self.frames[*index].bytes, request).is_some();
        let mut answers: Vec<_> = (0..self.frames.len()).filter(follows_request).collect();
        if answers.is_empty() {
            answers = self.frames_that_satisfy();
        }
        for &index in &answers {
            self.claims[index].get_or_insert_default().push(request.into());
        }
        let first = answers.first().map_or(&[][..], |index| &self.frames[*index].bytes);
        without_echo(first, request).unwrap_or(first).into()
    }

    fn frames_that_satisfy(&self) -> Vec<usize> {
        let after_silence = self.time_of_next_request(&[]);
        let mut answers = Vec::new();
        // By length and claim; `None` once such a frame has been an answer.
        let mut misses_left = BTreeMap::new();
        for (index, (frame, claim)) in self.frames.iter().zip(&self.claims).enumerate() {
            let allowed = if claim.is_some() { 1 } else { MAX_MISSES };
            let left = misses_left.entry((frame.bytes.len(), claim)).or_insert(Some(allowed));
            if *left == Some(0) {
                continue;
            }
            if self.time_of_next_request(&frame.bytes) < after_silence {
                answers.push(index);
                *left = None;
            } else if let Some(left) = left {
                *left -= 1;
            }
        }
        answers
    }

    /// When a driver asks again, if its latest request gets this reply.
    fn time_of_next_request(&self, reply: &[u8]) -> Duration {
        let mut rehearsal = self.driver.connect();
        for reply in self.replies_so_far.iter().map(Vec::as_slice).chain([reply]) {
            rehearsal.next_request();
            rehearsal.hear(reply);
        }
        rehearsal.next_request();
        rehearsal.now
    }

    /// A frame that answers nothing by itself, such as one of a burst, goes with the neighbour that it is more like.
    fn exchanges(&self) -> Vec<PlacedExchange> {
        let claims = self.claims.iter().enumerate();
        let claimed: Vec<_> = claims.filter_map(|(index, claim)| Some((index, claim.as_ref()?))).collect();
        let mut exchanges = Vec::new();
        let mut start = 0;
        for (position, &(index, requests)) in claimed.iter().enumerate() {
            let end = claimed.get(position + 1).map_or(self.frames.len(), |(next, _)| self.boundary(index, *next));
            let burst = &self.frames[start..end];
            exchanges.extend(requests.iter().map(|request| exchange(request, burst)));
            start = end;
        }
        exchanges
    }

    /// The first frame that goes with the one at `later`, and not with the one at `earlier`.
    fn boundary(&self, earlier: usize, later: usize) -> usize {
        let common_start = |one: usize, other: usize| {
            let pairs = self.frames[one].bytes.iter().zip(&self.frames[other].bytes);
            pairs.take_while(|(one, other)| one == other).count()
        };
        (earlier + 1..later).find(|index| common_start(*index, later) > common_start(*index, earlier)).unwrap_or(later)
    }
}

/// `burst` is not empty.
fn exchange(request: &[u8], burst: &[&Frame]) -> PlacedExchange {
    let bytes: Vec<u8> = burst.iter().flat_map(|frame| &frame.bytes).copied().collect();
    let span = burst[0].end - burst[0].bytes.len()..burst[burst.len() - 1].end;
    let payload = Payload::Bytes(without_echo(&bytes, request).unwrap_or(&bytes).into());
    let reply = vec![Transmission { pause: REPLY_TIME, payload }];
    PlacedExchange { exchange: Exchange { request: request.into(), reply }, span }
}

fn without_echo<'a>(bytes: &'a [u8], request: &[u8]) -> Option<&'a [u8]> {
    bytes.strip_prefix(request).filter(|reply| !reply.is_empty())
}
