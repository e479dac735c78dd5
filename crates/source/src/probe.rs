//! Finds out which protocol a link speaks, by letting each driver try.
//!
//! The link may lead to an inverter or a meter, so a driver sends only what is safe for a stranger (`guard.rs`).

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use packwatch_link::{BleError, LinkError, LinkNeeds, LinkSpec, Links};
use packwatch_model::{Body, Info, Reading};
use packwatch_sdk::writes::protocol_written_by;
use packwatch_sdk::{Descriptor, Protocol, Setup, Transport};
use tokio::time::{Instant, timeout_at};

use crate::config::suits;
use crate::known_packs::Confirmed;
use crate::{Connection, ConnectionError, Decoder, Outcome, PackNaming, Playback, SourceConfig, Step};

/// How long a driver gets for its first reading, on top of any time that it must listen.
const READING_TIMEOUT: Duration = Duration::from_secs(4);
/// The same over Bluetooth, on CAN, where a dialect takes time to tell, and where every address is tried a few times.
const SLOW_READING_TIMEOUT: Duration = Duration::from_secs(8);
/// How long to go on after the first reading, for the device info and the rest of a shared bus.
const LINGER: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// How much of a capture each driver is shown.
const MAX_REPLAY_CHUNKS: usize = 2000;
/// How often a driver is woken to see what it would send.
const MAX_DRY_RUN_STEPS: usize = 64;

/// What answered on a link.
pub struct Detected {
    /// Its protocol.
    pub protocol: Arc<dyn Protocol>,
    /// The baud rate, if it is not the protocol's usual one.
    pub baud: Option<u32>,
    /// Its latest reading.
    pub reading: Reading,
    /// Its device info, if it gave any in time.
    pub info: Option<Info>,
    /// On a shared bus, where packs are known to be.
    pub addresses: Vec<u8>,
}

impl Detected {
    /// A decoder of the protocol that goes on sending only reads to the other addresses of a shared bus.
    pub fn decoder(&self, setup: Setup, naming: PackNaming, invert_current: bool) -> Decoder {
        let decoder = Decoder::new(self.protocol.clone(), setup, naming, invert_current);
        decoder.among_strangers(self.addresses.clone())
    }

    /// Whether the protocol, once it is named, polls with a request that another device would take for a write.
    pub fn polls_with_write(&self, config: &SourceConfig) -> bool {
        polls_with_write(&self.protocol, config)
    }
}

/// Why no protocol was found.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ProbeError {
    #[error(transparent)]
    Link(ConnectionError),
    #[error("no battery answered in any of the protocols {tried}; check that the BMS is awake, and the wiring{advice}")]
    NoAnswer { tried: String, advice: String },
    #[error("the device has the BLE service of no known protocol; check that it is the battery")]
    Unknown,
}

/// Tries each of `protocols` that suits the link of `config`, at each of its baud rates. `on_attempt` is told of each.
pub async fn probe(
    links: &Links,
    config: &SourceConfig,
    protocols: &[Arc<dyn Protocol>],
    on_attempt: impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    probe_again(links, config, protocols, &Confirmed::default(), on_attempt).await
}

/// Like [`probe`], on a link where some packs have answered before.
pub(crate) async fn probe_again(
    links: &Links,
    config: &SourceConfig,
    protocols: &[Arc<dyn Protocol>],
    confirmed: &Confirmed,
    mut on_attempt: impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    let mut tried = Vec::new();
    for Attempt { protocol, needs, .. } in attempts(config, protocols) {
        let descriptor = protocol.descriptor();
        let mut decoder = trial_decoder(protocol, config);
        if config.is_auto() {
            let known = confirmed.addresses.iter().filter(|_| confirmed.protocol == descriptor.name.as_str());
            decoder = decoder.among_strangers(known.copied().collect());
        }
        // A driver that needs options, such as a DBC file, cannot be guessed.
        if decoder.start().is_err() {
            continue;
        }
        on_attempt(&descriptor.name, needs.baud);
        let baud = needs.baud.filter(|baud| descriptor.baud_rates.first() != Some(baud));
        let mut found = Found::default();
        let result = match config.link.transport() {
            Transport::Capture => replay(links, config, &mut decoder, &mut found).await,
            _ => listen(links, config, needs, &mut decoder, &mut found).await,
        };
        if let Some(reading) = found.reading {
            let addresses = decoder.known_addresses().to_vec();
            return Ok(Detected { protocol: protocol.clone(), baud, reading, info: found.info, addresses });
        }
        match result {
            Err(ConnectionError::Link(LinkError::Ble(BleError::NoProfile { .. }))) => {}
            Err(error @ ConnectionError::Link(_)) => return Err(ProbeError::Link(error)),
            _ if tried.iter().any(|earlier| Arc::ptr_eq(earlier, protocol)) => {}
            _ => tried.push(protocol.clone()),
        }
    }
    Err(no_answer(&tried, config))
}

/// Silence is no proof against a protocol whose poll was held back, so the user is told how to try that one in full.
fn no_answer(tried: &[Arc<dyn Protocol>], config: &SourceConfig) -> ProbeError {
    if tried.is_empty() {
        return ProbeError::Unknown;
    }
    let mut advice = String::new();
    for protocol in tried.iter().filter(|protocol| config.is_auto() && polls_with_write(protocol, config)) {
        let name = &protocol.descriptor().name;
        advice += &format!(
            ". A `{name}` battery may answer only its own poll, which an inverter or a meter would take for a write. \
             If nothing else is on this link, try `packwatch scan --link {} --protocol {name}`",
            config.link
        );
    }
    let names: Vec<_> = tried.iter().map(|protocol| protocol.descriptor().name.as_str()).collect();
    ProbeError::NoAnswer { tried: names.join(", "), advice }
}

/// Runs the driver with no link, to see what it sends when the user has named it.
fn polls_with_write(protocol: &Arc<dyn Protocol>, config: &SourceConfig) -> bool {
    let mut decoder = trial_decoder(protocol, config);
    let mut outcomes = Vec::new();
    if config.link.is_replay() || decoder.start().is_err() {
        return false;
    }
    for _ in 0..MAX_DRY_RUN_STEPS {
        let Some(deadline) = decoder.deadline() else { break };
        decoder.advance(deadline, &mut outcomes);
    }
    outcomes.iter().any(|outcome| matches!(outcome, Outcome::Send(request) if protocol_written_by(request).is_some()))
}

fn trial_decoder(protocol: &Arc<dyn Protocol>, config: &SourceConfig) -> Decoder {
    let setup = Setup { interval: POLL_INTERVAL, ..config.setup() };
    Decoder::new(protocol.clone(), setup, PackNaming::new("probe"), config.invert_current)
}

/// One protocol at one baud rate.
struct Attempt<'a> {
    protocol: &'a Arc<dyn Protocol>,
    needs: LinkNeeds,
    /// 0 for the protocol's usual baud rate.
    baud_rank: usize,
}

/// Those that listen come first, so that no request collides with a bus master. Then come the usual baud rates.
fn attempts<'a>(config: &SourceConfig, protocols: &'a [Arc<dyn Protocol>]) -> Vec<Attempt<'a>> {
    let mut attempts = Vec::new();
    for protocol in protocols.iter().filter(|protocol| suits(protocol.as_ref(), config.link.transport())) {
        let descriptor = protocol.descriptor();
        let bauds = match config.baud {
            None if matches!(config.link, LinkSpec::Serial(_)) => {
                descriptor.baud_rates.iter().copied().map(Some).collect()
            }
            baud => vec![baud],
        };
        for (baud_rank, baud) in bauds.into_iter().enumerate() {
            let needs = LinkNeeds { baud, ..config.link_needs(protocol.as_ref()) };
            attempts.push(Attempt { protocol, needs, baud_rank });
        }
    }
    attempts.sort_by_key(|attempt| (Reverse(attempt.protocol.descriptor().listens_first_s), attempt.baud_rank));
    attempts
}

fn reading_timeout(descriptor: &Descriptor, transport: Transport) -> Duration {
    let is_slow = matches!(transport, Transport::Ble | Transport::Can) || descriptor.shared_bus;
    let asking = if is_slow { SLOW_READING_TIMEOUT } else { READING_TIMEOUT };
    asking + Duration::from_secs(descriptor.listens_first_s.into())
}

#[derive(Default)]
struct Found {
    reading: Option<Reading>,
    info: Option<Info>,
}

impl Found {
    fn take(&mut self, outcomes: &mut Vec<Outcome>) {
        for outcome in outcomes.drain(..) {
            match outcome {
                Outcome::Report(_, Body::Reading(reading)) => self.reading = Some(reading),
                Outcome::Report(_, Body::Info(info)) => self.info = Some(info),
                _ => {}
            }
        }
    }
}

async fn listen(
    links: &Links,
    config: &SourceConfig,
    needs: LinkNeeds,
    decoder: &mut Decoder,
    found: &mut Found,
) -> Result<(), ConnectionError> {
    let timeout = reading_timeout(decoder.descriptor(), config.link.transport());
    let mut connection = Connection::open(links, &config.link, needs, decoder, timeout).await?;
    let mut step = Step::default();
    let mut end = Instant::now() + timeout;
    let mut result = Ok(());
    while result.is_ok() && (found.reading.is_none() || found.info.is_none()) {
        let Ok(stepped) = timeout_at(end, connection.step(&mut step)).await else { break };
        let had_reading = found.reading.is_some();
        found.take(&mut step.outcomes);
        if !had_reading && found.reading.is_some() {
            end = Instant::now() + LINGER;
        }
        result = stepped;
    }
    connection.close().await;
    result
}

async fn replay(
    links: &Links,
    config: &SourceConfig,
    decoder: &mut Decoder,
    found: &mut Found,
) -> Result<(), ConnectionError> {
    let mut link = links.open(&config.link, &LinkNeeds::default()).await?;
    let mut playback = Playback::default();
    let mut outcomes = Vec::new();
    for _ in 0..MAX_REPLAY_CHUNKS {
        let Some(chunk) = link.receive().await? else { break };
        playback.play(decoder, &chunk, &mut outcomes);
        found.take(&mut outcomes);
    }
    decoder.finish(&mut outcomes);
    found.take(&mut outcomes);
    Ok(())
}
