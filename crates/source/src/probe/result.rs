//! What a probe has found, or why it has found nothing.

use std::sync::Arc;

use packwatch_model::{Info, Reading};
use packwatch_sdk::writes::protocol_written_by;
use packwatch_sdk::{Protocol, Setup, Transport};

use super::request::{Effort, Request};
use crate::{Choice, ConnectionError, Decoder, DryRun, Fit, PackNaming, Rivals, SourceConfig, StartError};

/// How many of a driver's first requests are looked at for a write.
const MAX_INSPECTED_REQUESTS: usize = 32;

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
    /// Whether the probe has listened for another master, and has heard none.
    pub(super) is_bus_free: bool,
}

impl Detected {
    /// A decoder of the protocol that goes on sending only reads to the other addresses of a shared bus.
    pub fn decoder(&self, setup: Setup, naming: PackNaming, invert_current: bool) -> Decoder {
        let mut decoder = Decoder::new(self.protocol.clone(), setup, naming, invert_current);
        if self.is_bus_free {
            decoder.note_free_bus();
        }
        decoder.among_strangers(self.addresses.clone())
    }

    /// Whether the protocol, once it is named, polls with a request that another device would take for a write.
    pub fn polls_with_write(&self, config: &SourceConfig) -> bool {
        polls_with_write(&self.protocol, config)
    }

    /// There is none without a reading.
    pub(super) fn from_fit(fit: Fit, baud: Option<u32>) -> Option<Self> {
        let baud = baud.filter(|baud| fit.protocol.descriptor().baud_rates.first() != Some(baud));
        Some(Self {
            protocol: fit.protocol,
            baud,
            reading: fit.reading?,
            info: fit.info,
            addresses: fit.addresses,
            is_bus_free: false,
        })
    }

    /// The best of `fits` by `choose`, if any will do. Of a protocol that the user has named, any reading will.
    pub(super) fn choose(
        request: &Request<'_>,
        fits: Vec<Fit>,
        baud: Option<u32>,
        choose: fn(Vec<Fit>) -> Choice,
    ) -> Result<Option<Self>, ProbeError> {
        let mut fits = fits.into_iter().filter(|fit| fit.reading.is_some());
        if !request.config.is_auto() {
            return Ok(fits.find_map(|fit| Self::from_fit(fit, baud)));
        }
        match choose(fits.collect()) {
            Choice::Nothing => Ok(None),
            Choice::One(fit) => Ok(Self::from_fit(*fit, baud)),
            Choice::Ambiguous(rivals) => Err(ProbeError::Ambiguous(rivals)),
        }
    }
}

/// Why no protocol was found.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ProbeError {
    #[error(transparent)]
    Link(#[from] ConnectionError),
    #[error("no battery answered in any of the protocols {tried}; check that the BMS is awake, and the wiring{advice}")]
    NoAnswer { tried: String, advice: String },
    #[error(
        "the device does not answer as {tried}; check that it is the battery, that it is awake, and the signal{advice}"
    )]
    NoBleAnswer { tried: String, advice: String },
    #[error("the device has the BLE service of no known protocol; check that it is the battery")]
    Unknown,
    #[error("the device advertises as `{name}`, but {cause}")]
    Options { name: String, cause: StartError },
    #[error("the battery is ambiguous: its frames fit {0}; name the right protocol")]
    Ambiguous(Rivals),
    #[error(
        "something else is sending on this link, and none of it is a battery's reading; a request would collide with \
         it, so use another socket of the battery, or name the protocol if it is only noise"
    )]
    Busy,
}

impl ProbeError {
    /// Says what was tried on a BLE device. After a clear advertisement, that was not every protocol.
    pub(super) fn no_ble_answer(request: &Request<'_>, tried: &[Arc<dyn Protocol>], was_clear: bool) -> Self {
        let config = request.config;
        let mut advice = String::new();
        if config.is_auto() && was_clear {
            advice += ". It advertises as that, so no other protocol was tried; name one to try it";
        }
        for protocol in tried.iter().filter(|protocol| config.is_auto() && polls_with_write(protocol, config)) {
            let name = &protocol.descriptor().name;
            advice +=
                &format!(". A `{name}` battery may wait for a command that is sent only if you name its protocol");
        }
        let names: Vec<_> = tried.iter().map(|protocol| protocol.descriptor().name.as_str()).collect();
        Self::NoBleAnswer { tried: names.join(" or "), advice }
    }

    /// Says what was tried, and what is left to try.
    pub(super) fn no_answer(request: &Request<'_>, tried: &[Arc<dyn Protocol>]) -> Self {
        let config = request.config;
        let link = &config.link;
        let mut advice = String::new();
        if request.effort == Effort::Quick && link.transport() == Transport::Serial {
            advice += &format!(". `packwatch scan --link {link} --thorough` tries the other baud rates and addresses");
        }
        // Silence is no proof against a protocol whose poll was held back.
        for protocol in tried.iter().filter(|protocol| config.is_auto() && polls_with_write(protocol, config)) {
            let name = &protocol.descriptor().name;
            advice += &format!(
                ". A `{name}` battery may answer only its own poll, which an inverter or a meter would take for a \
                 write. If nothing else is on this link, try `packwatch scan --link {link} --protocol {name}`"
            );
        }
        let names: Vec<_> = tried.iter().map(|protocol| protocol.descriptor().name.as_str()).collect();
        Self::NoAnswer { tried: names.join(", "), advice }
    }
}

/// Looks at what the driver sends when the user has named it.
fn polls_with_write(protocol: &Arc<dyn Protocol>, config: &SourceConfig) -> bool {
    let decoder = Decoder::new(protocol.clone(), config.setup(), PackNaming::new("probe"), false);
    let mut requests = DryRun::new(decoder).take(MAX_INSPECTED_REQUESTS);
    !config.link.is_replay() && requests.any(|unanswered| protocol_written_by(&unanswered.request).is_some())
}
