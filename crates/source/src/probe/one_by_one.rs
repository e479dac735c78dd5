//! Opens the link for each protocol in turn, and lets its driver run.

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::LinkNeeds;
use packwatch_sdk::{Descriptor, Protocol};
use tokio::time::{Instant, timeout_at};

use super::request::{LINGER, Request};
use super::result::{Detected, ProbeError};
use crate::{Choice, Connection, ConnectionError, Fit, Plausibility, Step};

/// How long a driver gets for its first reading, on top of any time that it must listen.
const READING_TIMEOUT: Duration = Duration::from_secs(4);
/// The same where every address is tried a few times.
const SLOW_READING_TIMEOUT: Duration = Duration::from_secs(8);

/// Tries `protocols` in their order, each at each of its baud rates. One whose reading is doubtful is taken only if
/// no other does better.
pub(super) async fn probe(
    request: &Request<'_>,
    protocols: &[Arc<dyn Protocol>],
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    let mut tried: Vec<Arc<dyn Protocol>> = Vec::new();
    let mut doubtful = Vec::new();
    for protocol in protocols.iter().filter(|protocol| request.can_try(protocol)) {
        for baud in request.baud_rates(protocol.descriptor()) {
            on_attempt(&protocol.descriptor().name, baud);
            let mut fit = Fit::new(protocol.clone());
            let result = converse(request, baud, &mut fit).await;
            if request.config.is_auto() && fit.plausibility() == Some(Plausibility::Doubtful) {
                doubtful.push(fit);
            } else if let Some(detected) = Detected::choose(request, vec![fit], baud, Choice::for_own_traffic)? {
                return Ok(detected);
            }
            match result {
                Err(error @ ConnectionError::Link(_)) if doubtful.is_empty() => return Err(error.into()),
                _ if tried.iter().any(|earlier| Arc::ptr_eq(earlier, protocol)) => {}
                _ => tried.push(protocol.clone()),
            }
        }
    }
    match Detected::choose(request, doubtful, None, Choice::for_own_traffic)? {
        Some(detected) => Ok(detected),
        None => Err(ProbeError::no_answer(request, &tried)),
    }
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
