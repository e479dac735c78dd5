//! Lets one driver have the line, from the request that seems to have been answered.

use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_model::Body;
use packwatch_sdk::RejectReason;
use tokio::time::{Instant, timeout_at};

use super::line::Line;
use super::plan::Knock;
use crate::probe::request::{LINGER, Request};
use crate::{ConnectionError, DryRun, Fit, Outcome};

/// Enough for a cycle of the slowest board.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The shortest sleep, so that a driver whose deadline stays in the past cannot spin.
const MIN_SLEEP: Duration = Duration::from_millis(1);

/// Adds to `fit` what the driver makes of a conversation.
pub(super) async fn run(
    request: &Request<'_>,
    line: &mut impl Line,
    knock: &Knock,
    mut fit: Fit,
) -> Result<Fit, ConnectionError> {
    let is_done = |fit: &Fit| fit.is_confirmed() && (fit.info.is_some() || !request.wants_info);
    if is_done(&fit) {
        return Ok(fit);
    }
    // The probe has done the driver's listening for it, and has sent its earlier requests.
    let mut dry_run = DryRun::new(request.decoder(&knock.protocol, knock.setup.clone()));
    if !dry_run.any(|unanswered| unanswered.request == knock.request) {
        return Ok(fit);
    }
    let (mut decoder, skipped) = dry_run.into_decoder();

    let started = Instant::now();
    let mut end = started + TIMEOUT;
    let mut requests = vec![knock.request.clone()];
    let mut outcomes = Vec::new();
    while Instant::now() < end && !is_done(&fit) && !fit.is_refuted() && decoder.is_running() {
        for request in requests.drain(..) {
            line.send(&request).await?;
        }
        if fit.is_confirmed() {
            end = end.min(Instant::now() + LINGER);
        }
        let deadline = decoder.deadline().and_then(|deadline| started.checked_add(deadline.saturating_sub(skipped)));
        let wake_at = deadline.map_or(end, |deadline| deadline.min(end)).max(Instant::now() + MIN_SLEEP);
        if let Ok(bytes) = timeout_at(wake_at, line.receive()).await {
            decoder.handle(&Payload::Bytes(bytes?), skipped + started.elapsed(), &mut outcomes);
        }
        decoder.advance(skipped + started.elapsed(), &mut outcomes);

        for outcome in outcomes.drain(..) {
            match &outcome {
                Outcome::Send(request) => requests.push(request.clone()),
                Outcome::Report(_, Body::Reading(_)) => end = end.min(Instant::now() + LINGER),
                Outcome::Rejected(why) if why.reason == RejectReason::Implausible && !fit.is_confirmed() => {
                    end = Instant::now();
                }
                _ => {}
            }
            fit.add(outcome);
        }
    }
    fit.finish(&mut decoder);
    // A reply that is still on its way must not be talked over.
    line.receive_burst(Instant::now() + knock.window).await?;
    Ok(fit)
}
