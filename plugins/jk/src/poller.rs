use std::time::Duration;

use packwatch_sdk::Output;

use crate::frame::{self, Kind};
use crate::modbus::{Message, Request, TRAILER_LENGTH};
use crate::schedule::Schedule;

pub(crate) const MASTER_ADDRESS: u8 = 0;
/// Longer than a master's usual cycle.
pub(crate) const LISTEN_TIME_S: u32 = 8;
const LISTEN_TIME: Duration = Duration::from_secs(LISTEN_TIME_S as u64);
/// Twice the longest cycle that has been reported. A master that is silent for this long has gone.
const MASTER_GONE_AFTER: Duration = Duration::from_secs(30);
/// Requests that follow each other more closely draw answers from the wrong pack.
const REQUEST_GAP: Duration = Duration::from_millis(100);
/// A pack answers within 50 ms. One that is known to be there gets more time, for the sake of slow gateways.
const SEARCH_TIMEOUT: Duration = Duration::from_millis(250);
/// The reply to a read is short, and counts whenever it comes.
const MODEL_TIMEOUT: Duration = Duration::from_millis(125);
const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
/// A request that is heard later than this is not the adapter's echo of ours.
const ECHO_TIMEOUT: Duration = Duration::from_secs(2);

/// Sends one request at a time, and none while somebody else is master.
pub(crate) struct Poller {
    schedule: Schedule,
    quiet_until: Duration,
    busy_until: Duration,
    last_heard: Duration,
    /// The address that was asked last, until it answers.
    awaited: Option<u8>,
    /// Recent requests that a half-duplex adapter may yet echo, each with the time when it was sent.
    unechoed: Vec<(Duration, Vec<u8>)>,
}

impl Poller {
    pub(crate) fn new(schedule: Schedule) -> Self {
        Self {
            schedule,
            quiet_until: LISTEN_TIME,
            busy_until: Duration::ZERO,
            last_heard: Duration::ZERO,
            awaited: None,
            unechoed: Vec::new(),
        }
    }

    pub(crate) fn expect_strangers(&mut self, known_addresses: &[u8]) {
        self.schedule.expect_strangers(known_addresses);
    }

    pub(crate) fn hear_bytes(&mut self, now: Duration) {
        self.last_heard = now;
    }

    /// `answer` is the kind of frame in `message`, if it held a good one.
    pub(crate) fn hear_message(&mut self, message: &[u8], answer: Option<Kind>, now: Duration, out: &mut Output) {
        self.unechoed.retain(|(sent_at, _)| now < *sent_at + ECHO_TIMEOUT);
        if let Some(echo) = self.unechoed.iter().position(|(_, request)| request == message) {
            self.unechoed.remove(echo);
            return;
        }
        let trailer = if message.len() > frame::LENGTH { &message[message.len() - TRAILER_LENGTH..] } else { message };
        match Message::at_front(trailer) {
            Message::Trailer(address) if address != MASTER_ADDRESS => {
                // An echo comes before the answer or not at all.
                self.unechoed.retain(|(_, request)| request[0] != address);
                if let Some(kind) = answer {
                    self.schedule.note_answer(address, kind, now);
                }
                if self.awaited.take_if(|awaited| *awaited == address).is_some() {
                    self.busy_until = now + REQUEST_GAP;
                    out.wake_at(self.busy_until);
                } else if now < self.quiet_until {
                    // Somebody asked for this, although the request was not heard.
                    self.quiet_until = self.quiet_until.max(now + LISTEN_TIME);
                }
            }
            Message::JkModel(address) => {
                self.unechoed.retain(|(_, request)| request[0] != address);
                self.schedule.note_jk(address);
            }
            _ => self.quiet_until = now + MASTER_GONE_AFTER,
        }
    }

    /// Whether the time for a request has come. If not, it asks to be woken then.
    pub(crate) fn is_due(&self, now: Duration, out: &mut Output) -> bool {
        let Some(poll) = self.schedule.next() else { return false };
        let due = poll.due.max(self.quiet_until).max(self.busy_until);
        // Bytes that are still arriving may be a message. Endless noise must not stop the polling, though.
        let due = (self.last_heard + REQUEST_GAP).clamp(due, due.saturating_add(REPLY_TIMEOUT));
        if now < due {
            out.wake_at(due);
        }
        now >= due
    }

    pub(crate) fn poll(&mut self, now: Duration, out: &mut Output) {
        let Some(poll) = self.schedule.next().filter(|_| self.is_due(now, out)) else { return };
        let request = poll.request.to_bytes(poll.address);
        out.send(request.clone());
        self.schedule.note_request(poll, now);
        self.unechoed.retain(|(sent_at, _)| now < *sent_at + ECHO_TIMEOUT);
        self.unechoed.push((now, request));
        self.awaited = Some(poll.address);
        let timeout = match poll.request {
            Request::Model => MODEL_TIMEOUT,
            Request::Frame(_) if poll.is_live => REPLY_TIMEOUT,
            Request::Frame(_) => SEARCH_TIMEOUT,
        };
        self.busy_until = now + timeout;
        out.wake_at(self.busy_until);
    }
}
