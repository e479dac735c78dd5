//! Which protocols a `modbus-tcp:` link can carry.

use std::sync::Arc;

use packwatch_sdk::modbus::Read;
use packwatch_sdk::{Protocol, Setup, Transport};

use crate::{Decoder, DryRun, PackNaming};

/// Enough for a driver to go through its variants.
const REQUESTS_JUDGED: usize = 16;

/// Whether the driver, with the options of `setup`, asks with Modbus reads and nothing else.
pub fn speaks_modbus(protocol: &Arc<dyn Protocol>, setup: &Setup) -> bool {
    let setup = Setup { transport: Transport::Serial, ..setup.clone() };
    let decoder = Decoder::new(protocol.clone(), setup, PackNaming::new("modbus"), false);
    let mut requests = DryRun::new(decoder).take(REQUESTS_JUDGED).peekable();
    requests.peek().is_some() && requests.all(|unanswered| Read::parse(&unanswered.request).is_some())
}
