use std::time::Duration;

use fastrand::Rng;
use packwatch_link::capture::Payload;
use packwatch_sdk::{CanFrame, CanId};

use crate::firmware::contract::{Firmware, ReplyContext};
use crate::outbox::Outbox;
use crate::{AsModelSpec, Battery, Endpoint, Fault, Model, PackSpec};

/// One BMS, or several on a bus, as seen from the wire. It does no I/O; `now` is the time since the start.
///
/// ```
/// use std::time::Duration;
/// use packwatch_sim::{Device, Model, Payload};
///
/// let mut device = Device::frozen(Model::Nw);
/// device.handle_bytes(Model::Nw.requests(1)[0].as_slice(), Duration::ZERO);
/// assert!(matches!(device.poll(Duration::ZERO), Some(Payload::Bytes(reply)) if reply.len() == 291));
/// ```
pub struct Device<M = Model> {
    model: M,
    firmware: Box<dyn Firmware>,
    batteries: Vec<Battery>,
    /// The last bytes received, which may end in a request.
    heard: Vec<u8>,
    outbox: Outbox,
    next_chatter: Duration,
    frames_sent: u32,
    rng: Rng,
}

impl<M: AsModelSpec> Device<M> {
    /// No request is longer.
    const LONGEST_REQUEST: usize = 32;
    const CHATTER_PERIOD: Duration = Duration::from_millis(200);

    /// A device with one pack.
    pub fn new(model: M, spec: PackSpec) -> Self {
        Self {
            model,
            firmware: (model.spec().firmware)(),
            rng: Rng::with_seed(spec.seed),
            batteries: vec![Battery::new(spec)],
            heard: Vec::new(),
            outbox: Outbox::default(),
            next_chatter: Duration::ZERO,
            frames_sent: 0,
        }
    }

    /// A device whose pack is [`PackSpec::frozen`].
    pub fn frozen(model: M) -> Self {
        Self::new(model, PackSpec::frozen())
    }

    /// Adds a pack to a shared bus, at the address in its spec. Other protocols speak for the first pack alone.
    #[must_use]
    pub fn with_pack(mut self, spec: PackSpec) -> Self {
        self.batteries.push(Battery::new(spec));
        self
    }

    /// Takes bytes from the wire, cut anywhere. Only well-formed read requests are answered.
    pub fn handle_bytes(&mut self, bytes: &[u8], now: Duration) {
        self.advance_to(now);
        if self.has(Fault::Echo) {
            self.outbox.push(now, Payload::Bytes(bytes.to_vec()));
        }
        let mut context = ReplyContext { now, batteries: &mut self.batteries, sent: Vec::new() };
        for byte in bytes {
            if self.heard.len() == Self::LONGEST_REQUEST {
                self.heard.remove(0);
            }
            self.heard.push(*byte);
            if self.firmware.answer(&self.heard, &mut context).is_some() {
                self.heard.clear();
            }
        }
        let frames = context.sent;
        self.transmit(frames, now);
    }

    /// The next thing that it sends by `now`. Call this until it gives `None`.
    pub fn poll(&mut self, now: Duration) -> Option<Payload> {
        self.advance_to(now);
        if self.firmware.next_broadcast().is_some_and(|due| due <= now) {
            let mut context = ReplyContext { now, batteries: &mut self.batteries, sent: Vec::new() };
            self.firmware.broadcast(&mut context);
            let frames = context.sent;
            self.transmit(frames, now);
        }
        if self.next_chatter().is_some_and(|due| due <= now) {
            self.next_chatter = now + Self::CHATTER_PERIOD;
            self.outbox.push(now, Payload::Bytes(b"AT\r\n".to_vec()));
        }
        self.outbox.pop_due(now)
    }

    /// When [`Device::poll`] should next be called, if no bytes come before then. That time may have passed.
    pub fn deadline(&self) -> Option<Duration> {
        let own = [self.outbox.next_due(), self.firmware.next_broadcast(), self.next_chatter()];
        own.into_iter().chain(self.batteries.iter().map(Battery::next_fault_change)).flatten().min()
    }

    /// Forgets the conversation, as when a new client connects. The batteries carry on.
    pub fn reconnect(&mut self) {
        self.firmware = (self.model.spec().firmware)();
        self.heard.clear();
        self.outbox.clear();
    }

    /// Lets time pass in its batteries.
    pub fn advance_to(&mut self, now: Duration) {
        for battery in &mut self.batteries {
            battery.advance_to(now);
        }
    }

    /// What it speaks.
    pub fn model(&self) -> M {
        self.model
    }

    /// Its batteries, in the order in which they were added. There is at least one.
    pub fn batteries(&self) -> &[Battery] {
        &self.batteries
    }

    /// Its batteries, to change. A fault of the line on any of them affects the whole bus.
    pub fn batteries_mut(&mut self) -> &mut [Battery] {
        &mut self.batteries
    }

    /// A `[sources.NAME]` table that reads this device over `link`. More keys may be appended.
    pub fn source_table(&self, name: &str, link: &str) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let is_bare = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'));
        let name = if is_bare { name.to_owned() } else { quoted(name) };
        let chemistry = format!("{:?}", self.batteries[0].spec().chemistry).to_lowercase();
        let protocol = self.protocol();
        let link = quoted(link);
        let mut table =
            format!("[sources.{name}]\nprotocol = \"{protocol}\"\nlink = {link}\nchemistry = \"{chemistry}\"\n");
        if self.model.spec().is_bus() {
            let addresses: Vec<_> = self.batteries.iter().map(|battery| battery.spec().address).collect();
            table += &format!("addresses = {addresses:?}\n");
        }
        table
    }

    fn has(&self, fault: Fault) -> bool {
        self.batteries.iter().any(|battery| battery.has(fault))
    }

    fn next_chatter(&self) -> Option<Duration> {
        (self.has(Fault::AtChatter) && !self.is_can()).then_some(self.next_chatter)
    }

    /// Puts frames on the line, with the line's faults.
    fn transmit(&mut self, frames: Vec<Payload>, now: Duration) {
        let ready = now + self.batteries[0].spec().reply_time.mul_f64(0.8 + 0.4 * self.rng.f64());
        for mut frame in frames {
            self.frames_sent = self.frames_sent.wrapping_add(1);
            let mut due = ready;
            let mut noisy = false;
            let mut corrupt = false;
            for fault in self.batteries.iter().flat_map(Battery::faults) {
                match fault {
                    Fault::LateReplies(delay) => due = ready + delay,
                    Fault::Noise => noisy = true,
                    Fault::Corruption(one_in) => corrupt |= self.frames_sent.is_multiple_of(one_in),
                    _ => {}
                }
            }
            if noisy {
                let noise = self.noise();
                self.outbox.push(due, noise);
            }
            if corrupt {
                // The middle of a frame is under its checksum in every protocol that has one.
                let (Payload::Bytes(bytes) | Payload::Can(CanFrame { data: bytes, .. })) = &mut frame;
                let middle = bytes.len() / 2;
                bytes[middle] ^= 1 << self.rng.u8(..8);
            }
            self.outbox.push(due, frame);
        }
    }

    fn noise(&mut self) -> Payload {
        let mut data = vec![0; if self.is_can() { 8 } else { self.rng.usize(1..=24) }];
        self.rng.fill(&mut data);
        // The id is that of a Yuhesen odometer, which no chassis takes for a command.
        if self.is_can() {
            Payload::Can(CanFrame { id: CanId::Extended(0x18C4_DEEF), data })
        } else {
            Payload::Bytes(data)
        }
    }
}

impl<M: AsModelSpec> Endpoint for Device<M> {
    fn protocol(&self) -> &'static str {
        self.model.spec().protocol
    }

    fn is_can(&self) -> bool {
        self.model.spec().is_can
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration) {
        Self::handle_bytes(self, bytes, now);
    }

    fn poll(&mut self, now: Duration) -> Option<Payload> {
        Self::poll(self, now)
    }

    fn deadline(&self) -> Option<Duration> {
        Self::deadline(self)
    }

    fn reconnect(&mut self) {
        Self::reconnect(self);
    }

    fn advance_to(&mut self, now: Duration) {
        Self::advance_to(self, now);
    }
}
