//! A source whose link is a simulated device and whose clock is simulated too. All else is as in a live source.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use packwatch_config::Period;
use packwatch_live::Role;
use packwatch_model::{Body, Timestamp};
use packwatch_pipeline::{Clock, Pipeline};
use packwatch_sdk::Protocol;
use packwatch_sim::{Device, ModelSpec};
use packwatch_source::{Arrival, Decoder, Feed, FeedRules, KnownPacks, Outcome, SourceConfig};

/// The start of simulated time on both clocks.
#[derive(Clone, Copy)]
pub(super) struct Epoch {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Epoch {
    fn arrival(self, elapsed: Duration) -> Arrival {
        Arrival { monotonic: Some(self.instant + elapsed), wall: self.wall + elapsed }
    }
}

pub(super) struct VirtualSource {
    pub device: Device<&'static ModelSpec>,
    decoder: Decoder,
    feed: Feed,
    outcomes: Vec<Outcome>,
    epoch: Epoch,
    stale_after: Duration,
    /// Nothing more happens before this time.
    earliest: Duration,
    /// The driver's clock counts from here.
    connected_at: Duration,
    /// `None` while the link is down.
    last_reading: Option<Duration>,
}

impl VirtualSource {
    pub(super) fn new(
        name: &str,
        device: Device<&'static ModelSpec>,
        protocol: Arc<dyn Protocol>,
        interval: Duration,
        pipeline: &Arc<Pipeline>,
        epoch: Epoch,
    ) -> anyhow::Result<Self> {
        let model = device.model();
        let spec = device.batteries()[0].spec();
        // The link is never opened. It only tells the driver what carries the conversation.
        let link = if model.is_can { "can:simulated" } else { "serial:/simulated" };
        let mut config = SourceConfig::new(model.protocol, link.parse().map_err(|error| anyhow!("{error}"))?);
        config.interval = Some(Period(interval));
        if model.is_bus() {
            config.addresses = vec![spec.address];
            config.names.insert(spec.address.to_string(), name.into());
        }
        let naming = config.naming(name, None);
        let stale_after = config.stale_after();
        let rules = FeedRules {
            counts_totals: true,
            interval,
            stale_after,
            chemistry: Some(spec.chemistry),
            clock: Clock::Foreign,
        };
        let component = pipeline.live().component(Role::Source, name);
        Ok(Self {
            feed: Feed::new(pipeline.clone(), component, KnownPacks::new(&naming, model.protocol), rules),
            decoder: Decoder::new(protocol, config.setup(), naming, false),
            device,
            outcomes: Vec::new(),
            epoch,
            stale_after,
            earliest: Duration::ZERO,
            connected_at: Duration::ZERO,
            last_reading: None,
        })
    }

    /// Plays all that happens before `end`.
    pub(super) fn run_until(&mut self, end: Duration) -> anyhow::Result<()> {
        if !self.decoder.is_running() {
            self.decoder.start().map_err(anyhow::Error::msg)?;
            self.device.reconnect();
            self.connected_at = self.earliest;
        }
        while let Some(now) = self.next_deadline().filter(|now| *now < end) {
            self.converse(now);
            self.earliest = now + Duration::from_millis(1);
        }
        self.earliest = self.earliest.max(end);
        if self.last_reading.take_if(|last| end > *last + self.stale_after).is_some() {
            self.feed.link_down("the battery does not answer", self.epoch.arrival(end));
        }
        Ok(())
    }

    pub(super) fn finish(&mut self) {
        self.feed.end_of_input(self.epoch.arrival(self.earliest));
    }

    fn next_deadline(&self) -> Option<Duration> {
        let driver = self.decoder.deadline().map(|deadline| self.connected_at + deadline);
        Some(driver.into_iter().chain(self.device.deadline()).min()?.max(self.earliest))
    }

    /// Lets the driver and the device answer each other until both wait.
    fn converse(&mut self, now: Duration) {
        let driver_time = now - self.connected_at;
        self.decoder.advance(driver_time, &mut self.outcomes);
        loop {
            for outcome in self.outcomes.drain(..) {
                match &outcome {
                    Outcome::Send(request) => self.device.handle_bytes(request, now),
                    Outcome::Report(_, Body::Reading(_)) => self.last_reading = Some(now),
                    _ => {}
                }
                self.feed.take(outcome, self.epoch.arrival(now));
            }
            let Some(payload) = self.device.poll(now) else { return };
            self.decoder.handle(&payload, driver_time, &mut self.outcomes);
        }
    }
}
