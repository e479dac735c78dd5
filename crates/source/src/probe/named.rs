//! Tries a protocol that the user has named on a wired link. Its driver judges for itself when the bus is free.

use std::time::Duration;

use packwatch_link::LinkNeeds;
use packwatch_sdk::Descriptor;
use tokio::time::{Instant, timeout_at};

use super::request::{LINGER, Request};
use super::result::{Detected, ProbeError};
use crate::{Connection, ConnectionError, Fit, Step};

/// How long a driver gets for its first reading, on top of any time that it must listen.
const READING_TIMEOUT: Duration = Duration::from_secs(4);
/// The same where every address is tried a few times.
const SLOW_READING_TIMEOUT: Duration = Duration::from_secs(8);

/// Tries each of its baud rates. Any reading will do, since the user vouches for the protocol.
pub(super) async fn probe(
    request: &Request<'_>,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    for protocol in request.protocols {
        let descriptor = protocol.descriptor();
        let mut baud_rates = request.baud_rates(descriptor);
        // A Bluetooth protocol through a serial bridge has no rate of its own.
        if baud_rates.is_empty() {
            baud_rates.push(request.config.link_needs(protocol.as_ref()).baud);
        }
        for baud in baud_rates {
            on_attempt(&descriptor.name, baud);
            let mut fit = Fit::new(protocol.clone());
            let result = converse(request, baud, &mut fit).await;
            if let Some(detected) = Detected::from_fit(fit, baud) {
                return Ok(detected);
            }
            if let Err(error @ (ConnectionError::Link(_) | ConnectionError::Start(_))) = result {
                return Err(error.into());
            }
        }
    }
    Err(ProbeError::no_answer(request, request.protocols))
}

fn reading_timeout(descriptor: &Descriptor) -> Duration {
    let asking = if descriptor.shared_bus { SLOW_READING_TIMEOUT } else { READING_TIMEOUT };
    asking + Duration::from_secs(descriptor.listens_first_s.into())
}

/// What was read before the link failed stays in `fit`.
async fn converse(request: &Request<'_>, baud: Option<u32>, fit: &mut Fit) -> Result<(), ConnectionError> {
    let config = request.config;
    let mut decoder = request.decoder(&fit.protocol, request.setup());
    let needs = LinkNeeds { baud, ..config.link_needs(fit.protocol.as_ref()) };
    let timeout = reading_timeout(decoder.descriptor());
    let mut connection = Connection::open(request.links, &config.link, needs, &mut decoder, timeout).await?;
    let mut step = Step::default();
    let mut end = Instant::now() + timeout;
    let mut result = Ok(());
    while result.is_ok() && (fit.reading.is_none() || fit.info.is_none()) {
        let Ok(stepped) = timeout_at(end, connection.step(&mut step)).await else { break };
        let had_reading = fit.reading.is_some();
        fit.add_all(&mut step.outcomes);
        if !had_reading && fit.reading.is_some() {
            end = Instant::now() + LINGER;
        }
        result = stepped;
    }
    connection.close().await;
    fit.finish(&mut decoder);
    result
}
