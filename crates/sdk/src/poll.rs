//! Pacing of requests, for a driver that polls and does not fit [`polled`](crate::polled).
//!
//! A driver tells its [`Poller`] about each reply, and ends every call by taking the poller's steps:
//!
//! ```
//! use std::time::Duration;
//!
//! use packwatch_sdk::poll::{Pacing, Poller, Step};
//! use packwatch_sdk::{Action, Output, Setup, Transport};
//!
//! fn advance(poller: &mut Poller, now: Duration, out: &mut Output) {
//!     while let Some(step) = poller.next_step(now, out) {
//!         match step {
//!             Step::Cycle => poller.ask(*b"status?"),
//!             Step::Missed => { /* Flush the framer. */ }
//!             Step::Done => { /* Report what the cycle's replies held. */ }
//!         }
//!     }
//! }
//!
//! let ms = Duration::from_millis;
//! let setup = Setup { transport: Transport::Serial, interval: ms(1000), ..Setup::default() };
//! let mut poller = Poller::new(&setup, Pacing { gap: ms(50), reply_timeout: ms(500), retries: 0 });
//! let mut out = Output::default();
//!
//! advance(&mut poller, ms(0), &mut out);
//! assert!(out.drain().eq([Action::Send(b"status?".to_vec()), Action::WakeAt(ms(500))]));
//!
//! poller.received(ms(30), |request| request == b"status?");
//! advance(&mut poller, ms(30), &mut out);
//! assert!(out.drain().eq([Action::WakeAt(ms(1000))]));
//! ```

use std::collections::VecDeque;
use std::time::Duration;

use crate::{Output, RejectReason, Rejection, Setup, Transport};

/// Keeps a cycle that asks for nothing from running in a busy loop.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);

/// Sends a driver's requests one at a time, in cycles that start every [`Setup::interval`] without drift.
///
/// A cycle that overruns delays the next one, and starts that were missed are not made up for. In a capture the poller
/// does nothing at all.
#[derive(Debug)]
pub struct Poller {
    /// `None` in a capture.
    interval: Option<Duration>,
    pacing: Pacing,
    next_cycle: Duration,
    quiet_until: Duration,
    in_cycle: bool,
    retries_left: u32,
    queue: VecDeque<Vec<u8>>,
    spare: Option<Vec<u8>>,
    spare_was_sent: bool,
    awaited: Option<Awaited>,
}

/// The timing that a protocol needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pacing {
    /// The silence to keep between a frame from the battery and the next request.
    pub gap: Duration,
    /// How long to wait for a reply.
    pub reply_timeout: Duration,
    /// How many unanswered requests are sent again in one cycle.
    pub retries: u32,
}

/// What a [`Poller`] needs of its driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A cycle begins: [`ask`](Poller::ask) its requests.
    Cycle,
    /// The wait for the [`awaited`](Poller::awaited) request is over. [Flush](crate::Framer::flush) the framer, as
    /// noise may be hiding the reply, which still counts if it is [`received`](Poller::received) now.
    Missed,
    /// Each of the cycle's requests has been answered or missed.
    Done,
}

#[derive(Debug)]
struct Awaited {
    request: Vec<u8>,
    deadline: Duration,
    missed: bool,
}

impl Poller {
    /// A poller whose first cycle starts at once.
    pub fn new(setup: &Setup, pacing: Pacing) -> Self {
        Self {
            interval: (setup.transport != Transport::Capture).then(|| setup.interval.max(SHORTEST_INTERVAL)),
            pacing,
            next_cycle: Duration::ZERO,
            quiet_until: Duration::ZERO,
            in_cycle: false,
            retries_left: 0,
            queue: VecDeque::new(),
            spare: None,
            spare_was_sent: false,
            awaited: None,
        }
    }

    /// Sends what is due and sets the next deadline. Call it until it gives `None`, after bytes and at each deadline.
    pub fn next_step(&mut self, now: Duration, out: &mut Output) -> Option<Step> {
        let interval = self.interval?;
        if let Some(awaited) = &mut self.awaited {
            if now < awaited.deadline {
                out.wake_at(awaited.deadline);
                return None;
            }
            if !awaited.missed {
                awaited.missed = true;
                return Some(Step::Missed);
            }
        }
        if let Some(missed) = self.awaited.take().filter(|_| self.in_cycle && self.retries_left > 0) {
            self.retries_left -= 1;
            self.queue.push_front(missed.request);
        }
        if self.in_cycle && self.queue.is_empty() {
            self.in_cycle = false;
            return Some(Step::Done);
        }

        self.send_or_begin_cycle(interval, now, out)
    }

    /// The step when no reply is awaited.
    fn send_or_begin_cycle(&mut self, interval: Duration, now: Duration, out: &mut Output) -> Option<Step> {
        let timeout = self.pacing.reply_timeout;
        if now < self.quiet_until {
            let idle = self.queue.is_empty() && self.spare.is_none();
            out.wake_at(if idle { self.quiet_until.max(self.next_cycle) } else { self.quiet_until });
        } else if let Some(request) = self.queue.pop_front() {
            self.send(request, now + timeout, out);
        } else if let Some(request) = self.spare.take().filter(|_| now < self.next_cycle || !self.spare_was_sent) {
            self.spare_was_sent = true;
            self.send(request, self.next_cycle.clamp(now + timeout / 4, now + timeout), out);
        } else if now < self.next_cycle {
            out.wake_at(self.next_cycle);
        } else {
            let late = Duration::from_nanos_u128((now - self.next_cycle).as_nanos() % interval.as_nanos());
            self.next_cycle = (now - late).saturating_add(interval);
            self.in_cycle = true;
            self.spare_was_sent = false;
            self.retries_left = self.pacing.retries;
            return Some(Step::Cycle);
        }
        None
    }

    /// Adds a request to the current cycle.
    pub fn ask(&mut self, request: impl Into<Vec<u8>>) {
        self.queue.push_back(request.into());
    }

    /// Offers a request for the time between cycles, such as one for a setting. Offer the next when it is answered.
    ///
    /// One is sent after each cycle however short the interval; a further one is dropped if the next cycle is due. It
    /// is never retried, and holds up that cycle for at most a quarter of the reply timeout.
    pub fn ask_when_free(&mut self, request: impl Into<Vec<u8>>) {
        self.spare = Some(request.into());
    }

    /// Drops the rest of the cycle's requests.
    pub fn skip_rest(&mut self) {
        self.queue.clear();
    }

    /// Drops requests from the front of the queue, if the next step may send one.
    pub(crate) fn skip_next_while(&mut self, is_needless: impl Fn(&[u8]) -> bool) {
        if self.awaited.as_ref().is_some_and(|awaited| !awaited.missed) {
            return;
        }
        while self.queue.front().is_some_and(|request| is_needless(request)) {
            self.queue.pop_front();
        }
    }

    /// Lengthens the interval to `shortest`.
    pub(crate) fn keep_cycles_apart(&mut self, shortest: Duration) {
        self.interval = self.interval.map(|interval| interval.max(shortest));
    }

    /// When the next cycle is due.
    pub(crate) fn next_cycle(&self) -> Duration {
        self.next_cycle
    }

    /// Makes the cycle go on with this timing, also after [`Step::Done`], which then comes again.
    pub(crate) fn begin_turn(&mut self, pacing: Pacing) {
        self.pacing = pacing;
        self.retries_left = pacing.retries;
        self.in_cycle = true;
    }

    /// Ends the cycle at once, with no further step.
    pub(crate) fn abandon_cycle(&mut self) {
        self.in_cycle = false;
        self.queue.clear();
        self.spare = None;
        self.awaited = None;
    }

    /// Goes on waiting until `deadline` if that is later, for a reply that is still arriving.
    pub(crate) fn wait_at_least_until(&mut self, deadline: Duration) {
        if let Some(awaited) = self.awaited.as_mut().filter(|awaited| !awaited.missed) {
            awaited.deadline = awaited.deadline.max(deadline);
        }
    }

    /// The request whose reply has not come yet.
    pub fn awaited(&self) -> Option<&[u8]> {
        self.awaited.as_ref().map(|awaited| &awaited.request[..])
    }

    /// Notes a frame from the battery. `answers` says whether it completes the reply to the awaited request; a late
    /// reply to an earlier one only restarts the gap.
    pub fn received(&mut self, now: Duration, answers: impl FnOnce(&[u8]) -> bool) {
        self.quiet_until = now.saturating_add(self.pacing.gap);
        if self.awaited().is_some_and(answers) {
            self.awaited = None;
        }
    }

    /// Ends the wait at `deadline` if that is sooner, for a reply that has begun and may be damaged.
    pub fn wait_at_most_until(&mut self, deadline: Duration) {
        if let Some(awaited) = &mut self.awaited {
            awaited.deadline = awaited.deadline.min(deadline);
        }
    }

    fn send(&mut self, request: Vec<u8>, deadline: Duration, out: &mut Output) {
        out.send(request.clone());
        out.wake_at(deadline);
        self.awaited = Some(Awaited { request, deadline, missed: false });
    }
}

/// Why a driver drops part of a reading that came after [`Step::Done`]: by the next cycle it would be stale.
pub fn late_reply() -> Rejection {
    Rejection::new(RejectReason::Truncated, "part of a reading came after its poll cycle had ended")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Action;

    const PACING: Pacing = Pacing { gap: ms(50), reply_timeout: ms(400), retries: 0 };

    const fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    /// When each request is sent in the first 3.5 s. Cycles ask for `requests`, and `?` is always on offer if `spare`.
    /// The battery answers the requests in `answered` after 30 ms, and every wake-up is 7 ms late.
    fn sent(interval_ms: u64, pacing: Pacing, requests: &str, answered: &str, spare: bool) -> Vec<(u128, char)> {
        let setup = Setup { transport: Transport::Serial, interval: ms(interval_ms), ..Setup::default() };
        let mut poller = Poller::new(&setup, pacing);
        let mut out = Output::default();
        let mut now = ms(0);
        let mut sent = vec![];
        while now < ms(3500) {
            while let Some(step) = poller.next_step(now, &mut out) {
                match step {
                    Step::Cycle => {
                        for request in requests.bytes() {
                            poller.ask([request]);
                        }
                    }
                    Step::Done if spare => poller.ask_when_free(*b"?"),
                    Step::Done | Step::Missed => {}
                }
            }
            match &out.drain().collect::<Vec<_>>()[..] {
                [Action::Send(request), Action::WakeAt(deadline)] => {
                    sent.push((now.as_millis(), char::from(request[0])));
                    if answered.contains(char::from(request[0])) {
                        now += ms(30);
                        poller.received(now, |_| true);
                        if spare {
                            poller.ask_when_free(*b"?");
                        }
                    } else {
                        now = *deadline + ms(7);
                    }
                }
                [Action::WakeAt(deadline)] => now = *deadline + ms(7),
                other => panic!("{other:?}"),
            }
        }
        sent
    }

    fn times_of(request: char, sent: &[(u128, char)]) -> Vec<u128> {
        sent.iter().filter(|(_, sent)| *sent == request).map(|(time, _)| *time).collect()
    }

    #[test]
    fn cycles_do_not_drift_and_requests_keep_the_gap() {
        let sent = sent(1000, PACING, "ab", "ab", false);
        assert_eq!(times_of('a', &sent), [0, 1007, 2007, 3007]);
        assert_eq!(times_of('b', &sent), [87, 1094, 2094, 3094]);
    }

    #[test]
    fn a_cycle_retries_only_as_often_as_allowed() {
        let sent = sent(2000, Pacing { retries: 1, ..PACING }, "abc", "c", false);
        assert_eq!(sent[..5], [(0, 'a'), (407, 'a'), (814, 'b'), (1221, 'c'), (2007, 'a')]);
    }

    #[test]
    fn missed_starts_are_not_made_up_for() {
        assert_eq!(times_of('a', &sent(100, PACING, "a", "", false))[..3], [0, 407, 814]);
    }

    #[test]
    fn spare_requests_fill_the_time_between_cycles() {
        let sent = sent(1000, PACING, "a", "a?", true);
        assert_eq!(times_of('a', &sent), [0, 1044, 2001, 3045]);
        assert!(times_of('?', &sent).len() > 30);
    }

    #[test]
    fn an_ignored_spare_request_gives_way_to_the_next_cycle() {
        assert_eq!(times_of('a', &sent(300, PACING, "a", "a", true))[..3], [0, 307, 607]);
    }

    #[test]
    fn without_an_interval_cycles_and_spare_requests_take_turns() {
        let order: String = sent(0, PACING, "a", "a?", true).iter().take(6).map(|(_, request)| request).collect();
        assert_eq!(order, "a?a?a?");
    }

    #[test]
    fn a_late_reply_does_not_answer_the_next_request() {
        let setup = Setup { transport: Transport::Serial, ..Setup::default() };
        let mut poller = Poller::new(&setup, PACING);
        let mut out = Output::default();
        assert_eq!(poller.next_step(ms(0), &mut out), Some(Step::Cycle));
        poller.ask(*b"a");
        poller.ask(*b"b");
        assert_eq!(poller.next_step(ms(0), &mut out), None);
        assert_eq!(poller.next_step(ms(400), &mut out), Some(Step::Missed));
        assert_eq!(poller.next_step(ms(400), &mut out), None);
        poller.received(ms(410), |request| request == b"a");
        assert_eq!(poller.awaited(), Some(&b"b"[..]));
    }

    #[test]
    fn a_capture_is_not_polled() {
        let mut out = Output::default();
        assert_eq!(Poller::new(&Setup::default(), PACING).next_step(ms(0), &mut out), None);
        assert_eq!(out.drain().count(), 0);
    }
}
