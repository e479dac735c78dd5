//! Probes of pretend lines, on a pretend clock, with every built-in protocol as a candidate.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use packwatch_link::Links;
use packwatch_link::capture::{Chunk, Payload};
use packwatch_registry::{Conversation, entries, protocols};
use packwatch_sdk::checksum::crc16_modbus;
use packwatch_sdk::conformance::Sample;
use packwatch_sdk::writes::protocol_written_by;
use packwatch_sdk::{Protocol, Setup};
use tokio::time::{Instant, sleep_until};

use super::line::{Line, as_chunk};
use super::search;
use crate::known_packs::Confirmed;
use crate::probe::{Detected, Effort, ProbeError, Request};
use crate::{Choice, ConnectionError, Decoder, Fit, PackNaming, SourceConfig};

const SERIAL: &str = "serial:/dev/ttyUSB0";
const GATEWAY: &str = "tcp:gateway:8899";
const PROMISED_TIME: Duration = Duration::from_secs(30);
const THOROUGH_TIME: Duration = Duration::from_secs(180);
const JK_MODEL_READ: [u8; 5] = [0x03, 0x14, 0x00, 0x00, 0x08];

type Answer<'a> = Box<dyn FnMut(&[u8]) -> Vec<u8> + 'a>;

/// A line with one device on it.
struct Wire<'a> {
    /// At any other rate the device understands nothing, and what it sends is garbage.
    device_baud: Option<u32>,
    baud: Option<u32>,
    answer: Answer<'a>,
    delay: Duration,
    has_echo: bool,
    /// What is on its way, by the time of its arrival.
    incoming: BTreeMap<Instant, Vec<u8>>,
    sent: Vec<Vec<u8>>,
}

impl<'a> Wire<'a> {
    fn new(device_baud: Option<u32>, answer: impl FnMut(&[u8]) -> Vec<u8> + 'a) -> Self {
        Self {
            device_baud,
            baud: None,
            answer: Box::new(answer),
            delay: Duration::from_millis(150),
            has_echo: false,
            incoming: BTreeMap::new(),
            sent: Vec::new(),
        }
    }

    fn silent(device_baud: Option<u32>) -> Self {
        Self::new(device_baud, |_| Vec::new())
    }

    fn with_sample(device_baud: Option<u32>, sample: &'a Conversation) -> Self {
        let mut wire = Self::new(device_baud, |request| answer_of(sample, request));
        wire.repeat(&sample.unasked, Duration::from_secs(1), 200);
        wire
    }

    fn repeat(&mut self, bytes: &[u8], period: Duration, count: u32) {
        for number in 1..=count {
            self.deliver(period * number, bytes);
        }
    }

    fn deliver(&mut self, after: Duration, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.incoming.entry(Instant::now() + after).or_default().extend(bytes);
        }
    }

    async fn probe(&mut self, link: &str, effort: Effort) -> Result<Detected, ProbeError> {
        self.probe_knowing(link, effort, &Confirmed::default()).await
    }

    async fn probe_knowing(&mut self, link: &str, effort: Effort, known: &Confirmed) -> Result<Detected, ProbeError> {
        let request = Request {
            links: &Links::default(),
            config: &SourceConfig::new(SourceConfig::AUTO, link.parse().unwrap()),
            protocols: &protocols(),
            confirmed: known,
            effort,
            wants_info: false,
        };
        search(&request, self, &mut |_, _| {}).await
    }
}

impl Line for Wire<'_> {
    async fn tune(&mut self, baud: Option<u32>) -> Result<(), ConnectionError> {
        self.baud = baud;
        Ok(())
    }

    async fn send(&mut self, request: &[u8]) -> Result<(), ConnectionError> {
        self.sent.push(request.to_vec());
        if self.baud == self.device_baud {
            if self.has_echo {
                self.deliver(Duration::from_millis(1), request);
            }
            let answer = (self.answer)(request);
            self.deliver(self.delay, &answer);
        }
        Ok(())
    }

    async fn receive(&mut self) -> Result<Vec<u8>, ConnectionError> {
        let Some(due) = self.incoming.keys().next().copied() else { return std::future::pending().await };
        sleep_until(due).await;
        let bytes = self.incoming.remove(&due).unwrap();
        Ok(if self.baud == self.device_baud { bytes } else { vec![0; bytes.len()] })
    }
}

fn with_crc(frame: &[u8]) -> Vec<u8> {
    [frame, &crc16_modbus(frame).to_le_bytes()].concat()
}

/// A JK names its model to a probe alone, so its sample does not hold that.
fn answer_of(sample: &Conversation, request: &[u8]) -> Vec<u8> {
    let jk_poll = with_crc(&[0x01, 0x10, 0x16, 0x20, 0x00, 0x01, 0x02, 0x00, 0x00]);
    if request.get(..6) == Some(&[&[1], &JK_MODEL_READ[..]].concat()) && !sample.answer(&jk_poll).is_empty() {
        return with_crc(b"\x01\x03\x10JK_PB2A16S20P\0\0\0");
    }
    sample.answer(request).to_vec()
}

fn first_sample(name: &str) -> Conversation {
    entries().iter().find(|entry| entry.name() == name).unwrap().conversations().unwrap().remove(0)
}

fn name_of(result: &Result<Detected, ProbeError>) -> String {
    match result {
        Ok(detected) => detected.protocol.descriptor().name.clone(),
        Err(error) => error.to_string(),
    }
}

/// Where the collector's driver must listen once more before it polls, that counts towards the promised time.
async fn assert_each_wired_sample_is_found(link: &str, delay: Duration, has_echo: bool) {
    for entry in entries() {
        let descriptor = entry.protocol.descriptor();
        let Some(usual_baud) = descriptor.baud_rates.first() else { continue };
        for sample in entry.conversations().unwrap() {
            let mut wire = Wire::with_sample((link == SERIAL).then_some(*usual_baud), &sample);
            wire.delay = delay;
            wire.has_echo = has_echo;
            let started = Instant::now();
            let result = wire.probe(link, Effort::Quick).await;
            assert_eq!(name_of(&result), entry.name(), "on {link}");
            let detected = result.unwrap();
            let head_start = detected.decoder(Setup::default(), PackNaming::new("test"), false).take_head_start();
            let time = started.elapsed() + Duration::from_secs(descriptor.listens_first_s.into()) - head_start;
            assert_eq!(detected.baud, None);
            assert!(time < PROMISED_TIME, "`{}` took {time:?} on {link}", entry.name());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn every_wired_protocol_is_found_within_30_s_on_a_serial_port() {
    assert_each_wired_sample_is_found(SERIAL, Duration::from_millis(100), false).await;
}

#[tokio::test(start_paused = true)]
async fn every_wired_protocol_is_found_within_30_s_through_a_slow_gateway_that_echoes() {
    assert_each_wired_sample_is_found(GATEWAY, Duration::from_millis(420), true).await;
}

#[test]
fn no_sample_is_taken_for_another_protocol() {
    let protocols = protocols();
    for entry in entries() {
        let setup = (entry.sample_setup)();
        for sample in entry.conversations().unwrap() {
            let chunks = match sample.overheard() {
                Sample::Can(frames) => {
                    frames.into_iter().map(|frame| Chunk { time: None, payload: Payload::Can(frame) }).collect()
                }
                Sample::Bytes(bytes) => vec![as_chunk(bytes)],
            };
            let fit = |protocol: &Arc<dyn Protocol>| {
                let setup = if protocol.descriptor().name == entry.name() { setup.clone() } else { Setup::default() };
                let decoder = Decoder::new(protocol.clone(), setup, PackNaming::new("sample"), false);
                Fit::of(decoder.among_strangers(Vec::new()), &chunks)
            };
            let chosen = match Choice::for_same_traffic(protocols.iter().map(fit).collect()) {
                Choice::One(fit) => fit.protocol.descriptor().name.clone(),
                Choice::Ambiguous(rivals) => rivals.to_string(),
                Choice::Nothing => "nothing".into(),
            };
            assert_eq!(chosen, entry.name());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_thorough_probe_finds_every_protocol_at_its_other_rates() {
    let mut tried = 0;
    for entry in entries() {
        for baud in entry.protocol.descriptor().baud_rates.iter().skip(1).copied().map(Some) {
            let sample = first_sample(entry.name());
            let result = Wire::with_sample(baud, &sample).probe(SERIAL, Effort::Thorough).await;
            assert_eq!(name_of(&result), entry.name(), "at {baud:?}");
            assert_eq!(result.unwrap().baud, baud);
            tried += 1;
        }
    }
    assert!(tried > 0);
}

#[tokio::test(start_paused = true)]
async fn a_pack_at_a_far_address_needs_a_thorough_probe_only_once() {
    let sample = first_sample("pace-modbus");
    let sent_by = |address: u8, frame: &[u8]| with_crc(&[&[address], &frame[1..frame.len() - 2]].concat());
    let mut wire = Wire::new(Some(9600), |request| match request {
        [14, _, _, ..] => match sample.answer(&sent_by(1, request)) {
            [] => Vec::new(),
            answer => sent_by(14, answer),
        },
        _ => Vec::new(),
    });
    assert!(matches!(wire.probe(SERIAL, Effort::Quick).await, Err(ProbeError::NoAnswer { .. })));
    let result = wire.probe(SERIAL, Effort::Thorough).await;
    assert_eq!(name_of(&result), "pace-modbus");
    assert_eq!(result.unwrap().addresses, [14]);

    let mut known = Confirmed::default();
    known.protocol = "pace-modbus".into();
    known.addresses.insert(14);
    assert_eq!(name_of(&wire.probe_knowing(SERIAL, Effort::Quick, &known).await), "pace-modbus");
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_comes_after_other_requests_is_still_its_own_drivers() {
    let sample = first_sample("nw");
    let mut wire = Wire::with_sample(Some(115_200), &sample);
    wire.delay = Duration::from_secs(2);
    assert_eq!(name_of(&wire.probe(SERIAL, Effort::Quick).await), "nw");
}

#[tokio::test(start_paused = true)]
async fn a_meter_that_answers_every_read_is_no_battery_and_gets_no_write() {
    // Zeros, values that are cells which do not add up, and mains voltages.
    for register in [0_u16, 3300, 23_000] {
        for (link, baud) in [(SERIAL, Some(9600)), (GATEWAY, None)] {
            let mut wire = Wire::new(baud, |request| {
                let [address, function @ (3 | 4), _, _, 0, count @ ..=125, _, _] = *request else { return Vec::new() };
                let data = register.to_be_bytes().repeat(count.into());
                with_crc(&[&[address, function, 2 * count], &data[..]].concat())
            });
            let started = Instant::now();
            let result = wire.probe(link, Effort::Thorough).await;
            assert!(started.elapsed() < THOROUGH_TIME, "{:?}", started.elapsed());
            assert!(matches!(result, Err(ProbeError::NoAnswer { .. })), "{register}: {}", name_of(&result));
            assert_eq!(protocol_written_by(&wire.sent.concat()), None);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_sent_beside_a_master_at_any_rate() {
    let poll = with_crc(&[0x07, 0x03, 0x00, 0x10, 0x00, 0x02]);
    for (link, baud) in [(SERIAL, Some(9600)), (SERIAL, Some(115_200)), (SERIAL, Some(38_400)), (GATEWAY, None)] {
        for period_s in [1, 7] {
            let mut wire = Wire::silent(baud);
            wire.repeat(&poll, Duration::from_secs(period_s), 100);
            let result = wire.probe(link, Effort::Thorough).await;
            assert!(matches!(result, Err(ProbeError::Busy)), "{}", name_of(&result));
            assert!(wire.sent.is_empty());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_battery_that_another_master_polls_is_found_by_listening() {
    let Sample::Bytes(cycle) = first_sample("jbd").overheard() else { unreachable!() };
    let mut wire = Wire::silent(Some(9600));
    wire.repeat(&cycle, Duration::from_secs(7), 100);
    let started = Instant::now();
    let result = wire.probe(SERIAL, Effort::Quick).await;
    assert_eq!(name_of(&result), "jbd");
    assert!(!result.unwrap().is_bus_free);
    assert!(wire.sent.is_empty() && started.elapsed() < PROMISED_TIME);
}

#[tokio::test(start_paused = true)]
async fn a_master_that_begins_late_stops_the_probe() {
    let mut wire = Wire::silent(None);
    wire.deliver(Duration::from_secs(9), &with_crc(&[&[15], &JK_MODEL_READ[..]].concat()));
    let started = Instant::now();
    assert!(matches!(wire.probe(GATEWAY, Effort::Quick).await, Err(ProbeError::Busy)));
    assert!(started.elapsed() < Duration::from_secs(10));
}

#[tokio::test(start_paused = true)]
async fn stray_bytes_a_greeting_and_a_message_at_power_on_are_no_master() {
    let sample = first_sample("jbd");
    let mut noisy = Wire::with_sample(None, &sample);
    noisy.deliver(Duration::from_millis(20), b"gateway 00:11:22:33:44:55");
    noisy.repeat(&[0xFF], Duration::from_millis(700), 100);
    let started = Instant::now();
    assert_eq!(name_of(&noisy.probe(GATEWAY, Effort::Quick).await), "jbd");
    assert!(started.elapsed() < PROMISED_TIME);

    let mut booting = Wire::with_sample(None, &sample);
    booting.deliver(Duration::from_secs(3), b"bootloader 1.2");
    assert_eq!(name_of(&booting.probe(GATEWAY, Effort::Quick).await), "jbd");
}

#[tokio::test(start_paused = true)]
async fn a_quick_probe_of_a_silent_link_ends_soon_and_names_the_thorough_one() {
    for link in [SERIAL, GATEWAY] {
        let started = Instant::now();
        let message = name_of(&Wire::silent(None).probe(link, Effort::Quick).await);
        assert!(message.contains(&format!("`packwatch scan --link {link} --thorough`")), "{message}");
        assert!(started.elapsed() < Duration::from_secs(36), "{:?}", started.elapsed());
    }
}
