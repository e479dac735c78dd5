//! One table under `[sources]`, from its configuration to a running task.

use std::sync::Arc;

use packwatch_link::Links;
use packwatch_live::Component;
use packwatch_pipeline::{Clock, Pipeline};
use packwatch_sdk::{Protocol, Setup};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::collect::{SourceTask, retry_backoff};
use crate::probe::{self, Effort, Request};
use crate::replay::{ReplayError, replay};
use crate::{
    Arrival, ConnectionError, Decoder, Detected, Feed, FeedRules, KnownPacks, PackNaming, ProbeError, SourceConfig, Tap,
};

/// One table under `[sources]`, ready to run.
#[derive(Clone)]
pub struct Source {
    /// Its table.
    pub config: SourceConfig,
    /// The protocol, or for `auto` all that might answer.
    pub protocols: Vec<Arc<dyn Protocol>>,
    /// Changes when a profile among `protocols` is edited, so that a reload restarts the source.
    pub revision: u64,
    /// What its driver is told.
    pub setup: Setup,
    /// How its packs are named.
    pub naming: PackNaming,
    /// Who listens to its link.
    pub tap: Tap,
}

impl Source {
    /// The `protocol` that is found by probing the link.
    pub const AUTO: &str = SourceConfig::AUTO;

    /// The protocol, unless it is yet to be found.
    pub fn protocol(&self) -> Option<&Arc<dyn Protocol>> {
        self.protocols.first().filter(|_| !self.config.is_auto())
    }

    /// The packs that it is expected to read.
    pub fn known_packs(&self) -> KnownPacks {
        KnownPacks::of_source(&self.naming, &self.config)
    }

    /// Collects until `stop`, whatever happens to the link. Only a replay ends or fails by itself.
    ///
    /// Futures that are rare or brief are boxed, so that ten thousand sources do not each carry the room for them.
    pub async fn run(
        &self,
        links: &Links,
        pipeline: &Arc<Pipeline>,
        component: &Arc<Component>,
        stop: &CancellationToken,
    ) -> Result<(), ReplayError> {
        let mut config = self.config.clone();
        let mut feed = Feed::new(pipeline.clone(), component.clone(), self.known_packs(), self.feed_rules());
        let mut decoder = match self.protocol() {
            Some(protocol) => {
                Decoder::new(protocol.clone(), self.setup.clone(), self.naming.clone(), config.invert_current)
            }
            None => {
                let detecting = Box::pin(self.detect(links, pipeline, &mut feed, component));
                let Some(detected) = stop.run_until_cancelled(detecting).await.transpose()? else { return Ok(()) };
                config.baud = detected.baud.or(config.baud);
                detected.decoder(self.setup.clone(), self.naming.clone(), config.invert_current)
            }
        };
        if config.link.is_replay() {
            let replaying = Box::pin(replay(&config, links, &mut decoder, &mut feed, pipeline));
            return stop.run_until_cancelled(replaying).await.unwrap_or(Ok(()));
        }
        SourceTask::new(&config, links, component, stop, &self.tap, decoder, feed).collect().await;
        Ok(())
    }

    fn feed_rules(&self) -> FeedRules {
        FeedRules {
            interval: self.config.interval(),
            stale_after: self.config.stale_after(),
            chemistry: self.config.chemistry,
            clock: if self.config.link.is_replay() { Clock::Foreign } else { Clock::Own },
            counts_totals: !self.config.release,
        }
    }

    async fn detect(
        &self,
        links: &Links,
        pipeline: &Pipeline,
        feed: &mut Feed,
        component: &Component,
    ) -> Result<Detected, ReplayError> {
        let confirmed = self.known_packs().confirmed(pipeline);
        let mut backoff = retry_backoff();
        let mut request = Request {
            links,
            config: &self.config,
            protocols: &self.protocols,
            confirmed: &confirmed,
            effort: Effort::Quick,
            wants_info: false,
        };
        let mut is_first_round = true;
        loop {
            let mut on_attempt = |name: &str, _| {
                tracing::debug!("{component}: trying {name}");
                // One round can take longer than `stale_after`, and the battery's protocol may come last.
                if is_first_round {
                    feed.excuse_silence();
                }
            };
            match probe::run(&request, &mut on_attempt).await {
                Ok(detected) => {
                    let name = &detected.protocol.descriptor().name;
                    let baud = detected.baud.map(|baud| format!(" and `baud = {baud}`")).unwrap_or_default();
                    tracing::info!("{component}: found {name}; set `protocol = \"{name}\"`{baud} to start faster");
                    return Ok(detected);
                }
                Err(error) if self.config.link.is_replay() => return Err(error.into()),
                Err(error) => {
                    if matches!(error, ProbeError::NoAnswer { .. }) {
                        request.effort = Effort::Thorough;
                    }
                    feed.link_down(&error.to_string(), Arrival::now());
                    if matches!(error, ProbeError::Link(ConnectionError::Refused(_))) {
                        // The caller waits for the stop too.
                        std::future::pending::<()>().await;
                    }
                }
            }
            is_first_round = false;
            sleep(backoff.next_delay()).await;
        }
    }
}
