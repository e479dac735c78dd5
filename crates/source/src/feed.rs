use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{Component, Counter, Metric};
use packwatch_model::{Body, Chemistry, Event, LinkChange, LinkState, Name, Pack, Timestamp};
use packwatch_pipeline::{Clock, Pipeline};

use crate::downsample::{Downsampler, Stamper};
use crate::integrator::Integrator;
use crate::{KnownPacks, Outcome};

static FRAMES: Metric = Metric::counter("packwatch_frames_total", "Good frames from a source's batteries.");
static REJECTED: Metric = Metric::counter("packwatch_frames_rejected_total", "Frames that were dropped, by reason.");
static LOST: Metric =
    Metric::counter("packwatch_frames_lost_total", "Frames that a battery sent and that never arrived.");
static READINGS: Metric =
    Metric::counter("packwatch_readings_total", "Readings that a source passed on, after thinning.");
static PANICS: Metric =
    Metric::counter("packwatch_driver_panics_total", "Times that a driver panicked, crashed or hung.");

/// Longer than the slowest bus cycle, so that only a real gap interrupts the counting of charge.
const MIN_GAP: Duration = Duration::from_secs(20);

/// Takes one source's outcomes into the pipeline: it thins readings, stamps events and counts frames and charge.
pub struct Feed {
    pipeline: Arc<Pipeline>,
    component: Arc<Component>,
    rules: FeedRules,
    known_packs: KnownPacks,
    packs: BTreeMap<Name, Box<Track>>,
    frames: Counter,
    readings: Counter,
}

/// The keys of a source's table that a [`Feed`] follows.
#[derive(Clone, Copy, Debug)]
pub struct FeedRules {
    /// Readings are thinned to this.
    pub interval: Duration,
    /// How long a reading counts as current.
    pub stale_after: Duration,
    /// What the cells are made of.
    pub chemistry: Option<Chemistry>,
    /// Whose clock the times come from.
    pub clock: Clock,
    /// Whether the pack is watched without pause, so that its charge and energy can be counted.
    pub counts_totals: bool,
}

/// When something arrived.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// For timers and integrals. A capture without times has none, and is neither thinned nor integrated.
    pub monotonic: Option<Instant>,
    /// For the event's label.
    pub wall: Timestamp,
}

impl Arrival {
    /// The present.
    pub fn now() -> Self {
        Self { monotonic: Some(Instant::now()), wall: Timestamp::now() }
    }
}

impl Feed {
    /// Makes the known_packs's packs known to the pipeline, where they are down until they report.
    pub fn new(pipeline: Arc<Pipeline>, component: Arc<Component>, known_packs: KnownPacks, rules: FeedRules) -> Self {
        let (frames, readings) = (component.counter(&FRAMES, None), component.counter(&READINGS, None));
        let packs = known_packs.packs(pipeline.journal());
        let mut feed = Self { pipeline, component, rules, known_packs, packs: BTreeMap::new(), frames, readings };
        packs.iter().for_each(|pack| feed.add_pack(pack));
        feed.known_packs.save(feed.packs.keys(), feed.pipeline.journal());
        feed
    }

    /// Takes one outcome. Requests are the link's business, and are ignored.
    pub fn take(&mut self, outcome: Outcome, arrival: Arrival) {
        match outcome {
            Outcome::Report(pack, body) => self.report(&pack, body, arrival),
            Outcome::Accepted => self.frames.add(1),
            Outcome::Rejected(rejection) => {
                tracing::debug!("{}: dropped a frame: {}", self.component, rejection.detail);
                self.component.counter(&REJECTED, Some(("reason", rejection.reason.as_str()))).add(1);
            }
            Outcome::Lost(count) => self.component.counter(&LOST, None).add(count.into()),
            Outcome::Panicked(_) => self.component.counter(&PANICS, None).add(1),
            Outcome::Send(_) | Outcome::GaveUp(_) => {}
        }
    }

    /// Records that the link failed.
    pub fn link_down(&mut self, reason: &str, arrival: Arrival) {
        self.component.failed(reason);
        self.interrupt();
        for track in self.packs.values_mut() {
            if let Some(event) = track.change_link(LinkState::Down, Some(reason), arrival.wall) {
                self.pipeline.publish(event, arrival.monotonic, self.rules.clock);
            }
        }
    }

    /// Saves the charge counted so far, and counts none until the reading after the next.
    pub fn interrupt(&mut self) {
        for track in self.packs.values_mut() {
            track.save_totals(&self.pipeline);
            track.integrator.interrupt();
        }
    }

    /// Ends a replay or a simulation, whose packs' silence is then no fault.
    pub fn end_of_input(&mut self, arrival: Arrival) {
        self.interrupt();
        self.packs
            .values()
            .for_each(|track| self.pipeline.end_of_input(&track.pack.id, arrival.wall, self.rules.clock));
    }

    fn add_pack(&mut self, pack: &Arc<Pack>) {
        self.pipeline.add_pack(
            pack.clone(),
            self.known_packs.source().name.clone(),
            self.rules.stale_after,
            self.rules.chemistry,
        );
        self.packs.entry(pack.id.name.clone()).or_insert_with(|| Box::new(Track::new(pack.clone()))).pack =
            pack.clone();
    }

    fn report(&mut self, pack: &Arc<Pack>, body: Body, arrival: Arrival) {
        if !self.packs.get(&pack.id.name).is_some_and(|track| Arc::ptr_eq(&track.pack, pack)) {
            // A pack on a shared bus replaces the stand-in that has the source's id, and a lone pack those of a bus.
            let source = self.known_packs.source();
            let replaced = self.packs.extract_if(.., |name, _| (*name == source.name) != (pack.id == *source));
            replaced.for_each(|(_, track)| self.pipeline.remove_pack(&track.pack.id));
            self.add_pack(pack);
            self.known_packs.save(self.packs.keys(), self.pipeline.journal());
        }
        let Some(track) = self.packs.get_mut(&pack.id.name) else { return };
        let publish = |event| self.pipeline.publish(event, arrival.monotonic, self.rules.clock);
        let Body::Reading(reading) = &body else { return publish(Event::new(arrival.wall, pack.clone(), body)) };

        if let Some(event) = track.change_link(LinkState::Up, None, arrival.wall) {
            self.component.working();
            publish(event);
        }
        if let Some(now) = arrival.monotonic {
            track.integrator.add(reading, now, (self.rules.interval * 3).max(MIN_GAP).min(self.rules.stale_after));
            if !track.downsampler.passes(reading, now, self.rules.interval) {
                return;
            }
        }
        track.save_totals(&self.pipeline);
        self.readings.add(1);
        publish(Event::new(track.stamper.stamp(arrival.wall), pack.clone(), body));
    }
}

/// What a feed remembers of one pack.
struct Track {
    pack: Arc<Pack>,
    link: Option<LinkState>,
    integrator: Integrator,
    downsampler: Downsampler,
    stamper: Stamper,
}

impl Track {
    fn new(pack: Arc<Pack>) -> Self {
        Self {
            pack,
            link: None,
            integrator: Integrator::default(),
            downsampler: Downsampler::default(),
            stamper: Stamper::default(),
        }
    }

    fn change_link(&mut self, state: LinkState, reason: Option<&str>, time: Timestamp) -> Option<Event> {
        let change = || Body::Link(LinkChange { state, reason: reason.map(str::to_owned) });
        (self.link.replace(state) != Some(state)).then(|| Event::new(time, self.pack.clone(), change()))
    }

    fn save_totals(&mut self, pipeline: &Pipeline) {
        if let Some(counted) = self.integrator.take() {
            pipeline.journal().add_totals(&self.pack.id, counted);
        }
    }
}
