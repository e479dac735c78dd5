//! Listens before anything is sent, for a battery that speaks unasked and for another master.

use std::time::Duration;

use tokio::time::Instant;

use super::line::{Line, MAX_BURST_BYTES, as_chunk};
use super::plan::Listening;
use crate::Plausibility;
use crate::probe::overhear::recognise;
use crate::probe::request::{LINGER, LISTENING, Request};
use crate::probe::result::{Detected, ProbeError};

/// Twice the longest cycle that has been reported of a master. One that is silent for this long has gone.
const MASTER_GONE_AFTER: Duration = Duration::from_secs(30);
/// The length of the shortest request of any protocol. Fewer bytes in a row are noise.
pub(super) const MIN_MESSAGE_BYTES: usize = 6;
/// A gateway greets a new client with its own name, or with what it had left over for the last one.
const GREETING_TIME: Duration = Duration::from_millis(400);
/// How much of what was heard at one rate the drivers are shown.
const MAX_HEARD_BYTES: usize = MAX_BURST_BYTES;

/// What listening has brought.
#[derive(Default)]
struct Heard {
    has_traffic: bool,
    /// A battery whose readings are odd, which is taken unless another rate has a better one.
    doubtful: Option<Detected>,
}

/// Gives a battery that was heard, or `None` if the link is free for requests.
pub(super) async fn until_free(
    request: &Request<'_>,
    line: &mut impl Line,
    listenings: &[Listening],
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Option<Detected>, ProbeError> {
    let mut heard = Heard::default();
    for listening in listenings {
        on_attempt(LISTENING, listening.baud);
        if let Some(detected) = listen(request, line, listening, listening.duration, &mut heard).await? {
            return Ok(Some(detected));
        }
    }
    if !heard.has_traffic || heard.doubtful.is_some() {
        return Ok(heard.doubtful);
    }

    // It may be a master with a long cycle, or a message at power-on that never comes again.
    heard.has_traffic = false;
    let duration = MASTER_GONE_AFTER.div_f64(listenings.len() as f64);
    for listening in listenings.iter().rev() {
        on_attempt(LISTENING, listening.baud);
        if let Some(detected) = listen(request, line, listening, duration, &mut heard).await? {
            return Ok(Some(detected));
        }
    }
    if heard.has_traffic && heard.doubtful.is_none() {
        return Err(ProbeError::Busy);
    }
    Ok(heard.doubtful)
}

/// Listens at one rate, and ends early with a battery that is beyond doubt.
async fn listen(
    request: &Request<'_>,
    line: &mut impl Line,
    listening: &Listening,
    duration: Duration,
    heard: &mut Heard,
) -> Result<Option<Detected>, ProbeError> {
    line.tune(listening.baud).await?;
    let started = Instant::now();
    let mut end = started + duration;
    let mut bytes = Vec::new();
    let mut certain = None;
    while Instant::now() < end {
        let burst = line.receive_burst(end).await?;
        if burst.bytes.is_empty() {
            continue;
        }
        let is_greeting = listening.baud.is_none() && started.elapsed() < GREETING_TIME;
        heard.has_traffic |= burst.bytes.len() >= MIN_MESSAGE_BYTES && !is_greeting;
        bytes.extend(burst.bytes);
        bytes.drain(..bytes.len().saturating_sub(MAX_HEARD_BYTES));

        match recognise(request, &listening.protocols, &[as_chunk(bytes.clone())], listening.baud) {
            Ok(Some(detected)) if Plausibility::of(&detected.reading) >= Plausibility::Plausible => {
                if certain.is_none() {
                    end = Instant::now() + LINGER;
                }
                certain = Some(detected);
            }
            Ok(Some(detected)) => heard.doubtful = Some(detected),
            // The rest of the master's cycle may settle it.
            Ok(None) | Err(_) => {}
        }
    }
    if certain.is_none() && !bytes.is_empty() {
        recognise(request, &listening.protocols, &[as_chunk(bytes)], listening.baud)?;
    }
    Ok(certain)
}
