//! What a probe is asked to do.

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::{LinkSpec, Links};
use packwatch_sdk::{Descriptor, Protocol, Setup, Transport};

use crate::config::suits;
use crate::known_packs::Confirmed;
use crate::{Decoder, PackNaming, SourceConfig};

/// What is reported as being tried while nothing is sent.
pub(super) const LISTENING: &str = "to listen";
/// How long to go on after the first reading, for the device info and the rest of a shared bus.
pub(super) const LINGER: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// How far a probe of a wired link goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Each protocol at its usual baud rate and its first addresses.
    Quick,
    /// After that, the other rates and addresses too.
    Thorough,
}

pub(crate) struct Request<'a> {
    pub(crate) links: &'a Links,
    pub(crate) config: &'a SourceConfig,
    pub(crate) protocols: &'a [Arc<dyn Protocol>],
    /// The packs that have answered on this link before.
    pub(crate) confirmed: &'a Confirmed,
    pub(crate) effort: Effort,
    /// Whether it is worth waiting for the device info once the protocol is certain.
    pub(crate) wants_info: bool,
}

impl Request<'_> {
    /// Whether the protocol can be spoken on the link and takes the options. One that needs a file cannot be guessed.
    pub(super) fn can_try(&self, protocol: &Arc<dyn Protocol>) -> bool {
        suits(protocol.as_ref(), self.config.link.transport()) && self.decoder(protocol, self.setup()).start().is_ok()
    }

    /// Those of the protocols that can be tried.
    pub(super) fn candidates(&self) -> Vec<Arc<dyn Protocol>> {
        self.protocols.iter().filter(|protocol| self.can_try(protocol)).cloned().collect()
    }

    /// The rates to try, the usual one first. `None` is a link whose rate is not ours to set.
    pub(super) fn baud_rates(&self, descriptor: &Descriptor) -> Vec<Option<u32>> {
        match self.config.baud {
            None if matches!(self.config.link, LinkSpec::Serial(_)) => {
                descriptor.baud_rates.iter().copied().map(Some).collect()
            }
            baud => vec![baud],
        }
    }

    pub(super) fn setup(&self) -> Setup {
        Setup { interval: POLL_INTERVAL, ..self.config.setup() }
    }

    /// The setup of a driver that only decodes what it is shown.
    pub(super) fn capture_setup(&self) -> Setup {
        Setup { transport: Transport::Capture, ..self.setup() }
    }

    /// A decoder that sends only what is safe for a stranger, unless the user has named its protocol.
    pub(super) fn decoder(&self, protocol: &Arc<dyn Protocol>, setup: Setup) -> Decoder {
        let decoder = Decoder::new(protocol.clone(), setup, PackNaming::new("probe"), self.config.invert_current);
        if self.config.is_auto() {
            decoder.among_strangers(self.known_addresses(protocol.descriptor()))
        } else {
            decoder
        }
    }

    /// Where packs have answered in this protocol before.
    pub(super) fn known_addresses(&self, descriptor: &Descriptor) -> Vec<u8> {
        if self.confirmed.protocol == descriptor.name.as_str() {
            self.confirmed.addresses.iter().copied().collect()
        } else {
            Vec::new()
        }
    }
}
