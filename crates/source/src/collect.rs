//! The life of one source. Futures that are rare or brief are boxed, so that ten thousand sources do not each carry
//! the room for them.

use std::sync::Arc;
use std::time::Duration;

use packwatch_link::{LinkNeeds, Links};
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Metric};
use packwatch_model::{Body, Timestamp};
use packwatch_pipeline::{Clock, Pipeline};
use packwatch_sdk::{Protocol, Setup};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::release_cycle::ReleaseCycle;
use crate::{
    Arrival, Connection, ConnectionError, Decoder, Feed, FeedRules, KnownPacks, Outcome, PackNaming, Playback,
    SourceConfig, Step, probe,
};

static CONNECTIONS: Metric = Metric::counter("packwatch_connections_total", "Times that a source's link was opened.");

const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(4);
/// After a link that worked or stayed open for long, so that one which fails right behind each reading still cannot spin.
const PROMPT_RETRY: Duration = Duration::from_millis(20);

/// One table under `[sources]`, ready to run.
#[derive(Clone)]
pub struct Source {
    /// Its table.
    pub config: SourceConfig,
    /// The protocol, or for `auto` all that might answer.
    pub protocols: Vec<Arc<dyn Protocol>>,
    /// What its driver is told.
    pub setup: Setup,
    /// How its packs are named.
    pub naming: PackNaming,
}

impl Source {
    /// The `protocol` that is found by probing the link.
    pub const AUTO: &str = "auto";

    /// The protocol, unless it is yet to be found.
    pub fn protocol(&self) -> Option<&Arc<dyn Protocol>> {
        self.protocols.first().filter(|_| self.config.protocol != Self::AUTO)
    }

    /// The packs that it is expected to read.
    pub fn known_packs(&self) -> KnownPacks {
        KnownPacks::of_source(&self.naming, &self.config)
    }

    /// Collects until `stop`, whatever happens to the link. Only a replay ends or fails by itself.
    pub async fn run(
        &self,
        links: &Links,
        pipeline: &Arc<Pipeline>,
        component: &Arc<Component>,
        stop: &CancellationToken,
    ) -> Result<(), String> {
        let mut config = self.config.clone();
        let rules = FeedRules {
            interval: config.interval(),
            stale_after: config.stale_after(),
            chemistry: config.chemistry,
            clock: if config.link.is_replay() { Clock::Foreign } else { Clock::Own },
            counts_totals: !config.release,
        };
        let mut feed = Feed::new(pipeline.clone(), component.clone(), self.known_packs(), rules);
        let protocol = match self.protocol() {
            Some(protocol) => protocol.clone(),
            None => {
                match stop.run_until_cancelled(Box::pin(self.detect(links, &mut config, &mut feed, component))).await {
                    Some(detected) => detected?,
                    None => return Ok(()),
                }
            }
        };
        let decoder = Decoder::new(protocol, self.setup.clone(), self.naming.clone(), config.invert_current);
        let mut collector =
            SourceTask { config: &config, links, component, stop, decoder, feed, last_long_visit: None };
        if config.link.is_replay() {
            return stop.run_until_cancelled(Box::pin(collector.replay(pipeline))).await.unwrap_or(Ok(()));
        }
        collector.collect().await;
        Ok(())
    }

    async fn detect(
        &self,
        links: &Links,
        config: &mut SourceConfig,
        feed: &mut Feed,
        component: &Component,
    ) -> Result<Arc<dyn Protocol>, String> {
        let mut backoff = Backoff::new(FIRST_RETRY, SLOWEST_RETRY);
        loop {
            match probe(links, config, &self.protocols, |name, _| tracing::debug!("{component}: trying {name}")).await {
                Ok(detected) => {
                    let name = &detected.protocol.descriptor().name;
                    let baud = detected.baud.map(|baud| format!(" and `baud = {baud}`")).unwrap_or_default();
                    tracing::info!("{component}: found {name}; set `protocol = \"{name}\"`{baud} to start faster");
                    config.baud = detected.baud.or(config.baud);
                    return Ok(detected.protocol);
                }
                Err(error) if config.link.is_replay() => return Err(error.to_string()),
                Err(error) => feed.link_down(&error.to_string(), Arrival::now()),
            }
            sleep(backoff.next_delay()).await;
        }
    }
}

struct SourceTask<'a> {
    config: &'a SourceConfig,
    links: &'a Links,
    component: &'a Arc<Component>,
    stop: &'a CancellationToken,
    decoder: Decoder,
    feed: Feed,
    last_long_visit: Option<Instant>,
}

/// How far one attempt got.
#[derive(Clone, Copy, PartialEq)]
enum Reached {
    Nothing,
    OpenLink,
    Readings,
}

impl SourceTask<'_> {
    async fn collect(&mut self) {
        let mut backoff = Backoff::new(FIRST_RETRY, SLOWEST_RETRY);
        while !self.stop.is_cancelled() {
            let (started, mut reached) = (Instant::now(), Reached::Nothing);
            let next_attempt = match self.connect_and_read(&mut reached).await {
                Ok(()) => {
                    backoff.reset();
                    self.feed.interrupt();
                    started + self.config.interval()
                }
                Err(error) => {
                    self.feed.link_down(&error.to_string(), Arrival::now());
                    // A driver that fails on one kind of frame would otherwise restart many times a second.
                    let is_drivers_fault = matches!(error, ConnectionError::Panicked(_) | ConnectionError::GaveUp(_));
                    let has_lasted = reached != Reached::Nothing && started.elapsed() > SLOWEST_RETRY;
                    let is_prompt = has_lasted || (reached == Reached::Readings && !is_drivers_fault);
                    if is_prompt {
                        backoff.reset();
                    }
                    Instant::now() + if is_prompt { PROMPT_RETRY } else { backoff.next_delay() }
                }
            };
            self.stop.run_until_cancelled(sleep_until(next_attempt)).await;
        }
    }

    /// Ends well when it is told to stop, or when a source that lets go has its readings.
    async fn connect_and_read(&mut self, reached: &mut Reached) -> Result<(), ConnectionError> {
        let config = self.config;
        let needs =
            LinkNeeds { component: Some(self.component.clone()), ..config.link_needs(self.decoder.descriptor()) };
        let opening =
            Box::pin(Connection::open(self.links, &config.link, needs, &mut self.decoder, config.setup().interval));
        let Some(opened) = self.stop.run_until_cancelled(opening).await else { return Ok(()) };
        let mut connection = opened?;
        *reached = Reached::OpenLink;
        self.component.counter(&CONNECTIONS, None).add(1);

        let (mut step, mut visit) =
            (Step::default(), config.release.then(|| ReleaseCycle::begin(&mut self.last_long_visit)));
        let (mut result, mut has_read_all) = (Ok(()), false);
        while result.is_ok() && !has_read_all {
            let Some(stepped) = self.stop.run_until_cancelled(connection.step(&mut step)).await else { break };
            result = stepped;
            let kernel_time = step.received.take().and_then(|chunk| chunk.time);
            let arrival = Arrival {
                monotonic: Some(Instant::now().into_std()),
                wall: kernel_time.unwrap_or_else(Timestamp::now),
            };
            for outcome in step.outcomes.drain(..) {
                if let Outcome::Report(_, Body::Reading(_)) = outcome {
                    *reached = Reached::Readings;
                }
                has_read_all |= visit.as_mut().is_some_and(|visit| visit.is_done_after(&outcome));
                self.feed.take(outcome, arrival);
            }
        }
        Box::pin(connection.close()).await;
        result
    }

    async fn replay(&mut self, pipeline: &Pipeline) -> Result<(), String> {
        let needs = self.config.link_needs(self.decoder.descriptor());
        let mut link = self.links.open(&self.config.link, &needs).await.map_err(|error| error.to_string())?;
        let (started, start_time) = (Instant::now().into_std(), Timestamp::now());
        let arrival = |playback: &Playback| {
            let since_start = || start_time.checked_add(playback.elapsed()?).ok();
            Arrival {
                monotonic: playback.elapsed().and_then(|elapsed| started.checked_add(elapsed)),
                wall: playback.wall_time().or_else(since_start).unwrap_or_else(Timestamp::now),
            }
        };
        let (mut playback, mut outcomes, mut has_reports) = (Playback::default(), Vec::new(), false);
        let ended = loop {
            let chunk = match link.receive().await {
                Ok(Some(chunk)) => chunk,
                ended => break ended,
            };
            playback.wake_before(&mut self.decoder, &chunk, &mut outcomes);
            has_reports |= self.take_all(&mut outcomes, || arrival(&playback), pipeline).await;
            playback.play(&mut self.decoder, &chunk, &mut outcomes);
            has_reports |= self.take_all(&mut outcomes, || arrival(&playback), pipeline).await;
        };
        self.decoder.finish(&mut outcomes);
        has_reports |= self.take_all(&mut outcomes, || arrival(&playback), pipeline).await;
        self.feed.end_of_input(arrival(&playback));
        ended.map_err(|error| error.to_string())?;
        let (link, protocol) = (&self.config.link, &self.decoder.descriptor().name);
        has_reports
            .then_some(())
            .ok_or_else(|| format!("{link} holds no `{protocol}` frame; `packwatch decode` says why"))
    }

    /// Feeds a replay's outcomes in no faster than the journal takes them, and says whether any was a report.
    async fn take_all(
        &mut self,
        outcomes: &mut Vec<Outcome>,
        arrival: impl Fn() -> Arrival,
        pipeline: &Pipeline,
    ) -> bool {
        let mut has_reports = false;
        for outcome in outcomes.drain(..) {
            if let Outcome::Report(..) = outcome {
                has_reports = true;
                pipeline.journal().room().await;
            }
            self.feed.take(outcome, arrival());
        }
        has_reports
    }
}
