//! Packs on one pty that answer from a protocol's samples, and what must hold for a rack of any protocol.

use std::collections::VecDeque;
use std::time::Duration;

use packwatch_harness::{Collector, Metrics, wait_for};
use packwatch_registry::Conversation;
use packwatch_sdk::conformance::Sample;
use packwatch_sim::{Endpoint, Payload, Simulator};

const LONGEST_REQUEST_BYTES: usize = 64;
/// How often another master goes round, and a pack says what it says unasked.
const PERIOD: Duration = Duration::from_millis(500);

/// One pack of a [`Rack`].
pub(crate) struct RackPack {
    pub(crate) address: u8,
    /// The pack voltage in its conversation, which tells it from the others.
    pub(crate) voltage_v: f64,
    pub(crate) conversation: Conversation,
}

/// A bus on a pty. It is served until it is dropped.
pub(crate) struct Rack {
    simulator: Simulator<Bus>,
}

impl Rack {
    pub(crate) fn start(conversations: Vec<Conversation>) -> Self {
        let packs = conversations.into_iter().map(|conversation| Member { conversation, is_dead: false }).collect();
        let bus = Bus { packs, has_master: false, heard: Vec::new(), outbox: VecDeque::new(), due: Duration::ZERO };
        Self { simulator: Simulator::pty(bus).unwrap() }
    }

    /// A `[sources.NAME]` table that reads it. More keys may be appended.
    pub(crate) fn source_table(&self, name: &str, protocol: &str) -> String {
        format!("[sources.{name}]\nprotocol = \"{protocol}\"\nlink = \"{}\"\n", self.simulator.link())
    }

    /// Silences or wakes the pack at this place in the list.
    pub(crate) fn set_dead(&self, place: usize, is_dead: bool) {
        self.simulator.with(|bus| bus.packs[place].is_dead = is_dead);
    }

    /// Lets another master hold each pack's whole conversation, again and again.
    pub(crate) fn start_master(&self) {
        self.simulator.with(|bus| bus.has_master = true);
    }

    /// All that the collector has sent.
    pub(crate) fn bytes_heard(&self) -> Vec<u8> {
        self.simulator.received()
    }
}

/// The packs are found, each under its own name. When the second dies, it alone is alarmed, until it wakes.
pub(crate) fn assert_one_dead_pack_leaves_the_others(protocol: &str, packs: [RackPack; 3]) {
    let expected = packs.each_ref().map(Expected::of);
    let rack = Rack::start(packs.map(|pack| pack.conversation).into());
    let table = rack.source_table("rack", protocol);
    let collector = Collector::start(&format!("{table}stale_after = '8s'"));
    for pack in &expected {
        pack.wait_for_voltage(&collector);
    }

    let [first, second, third] = &expected;
    rack.set_dead(1, true);
    let at_alarm = collector.wait_for_metric(&second.silence_alarm(), |active| active == 1.0);
    assert_eq!(at_alarm.value(&second.series("bms_up")), Some(0.0));
    let later = wait_for_more_readings(&collector, &at_alarm, 4.0);
    for pack in [first, third] {
        assert_eq!(later.value(&pack.series("bms_up")), Some(1.0), "{}", pack.name);
        assert_ne!(later.value(&pack.silence_alarm()), Some(1.0), "{}", pack.name);
    }

    rack.set_dead(1, false);
    let at_end = collector.wait_for_metric(&second.series("bms_up"), |up| up == 1.0);
    assert_eq!(at_end.value("packwatch_connections_total"), Some(1.0));
}

/// Every pack is read from another master's traffic, and not a byte is sent.
pub(crate) fn assert_only_listens_beside_a_master(protocol: &str, packs: [RackPack; 3]) {
    let expected = packs.each_ref().map(Expected::of);
    let rack = Rack::start(packs.map(|pack| pack.conversation).into());
    rack.start_master();
    let collector = Collector::start(&rack.source_table("rack", protocol));
    for pack in &expected {
        pack.wait_for_voltage(&collector);
    }
    // Each pack gives one reading a second, so this outlasts the time for which a driver listens at the start.
    wait_for_more_readings(&collector, &collector.metrics(), 18.0);
    assert_eq!(rack.bytes_heard(), [0; 0]);
}

fn wait_for_more_readings(collector: &Collector, since: &Metrics, count: f64) -> Metrics {
    const READINGS: &str = "packwatch_readings_total";
    let target = since.value(READINGS).unwrap() + count;
    collector.wait_for_metric(READINGS, |readings| readings >= target)
}

struct Expected {
    name: String,
    voltage_v: f64,
}

impl Expected {
    fn of(pack: &RackPack) -> Self {
        Self { name: format!("rack-{}", pack.address), voltage_v: pack.voltage_v }
    }

    fn series(&self, metric: &str) -> String {
        format!("{metric}{{pack=\"{}\"}}", self.name)
    }

    fn silence_alarm(&self) -> String {
        format!("bms_alarm_active{{pack=\"{}\",rule=\"pack_silent\"}}", self.name)
    }

    fn wait_for_voltage(&self, collector: &Collector) {
        let series = self.series("bms_voltage_volts");
        assert_eq!(wait_for(&series, || collector.metrics().value(&series)), self.voltage_v, "{series}");
    }
}

struct Bus {
    packs: Vec<Member>,
    has_master: bool,
    /// The last bytes received, which may end in a request.
    heard: Vec<u8>,
    outbox: VecDeque<Vec<u8>>,
    /// When the traffic that nobody asked us for comes next.
    due: Duration,
}

struct Member {
    conversation: Conversation,
    is_dead: bool,
}

impl Bus {
    fn live_conversations(&self) -> impl Iterator<Item = &Conversation> {
        self.packs.iter().filter(|pack| !pack.is_dead).map(|pack| &pack.conversation)
    }

    /// The answer to the request that the bytes heard end in.
    fn answer(&self) -> Option<Vec<u8>> {
        let endings = (0..self.heard.len()).map(|start| &self.heard[start..]);
        let mut answers = endings.flat_map(|ending| self.live_conversations().map(move |pack| pack.answer(ending)));
        answers.find(|answer| !answer.is_empty()).map(<[u8]>::to_vec)
    }

    fn unasked_traffic(&self) -> Vec<u8> {
        let mut traffic = Vec::new();
        for conversation in self.live_conversations() {
            match conversation.overheard() {
                Sample::Bytes(both_ways) if self.has_master => traffic.extend(both_ways),
                _ => traffic.extend(&conversation.unasked),
            }
        }
        traffic
    }
}

impl Endpoint for Bus {
    fn protocol(&self) -> &'static str {
        "the samples' protocol"
    }

    fn is_can(&self) -> bool {
        false
    }

    fn handle_bytes(&mut self, bytes: &[u8], _now: Duration) {
        for &byte in bytes {
            if self.heard.len() == LONGEST_REQUEST_BYTES {
                self.heard.remove(0);
            }
            self.heard.push(byte);
            if let Some(answer) = self.answer() {
                self.heard.clear();
                self.outbox.push_back(answer);
            }
        }
    }

    fn poll(&mut self, now: Duration) -> Option<Payload> {
        if let Some(answer) = self.outbox.pop_front() {
            return Some(Payload::Bytes(answer));
        }
        if now < self.due {
            return None;
        }
        self.due = now + PERIOD;
        let traffic = self.unasked_traffic();
        (!traffic.is_empty()).then_some(Payload::Bytes(traffic))
    }

    fn deadline(&self) -> Option<Duration> {
        Some(if self.outbox.is_empty() { self.due } else { Duration::ZERO })
    }

    fn reconnect(&mut self) {
        self.heard.clear();
        self.outbox.clear();
    }
}
