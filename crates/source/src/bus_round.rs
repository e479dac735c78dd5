//! Tells whether a driver is still going round a shared bus, since its last reading.

use std::time::Duration;

use tokio::time::Instant;

/// Longer than any driver waits for one reply.
const REPLY_TIME: Duration = Duration::from_secs(3);
/// A driver whose requests never repeat must not keep a dead link open for good.
const MAX_REQUESTS: usize = 128;

/// A round is over when a request comes again. One that is only retried at once does not end it.
#[derive(Default)]
pub(crate) struct BusRound {
    requests: Vec<Vec<u8>>,
    is_over: bool,
    last_new_request_at: Option<Instant>,
}

impl BusRound {
    pub(crate) fn begin(&mut self) {
        self.requests.clear();
        self.is_over = false;
        self.last_new_request_at = None;
    }

    pub(crate) fn note_request(&mut self, request: &[u8], now: Instant) {
        if self.is_over || self.requests.last().is_some_and(|last| last == request) {
            return;
        }
        self.is_over = self.requests.len() == MAX_REQUESTS || self.requests.iter().any(|earlier| earlier == request);
        if !self.is_over {
            self.requests.push(request.to_vec());
            self.last_new_request_at = Some(now);
        }
    }

    /// When the last new request will have had its chance.
    pub(crate) fn lasts_until(&self) -> Option<Instant> {
        self.last_new_request_at.map(|sent_at| sent_at + REPLY_TIME)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many seconds a round lasts, in which one of `requests` is sent each second.
    fn seconds(requests: impl IntoIterator<Item = u8>) -> u64 {
        let start = Instant::now();
        let mut round = BusRound::default();
        for (request, second) in requests.into_iter().zip(0..) {
            round.note_request(&[request], start + Duration::from_secs(second));
        }
        (round.lasts_until().unwrap() - start).as_secs()
    }

    #[test]
    fn a_round_lasts_until_a_request_comes_again() {
        assert_eq!(seconds(*b"abcdabcdef"), 6);
        assert_eq!(seconds(*b"aabbcc"), 7);
        assert_eq!(seconds(*b"aaaaaa"), 3);
        assert_eq!(seconds(0..=255), 130);
    }
}
