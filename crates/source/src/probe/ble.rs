//! Finds the protocol of a Bluetooth device: by its advertisement first, then by the services that it has, and only
//! then by asking. Connecting takes seconds, so the protocols that notify in one place share a connection.

mod candidates;

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::{BleError, BleTarget, Link, LinkError, LinkNeeds};
use packwatch_sdk::Protocol;
use tokio::time::{Instant, timeout_at};

use self::candidates::{Candidate, Candidates};
use super::request::{LINGER, Request};
use super::result::{Detected, ProbeError};
use crate::{Choice, Connection, ConnectionError, Fit, Plausibility, Step};

/// How long a driver gets for its first reading. Some try several forms of a request, or a password.
const READING_TIMEOUT: Duration = Duration::from_secs(12);
/// How long one that the advertisement does not suggest gets for its first good frame.
const FIRST_FRAME_TIMEOUT: Duration = Duration::from_secs(4);

pub(super) async fn probe(
    request: &Request<'_>,
    target: &BleTarget,
    on_attempt: &mut impl FnMut(&str, Option<u32>),
) -> Result<Detected, ProbeError> {
    let heard = request.links.hear_ble(target, request.config.adapter.as_ref()).await;
    let Candidates { likely, others } = Candidates::of(request, &heard.map_err(ConnectionError::from)?)?;
    let mut search = Search { request, tried: Vec::new(), doubtful: Vec::new(), failure: None };
    if let Some(detected) = search.try_all(likely, on_attempt).await? {
        return Ok(detected);
    }
    // An advertisement can mislead, but only a device without those protocols' services proves that it did.
    let was_clear = !search.tried.is_empty();
    if !was_clear && let Some(detected) = search.try_all(others, on_attempt).await? {
        return Ok(detected);
    }
    search.conclude(was_clear)
}

/// `None` while the search must go on.
type Verdict = Result<Option<Detected>, ProbeError>;

struct Search<'a> {
    request: &'a Request<'a>,
    tried: Vec<Arc<dyn Protocol>>,
    /// Taken only if no other protocol does better.
    doubtful: Vec<Fit>,
    /// The first failure that says more than silence does.
    failure: Option<ConnectionError>,
}

impl Search<'_> {
    async fn try_all(
        &mut self,
        mut candidates: Vec<Candidate>,
        on_attempt: &mut impl FnMut(&str, Option<u32>),
    ) -> Verdict {
        while let Some(link) = self.open(&mut candidates).await? {
            let (link, verdict) = self.try_on(link, &mut candidates, on_attempt).await;
            link.close().await;
            if !matches!(verdict, Ok(None)) {
                return verdict;
            }
        }
        Ok(None)
    }

    /// Tries the candidates that one link can serve, and gives the link back.
    async fn try_on(
        &mut self,
        mut link: Link,
        candidates: &mut Vec<Candidate>,
        on_attempt: &mut impl FnMut(&str, Option<u32>),
    ) -> (Link, Verdict) {
        while let Some((candidate, readied)) = take_next(&mut link, candidates).await {
            on_attempt(&candidate.protocol.descriptor().name, None);
            self.tried.push(candidate.protocol.clone());
            let mut fit = Fit::new(candidate.protocol.clone());
            let mut result = readied.map_err(ConnectionError::from);
            if result.is_ok() {
                (link, result) = converse(self.request, link, &candidate, &mut fit).await;
            }
            // A module may hang up on a request that it does not know, and still answer the next protocol.
            let is_lost = matches!(result, Err(ConnectionError::Link(_) | ConnectionError::Stuck));
            let verdict = self.judge(fit, result);
            if is_lost || !matches!(verdict, Ok(None)) {
                return (link, verdict);
            }
        }
        (link, Ok(None))
    }

    /// Opens the link for the best candidate that the device has a layout of, and drops those that it has none of.
    async fn open(&self, candidates: &mut Vec<Candidate>) -> Result<Option<Link>, ProbeError> {
        let Some(first) = candidates.first() else { return Ok(None) };
        let config = self.request.config;
        let ble = Some(Arc::new(candidates::first_link(candidates)));
        let needs = LinkNeeds { ble, ..config.link_needs(first.protocol.as_ref()) };
        match self.request.links.open(&config.link, &needs).await {
            Ok(link) => {
                if !link.is_advertised() {
                    candidates.retain(|candidate| candidate.is_advertised() || link.has_layout_of(&candidate.ble));
                }
                Ok(Some(link))
            }
            Err(LinkError::Ble(BleError::NoProfile { .. })) if config.is_auto() => Ok(None),
            Err(_) if !self.doubtful.is_empty() => Ok(None),
            Err(error) => Err(ConnectionError::from(error).into()),
        }
    }

    fn judge(&mut self, fit: Fit, result: Result<(), ConnectionError>) -> Verdict {
        if self.request.config.is_auto() && fit.plausibility() == Some(Plausibility::Doubtful) {
            self.doubtful.push(fit);
        } else if let Some(detected) = Detected::choose(self.request, vec![fit], None, Choice::for_own_traffic)? {
            return Ok(Some(detected));
        }
        match result {
            Err(error @ (ConnectionError::Refused(_) | ConnectionError::Unreadable(_))) => return Err(error.into()),
            Err(error @ (ConnectionError::Link(_) | ConnectionError::GaveUp(_))) => {
                self.failure.get_or_insert(error);
            }
            _ => {}
        }
        Ok(None)
    }

    fn conclude(self, was_clear: bool) -> Result<Detected, ProbeError> {
        if let Some(detected) = Detected::choose(self.request, self.doubtful, None, Choice::for_own_traffic)? {
            return Ok(detected);
        }
        Err(match self.failure {
            Some(failure) => failure.into(),
            None if self.tried.is_empty() => ProbeError::Unknown,
            None => ProbeError::no_ble_answer(self.request, &self.tried, was_clear),
        })
    }
}

/// Takes out a candidate that the open link can serve, and readies the link for it. A guess never passes a candidate
/// that the advertisement suggests.
async fn take_next(link: &mut Link, candidates: &mut Vec<Candidate>) -> Option<(Candidate, Result<(), LinkError>)> {
    let is_suggested = candidates.first()?.is_suggested;
    for index in 0..candidates.iter().take_while(|candidate| candidate.is_suggested == is_suggested).count() {
        match link.change_layout(&candidates[index].ble).await {
            Ok(false) => {}
            changed => return Some((candidates.remove(index), changed.map(drop))),
        }
    }
    None
}

/// Lets one driver run, and gives the link back. What was read before a failure stays in `fit`.
async fn converse(
    request: &Request<'_>,
    link: Link,
    candidate: &Candidate,
    fit: &mut Fit,
) -> (Link, Result<(), ConnectionError>) {
    let mut decoder = request.decoder(&candidate.protocol, request.setup());
    if let Err(error) = decoder.start_on(link.ble_device()) {
        return (link, Err(error.into()));
    }
    let start = Instant::now() + Duration::from_secs(decoder.descriptor().listens_first_s.into());
    let mut connection = Connection::over(link, &mut decoder, READING_TIMEOUT);
    let mut step = Step::default();
    let mut first_reading_at = None;
    let mut result = Ok(());
    while result.is_ok() && (fit.reading.is_none() || (request.wants_info && fit.info.is_none())) {
        let end = match first_reading_at {
            Some(time) => time + LINGER,
            None if candidate.is_suggested || fit.good_frames > 0 => start + READING_TIMEOUT,
            None => start + FIRST_FRAME_TIMEOUT,
        };
        let Ok(stepped) = timeout_at(end, connection.step(&mut step)).await else { break };
        fit.add_all(&mut step.outcomes);
        if fit.reading.is_some() {
            first_reading_at.get_or_insert_with(Instant::now);
        }
        result = step.complaint.take().map_or(stepped, |complaint| Err(*complaint));
    }
    let link = connection.into_link();
    fit.finish(&mut decoder);
    (link, result)
}
