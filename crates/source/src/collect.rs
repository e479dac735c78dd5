//! Keeps a source's link open for good, and passes on what comes.

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::{LinkNeeds, Links};
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Metric};
use packwatch_model::{Body, Timestamp};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::release_cycle::ReleaseCycle;
use crate::{Arrival, Connection, ConnectionError, Decoder, Feed, Outcome, SourceConfig, Step, Tap};

static CONNECTIONS: Metric = Metric::counter("packwatch_connections_total", "Times that a source's link was opened.");

const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(4);
/// After a link that worked or stayed open for long, so that one which fails right behind each reading still cannot spin.
const PROMPT_RETRY: Duration = Duration::from_millis(20);

pub(crate) fn retry_backoff() -> Backoff {
    Backoff::new(FIRST_RETRY, SLOWEST_RETRY)
}

/// A source with a live link and a known protocol.
pub(crate) struct SourceTask<'a> {
    config: &'a SourceConfig,
    links: &'a Links,
    component: &'a Arc<Component>,
    stop: &'a CancellationToken,
    tap: &'a Tap,
    decoder: Decoder,
    feed: Feed,
    /// How far the latest attempt got.
    reached: Reached,
    last_long_cycle: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq)]
enum Reached {
    NoAttempt,
    Nothing,
    OpenLink,
    Readings,
}

impl<'a> SourceTask<'a> {
    pub(crate) fn new(
        config: &'a SourceConfig,
        links: &'a Links,
        component: &'a Arc<Component>,
        stop: &'a CancellationToken,
        tap: &'a Tap,
        decoder: Decoder,
        feed: Feed,
    ) -> Self {
        Self { config, links, component, stop, tap, decoder, feed, reached: Reached::NoAttempt, last_long_cycle: None }
    }

    pub(crate) async fn collect(&mut self) {
        let mut backoff = retry_backoff();
        while !self.stop.is_cancelled() {
            let started = Instant::now();
            let next_attempt = match self.connect_and_read().await {
                Ok(()) => {
                    backoff.reset();
                    self.feed.interrupt();
                    started + self.config.interval()
                }
                Err(error) => {
                    self.feed.link_down(&error.to_string(), Arrival::now());
                    if matches!(error, ConnectionError::Refused(_)) {
                        self.stop.cancelled().await;
                    }
                    if self.deserves_prompt_retry(&error, started.elapsed()) {
                        backoff.reset();
                        Instant::now() + PROMPT_RETRY
                    } else {
                        Instant::now() + backoff.next_delay()
                    }
                }
            };
            self.stop.run_until_cancelled(sleep_until(next_attempt)).await;
        }
    }

    fn deserves_prompt_retry(&self, error: &ConnectionError, lasted: Duration) -> bool {
        // A driver that fails on one kind of frame would otherwise restart many times a second.
        let is_drivers_fault = matches!(error, ConnectionError::Panicked(_) | ConnectionError::GaveUp(_));
        let has_lasted = self.reached != Reached::Nothing && lasted > SLOWEST_RETRY;
        has_lasted || (self.reached == Reached::Readings && !is_drivers_fault)
    }

    /// Ends well when it is told to stop, or when a source that lets go has its readings.
    async fn connect_and_read(&mut self) -> Result<(), ConnectionError> {
        let config = self.config;
        let could_not_open = self.reached == Reached::Nothing;
        self.reached = Reached::Nothing;
        let component = Some(self.component.clone());
        let needs = LinkNeeds { component, ..config.link_needs(self.decoder.protocol().as_ref()) };
        let interval = config.setup().interval;
        let protocol = self.decoder.protocol().clone();
        let opening = Box::pin(Connection::open(self.links, &config.link, needs, &mut self.decoder, interval));
        let Some(opened) = self.stop.run_until_cancelled(opening).await else { return Ok(()) };
        let mut connection = opened?;
        self.reached = Reached::OpenLink;
        self.tap.connected();
        self.component.counter(&CONNECTIONS, None).add(1);

        // Such a source polls by connecting. It keeps the first reading, and not those that come while it waits to go.
        let mut release_cycle = config.release.then(|| ReleaseCycle::begin(&mut self.last_long_cycle));
        if release_cycle.is_some() {
            self.feed.note_request();
        }
        let mut step = Step::default();
        let mut result = Ok(());
        let mut has_read_all = false;
        while result.is_ok() && !has_read_all {
            let Some(stepped) = self.stop.run_until_cancelled(connection.step(&mut step)).await else { break };
            result = stepped;
            self.tap.stepped(&protocol, &step);
            let kernel_time = step.received.take().and_then(|chunk| chunk.time);
            let wall = kernel_time.unwrap_or_else(Timestamp::now);
            let now = Instant::now().into_std();
            let arrival = Arrival { monotonic: Some(now), wall };
            let is_stale = kernel_time.is_none() && !step.outcomes.is_empty() && self.feed.is_catching_up(now);
            // With a long interval, the reason why the link could not be opened would otherwise stand for that long.
            if let Some(silence) = step.overdue.take().filter(|_| could_not_open) {
                self.feed.link_down(&silence.to_string(), arrival);
            }
            if let Some(complaint) = step.complaint.take() {
                self.feed.link_down(&complaint.to_string(), arrival);
            }
            for outcome in step.outcomes.drain(..) {
                if let Outcome::Report(_, Body::Reading(_)) = outcome {
                    self.reached = Reached::Readings;
                }
                if let Some(cycle) = &mut release_cycle {
                    has_read_all |= cycle.is_done_after(&outcome);
                    if matches!(outcome, Outcome::Send(_)) {
                        continue;
                    }
                }
                if is_stale {
                    self.feed.take_stale(outcome, arrival);
                } else {
                    self.feed.take(outcome, arrival);
                }
            }
        }
        Box::pin(connection.close()).await;
        if matches!(result, Err(ConnectionError::Link(_) | ConnectionError::Ended)) {
            self.pass_on_last_fault();
        }
        result
    }

    /// A short circuit can take the link down in the middle of the very poll cycle that tells of it.
    fn pass_on_last_fault(&mut self) {
        let mut outcomes = Vec::new();
        self.decoder.finish(&mut outcomes);
        for outcome in outcomes {
            if let Outcome::Report(_, Body::Reading(reading)) = &outcome
                && reading.protections.as_ref().is_some_and(|active| !active.is_empty())
            {
                self.feed.take(outcome, Arrival::now());
            }
        }
    }
}
