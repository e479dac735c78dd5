//! Probes a serial port or a gateway, on which any of many protocols may be spoken.
//!
//! Giving each driver its own time would take minutes, so they share it:
//!
//! 1. The probe listens once at each baud rate, and every driver decodes what was heard. If somebody else is sending,
//!    nothing is ever sent.
//! 2. It knocks: it sends each driver's first requests in quick succession, and keeps each open for a late reply.
//! 3. A driver that understands the reply to its knock gets the link for a trial, which must give a plausible reading.

mod knock;
mod line;
mod listen;
mod plan;
#[cfg(test)]
mod tests;
mod trial;

use self::knock::Knocker;
use self::line::{Line, LinkLine};
use self::plan::Plan;
use super::request::Request;
use super::result::{Detected, ProbeError};

pub(super) async fn probe(
    request: &Request<'_>,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    // Apart from the baud rate, all protocols need the same of a wired link.
    let needs = request.protocols.first().map(|protocol| request.config.link_needs(protocol.as_ref()));
    let mut line = LinkLine::new(request.links, &request.config.link, needs.unwrap_or_default());
    let result = search(request, &mut line, on_attempt).await;
    line.close().await;
    result
}

async fn search(
    request: &Request<'_>,
    line: &mut impl Line,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    let plan = Plan::new(request);
    if let Some(detected) = listen::until_free(request, line, &plan.listenings, on_attempt).await? {
        return Ok(detected);
    }
    let mut knocker = Knocker::new(request, line, &plan);
    for round in &plan.rounds {
        if let Some(detected) = knocker.run(round, on_attempt).await? {
            return Ok(Detected { is_bus_free: true, ..detected });
        }
    }
    Err(ProbeError::no_answer(request, &plan.protocols))
}
