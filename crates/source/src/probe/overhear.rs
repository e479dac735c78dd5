//! Probes the links on which nothing is sent, a CAN bus and a replay: every driver is shown the same traffic.

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::LinkNeeds;
use packwatch_link::capture::Chunk;
use packwatch_sdk::Protocol;
use tokio::time::{Instant, timeout_at};

use super::request::{LISTENING, Request};
use super::result::{Detected, ProbeError};
use crate::{Choice, ConnectionError, Fit};

/// Time for the frames that tell a dialect, which come once in a second or two.
const CAN_ROUND: Duration = Duration::from_secs(4);
const CAN_ROUNDS: usize = 3;
/// A round of a bus that is fully loaded at 500 kbit/s.
const MAX_CAN_FRAMES: usize = 16_000;
/// How much of a capture each driver is shown.
const MAX_REPLAY_CHUNKS: usize = 2000;

pub(super) async fn can_bus(
    request: &Request<'_>,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    let candidates = request.candidates();
    let opening = request.links.open(&request.config.link, &LinkNeeds::default()).await;
    let mut link = opening.map_err(ConnectionError::from)?;
    on_attempt(LISTENING, None);
    let mut frames = Vec::new();
    for _ in 0..CAN_ROUNDS {
        frames.drain(..frames.len().saturating_sub(MAX_CAN_FRAMES));
        let full_length = frames.len() + MAX_CAN_FRAMES;
        let end = Instant::now() + CAN_ROUND;
        while frames.len() < full_length
            && let Ok(received) = timeout_at(end, link.receive()).await
        {
            frames.push(received.map_err(ConnectionError::from)?.ok_or(ConnectionError::Ended)?);
        }
        if let Some(detected) = recognise(request, &candidates, &frames, None)? {
            return Ok(detected);
        }
    }
    Err(ProbeError::no_answer(request, &candidates))
}

pub(super) async fn replay(request: &Request<'_>) -> Result<Detected, ProbeError> {
    let candidates = request.candidates();
    let opening = request.links.open(&request.config.link, &LinkNeeds::default()).await;
    let mut link = opening.map_err(ConnectionError::from)?;
    let mut chunks = Vec::new();
    let mut failure = None;
    while chunks.len() < MAX_REPLAY_CHUNKS && failure.is_none() {
        match link.receive().await {
            Ok(Some(chunk)) => chunks.push(chunk),
            Ok(None) => break,
            Err(error) => failure = Some(ConnectionError::from(error)),
        }
    }
    let detected = recognise(request, &candidates, &chunks, None)?;
    detected.ok_or_else(|| failure.map_or_else(|| ProbeError::no_answer(request, &candidates), ProbeError::Link))
}

/// The one of `protocols` that `chunks` are in, if any reads them.
pub(super) fn recognise(
    request: &Request<'_>,
    protocols: &[Arc<dyn Protocol>],
    chunks: &[Chunk],
    baud: Option<u32>,
) -> Result<Option<Detected>, ProbeError> {
    let fit = |protocol| Fit::of(request.decoder(protocol, request.capture_setup()), chunks);
    Detected::choose(request, protocols.iter().map(fit).collect(), baud, Choice::for_same_traffic)
}
