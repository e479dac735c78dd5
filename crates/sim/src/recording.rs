use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use packwatch_link::capture::Payload;

use crate::Endpoint;
use crate::outbox::Outbox;

/// A battery that says what a real one once said, whatever its protocol.
///
/// Its exchanges fall into poll cycles, each of which ends where a request comes again. A client that repeats a request
/// moves on to the next cycle, and after the last to the first. So the parts of a reading stay together, in whichever
/// order they are asked for. A request that its cycle lacks gets the last answer before it, or else its first.
///
/// ```
/// use std::time::Duration;
/// use packwatch_sim::{Endpoint, Exchange, Payload, Recording, Transmission};
///
/// let exchange = |reply: &[u8]| Exchange {
///     request: b"volts?".into(),
///     reply: vec![Transmission { pause: Duration::ZERO, payload: Payload::Bytes(reply.into()) }],
/// };
/// let mut battery = Recording::new(vec![exchange(b"52.8"), exchange(b"52.7")], Vec::new());
/// for reply in [b"52.8", b"52.7", b"52.8"] {
///     battery.handle_bytes(b"volts?", Duration::ZERO);
///     assert_eq!(battery.poll(Duration::ZERO), Some(Payload::Bytes(reply.into())));
/// }
/// ```
pub struct Recording {
    /// For each request, its replies by cycle.
    replies: BTreeMap<Vec<u8>, BTreeMap<usize, Vec<Transmission>>>,
    request_lengths: BTreeSet<usize>,
    cycle_count: usize,
    cycle: usize,
    asked_in_cycle: BTreeSet<Vec<u8>>,
    /// The last bytes received, which may end in a request.
    heard: Vec<u8>,
    outbox: Outbox,
    stream: Stream,
}

/// A request, and what the battery sent in answer. With an empty reply, it did not answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    /// What was sent to the battery.
    pub request: Vec<u8>,
    /// What came back.
    pub reply: Vec<Transmission>,
}

/// Something that a battery sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmission {
    /// The time since the transmission before it, or since the request.
    pub pause: Duration,
    /// What it sent.
    pub payload: Payload,
}

impl Recording {
    /// A battery that answers with `exchanges`, and sends `stream` unasked, again and again.
    pub fn new(exchanges: Vec<Exchange>, stream: Vec<Transmission>) -> Self {
        let mut replies = BTreeMap::<_, BTreeMap<_, _>>::new();
        let mut cycle = 0;
        for Exchange { request, reply } in exchanges.into_iter().filter(|exchange| !exchange.request.is_empty()) {
            let by_cycle = replies.entry(request).or_default();
            if by_cycle.contains_key(&cycle) {
                cycle += 1;
            }
            by_cycle.insert(cycle, reply);
        }
        Self {
            request_lengths: replies.keys().map(Vec::len).collect(),
            replies,
            cycle_count: cycle + 1,
            cycle: 0,
            asked_in_cycle: BTreeSet::new(),
            heard: Vec::new(),
            outbox: Outbox::default(),
            stream: Stream { transmissions: stream, position: 0, due: None },
        }
    }

    /// How many poll cycles it goes through before it starts again.
    pub fn cycle_count(&self) -> usize {
        if self.replies.is_empty() { 0 } else { self.cycle_count }
    }

    /// The longest known request that the bytes heard end in.
    fn heard_request(&self) -> Option<Vec<u8>> {
        let lengths = self.request_lengths.range(..=self.heard.len()).rev();
        let mut endings = lengths.map(|length| &self.heard[self.heard.len() - length..]);
        endings.find(|ending| self.replies.contains_key(*ending)).map(<[u8]>::to_vec)
    }

    fn answer(&mut self, request: Vec<u8>, now: Duration) {
        if self.asked_in_cycle.contains(&request) {
            self.cycle = (self.cycle + 1) % self.cycle_count;
            self.asked_in_cycle.clear();
        }
        let by_cycle = &self.replies[&request];
        if let Some((_, reply)) = by_cycle.range(..=self.cycle).next_back().or(by_cycle.first_key_value()) {
            let mut due = now;
            for transmission in reply {
                due = due.saturating_add(transmission.pause);
                self.outbox.push(due, transmission.payload.clone());
            }
        }
        self.asked_in_cycle.insert(request);
    }
}

impl Endpoint for Recording {
    fn protocol(&self) -> &'static str {
        "the recording's protocol"
    }

    fn is_can(&self) -> bool {
        self.stream.transmissions.iter().any(|transmission| matches!(transmission.payload, Payload::Can(_)))
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration) {
        let Some(&longest) = self.request_lengths.last() else { return };
        for byte in bytes {
            if self.heard.len() == longest {
                self.heard.remove(0);
            }
            self.heard.push(*byte);
            if let Some(request) = self.heard_request() {
                self.heard.clear();
                self.answer(request, now);
            }
        }
    }

    fn poll(&mut self, now: Duration) -> Option<Payload> {
        self.outbox.pop_due(now).or_else(|| self.stream.poll(now))
    }

    fn deadline(&self) -> Option<Duration> {
        self.outbox.next_due().into_iter().chain(self.stream.deadline()).min()
    }

    /// A new client carries on where the last one stopped.
    fn reconnect(&mut self) {
        self.heard.clear();
        self.outbox.clear();
        self.stream.due = None;
    }
}

/// What a battery sends unasked.
struct Stream {
    transmissions: Vec<Transmission>,
    position: usize,
    /// When the one at `position` is sent. `None` until a connection's first poll.
    due: Option<Duration>,
}

impl Stream {
    /// Keeps a stream without pauses from running in a busy loop.
    const SHORTEST_PAUSE_AT_END: Duration = Duration::from_millis(1);
    /// After a longer stall, as of a client that does not read, the stream goes on from the present.
    const LONGEST_BACKLOG: Duration = Duration::from_secs(1);

    fn poll(&mut self, now: Duration) -> Option<Payload> {
        let transmission = self.transmissions.get(self.position)?;
        let due = *self.due.get_or_insert(now);
        if due > now {
            return None;
        }
        self.position = (self.position + 1) % self.transmissions.len();
        let mut pause = self.transmissions[self.position].pause;
        if self.position == 0 {
            pause = pause.max(Self::SHORTEST_PAUSE_AT_END);
        }
        let sent_at = if now - due > Self::LONGEST_BACKLOG { now } else { due };
        self.due = Some(sent_at.saturating_add(pause));
        Some(transmission.payload.clone())
    }

    fn deadline(&self) -> Option<Duration> {
        (!self.transmissions.is_empty()).then(|| self.due.unwrap_or_default())
    }
}
