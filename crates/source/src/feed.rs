use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{Component, Counter, Metric};
use packwatch_model::{Body, Chemistry, Event, LinkChange, LinkState, Name, Pack, Timestamp, extra};
use packwatch_pipeline::{Clock, PackOptions, Pipeline};

use crate::downsample::{Downsampler, Requests};
use crate::integrator::Integrator;
use crate::stamp::Stamper;
use crate::{KnownPacks, Outcome};

static FRAMES: Metric = Metric::counter("packwatch_frames_total", "Good frames from a source's batteries.");
static REJECTED: Metric = Metric::counter("packwatch_frames_rejected_total", "Frames that were dropped, by reason.");
static DROPPED: Metric = Metric::counter(
    "packwatch_values_dropped_total",
    "Values that no battery can have, which were left out of a reading, by field.",
);
static LOST: Metric =
    Metric::counter("packwatch_frames_lost_total", "Frames that a battery sent and that never arrived.");
static READINGS: Metric =
    Metric::counter("packwatch_readings_total", "Readings that a source passed on, after thinning.");
static PANICS: Metric =
    Metric::counter("packwatch_driver_panics_total", "Times that a driver panicked, crashed or hung.");

/// Longer than the slowest bus cycle, so that only a real gap interrupts the counting of charge.
const MIN_GAP: Duration = Duration::from_secs(20);
/// Long enough for every pack on a bus to have been asked.
const BUS_RECOVERY: Duration = Duration::from_secs(10);
const ONLY_THIS_PACK: &str = "other packs on the link answer, but this one does not; check its cable and its address";

/// Takes one source's outcomes into the pipeline: it thins readings, stamps events and counts frames and charge.
pub struct Feed {
    pipeline: Arc<Pipeline>,
    component: Arc<Component>,
    rules: FeedRules,
    known_packs: KnownPacks,
    packs: BTreeMap<Name, Box<Track>>,
    requests: Requests,
    recovery: Recovery,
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

impl FeedRules {
    /// The longest time between two readings across which charge is counted.
    fn max_gap(&self) -> Duration {
        (self.interval * 3).max(MIN_GAP).min(self.stale_after)
    }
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
    /// Makes the known packs known to the pipeline too, where they are down until they report.
    pub fn new(pipeline: Arc<Pipeline>, component: Arc<Component>, known_packs: KnownPacks, rules: FeedRules) -> Self {
        let packs = known_packs.packs(pipeline.journal());
        let mut feed = Self {
            frames: component.counter(&FRAMES, None),
            readings: component.counter(&READINGS, None),
            pipeline,
            component,
            rules,
            known_packs,
            packs: BTreeMap::new(),
            requests: Requests::default(),
            recovery: Recovery::None,
        };
        for pack in &packs {
            feed.add_pack(pack);
        }
        feed.known_packs.save(feed.packs.keys(), feed.pipeline.journal());
        feed
    }

    /// Takes one outcome. A request is only noted, so that its reply is kept; sending it is the link's business.
    pub fn take(&mut self, outcome: Outcome, arrival: Arrival) {
        match outcome {
            Outcome::Report(pack, body) => self.report(&pack, body, arrival),
            Outcome::Accepted => {
                self.frames.add(1);
                self.requests.note_frame();
            }
            Outcome::Rejected(rejection) => {
                tracing::debug!("{}: dropped a frame: {}", self.component, rejection.detail);
                self.component.counter(&REJECTED, Some(("reason", rejection.reason.as_str()))).add(1);
            }
            Outcome::Dropped(value) => {
                tracing::debug!("{}: left out a value: {value}", self.component);
                self.component.counter(&DROPPED, Some(("field", value.field))).add(1);
            }
            Outcome::Lost(count) => self.component.counter(&LOST, None).add(count.into()),
            Outcome::Panicked(_) => self.component.counter(&PANICS, None).add(1),
            Outcome::Send(_) => self.note_request(),
            Outcome::GaveUp(_) => {}
        }
    }

    /// Whether what a link gives at `now` may have waited there while the process stood still.
    pub(crate) fn is_catching_up(&self, now: Instant) -> bool {
        self.pipeline.is_catching_up(now)
    }

    /// Takes an outcome of unknown age. A reading would get the wrong time, so it is dropped unless it shows a new fault.
    pub(crate) fn take_stale(&mut self, outcome: Outcome, arrival: Arrival) {
        if let Outcome::Report(pack, Body::Reading(reading)) = &outcome {
            let track = self.packs.get(&pack.id.name);
            if !track.is_some_and(|track| track.downsampler.is_new_fault(reading)) {
                self.component.counter(&REJECTED, Some(("reason", "stale"))).add(1);
                return;
            }
        }
        self.take(outcome, arrival);
    }

    /// Notes that a reading was asked for, so that each pack's next one is kept.
    pub(crate) fn note_request(&mut self) {
        self.requests.note_request();
    }

    /// Notes that no pack has had the chance to answer so far.
    pub(crate) fn excuse_silence(&self) {
        for track in self.packs.values() {
            self.pipeline.excuse_silence(&track.pack.id);
        }
    }

    /// Records that the link failed, or that it still fails for another reason.
    pub fn link_down(&mut self, reason: &str, arrival: Arrival) {
        self.component.failed(reason);
        self.interrupt();
        self.recovery = Recovery::Awaited;
        self.set_down(reason, arrival, |_| true);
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
        for track in self.packs.values() {
            self.pipeline.end_of_input(&track.pack.id, arrival.wall, self.rules.clock);
        }
    }

    fn add_pack(&mut self, pack: &Arc<Pack>) {
        let FeedRules { stale_after, chemistry, counts_totals, .. } = self.rules;
        let source = self.known_packs.source().name.clone();
        self.pipeline.add_pack(pack.clone(), source, PackOptions { stale_after, chemistry, counts_totals });
        let track = self.packs.entry(pack.id.name.clone()).or_insert_with(|| Box::new(Track::new(pack.clone())));
        track.pack = pack.clone();
    }

    /// A pack on a shared bus replaces the stand-in that has the source's id, and a lone pack those of a bus.
    fn add_reporting_pack(&mut self, pack: &Arc<Pack>) {
        let source = self.known_packs.source();
        let is_lone = pack.id == *source;
        for (_, replaced) in self.packs.extract_if(.., |name, _| (*name == source.name) != is_lone) {
            self.pipeline.remove_pack(&replaced.pack.id);
        }
        self.add_pack(pack);
        self.known_packs.save(self.packs.keys(), self.pipeline.journal());
        self.known_packs.confirm(pack, self.pipeline.journal());
    }

    fn report(&mut self, pack: &Arc<Pack>, body: Body, arrival: Arrival) {
        if !self.packs.get(&pack.id.name).is_some_and(|track| Arc::ptr_eq(&track.pack, pack)) {
            self.add_reporting_pack(pack);
        }
        if let Body::Info(info) = &body
            && let Some(notice) = info.extra.get(extra::NOTICE)
        {
            tracing::warn!("{}: {}", self.component, notice.to_string().replace(char::is_control, " "));
        }
        let clock = self.rules.clock;
        let Body::Reading(reading) = &body else {
            self.pipeline.publish(Event::new(arrival.wall, pack.clone(), body), arrival.monotonic, clock);
            return;
        };
        let Some(track) = self.packs.get_mut(&pack.id.name) else { return };
        if let Some(event) = track.change_link(LinkState::Up, None, arrival.wall) {
            self.component.working();
            self.pipeline.publish(event, arrival.monotonic, clock);
        }

        let mut thinned_at = None;
        if let Some(now) = arrival.monotonic {
            if self.rules.counts_totals {
                track.integrator.add(reading, now, self.rules.max_gap());
            }
            if !track.downsampler.passes(reading, now, self.rules.interval, self.requests) {
                thinned_at = Some(now);
            }
        }
        let event = Event::new(track.stamper.stamp(arrival.wall), pack.clone(), body);
        let is_stored = match thinned_at {
            Some(now) => self.pipeline.observe(event, now, clock),
            None => {
                track.save_totals(&self.pipeline);
                self.pipeline.publish(event, arrival.monotonic, clock);
                true
            }
        };
        self.readings.add(is_stored.into());
        self.review_recovery(arrival);
    }

    /// Once the link works again, its failure no longer explains why a pack on the same bus stays silent.
    fn review_recovery(&mut self, arrival: Arrival) {
        let Some(now) = arrival.monotonic else { return };
        match self.recovery {
            Recovery::Awaited => self.recovery = Recovery::Since(now),
            Recovery::Since(since) if now.saturating_duration_since(since) >= BUS_RECOVERY => {
                self.recovery = Recovery::None;
                self.set_down(ONLY_THIS_PACK, arrival, Track::is_down);
            }
            Recovery::Since(_) | Recovery::None => {}
        }
    }

    fn set_down(&mut self, reason: &str, arrival: Arrival, is_chosen: impl Fn(&Track) -> bool) {
        for track in self.packs.values_mut().filter(|track| is_chosen(track)) {
            if let Some(event) = track.change_link(LinkState::Down, Some(reason), arrival.wall) {
                self.pipeline.publish(event, arrival.monotonic, self.rules.clock);
            }
        }
    }
}

/// Where the link stands after its last failure.
#[derive(Clone, Copy)]
enum Recovery {
    None,
    Awaited,
    /// Readings have come again since then.
    Since(Instant),
}

/// What a feed remembers of one pack.
struct Track {
    pack: Arc<Pack>,
    link: Option<LinkChange>,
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

    fn is_down(&self) -> bool {
        self.link.as_ref().is_some_and(|link| link.state == LinkState::Down)
    }

    /// The event to publish, unless the state and the reason are those of the last one.
    fn change_link(&mut self, state: LinkState, reason: Option<&str>, time: Timestamp) -> Option<Event> {
        if self.link.as_ref().is_some_and(|link| link.state == state && link.reason.as_deref() == reason) {
            return None;
        }
        let change = LinkChange { state, reason: reason.map(str::to_owned) };
        self.link = Some(change.clone());
        Some(Event::new(time, self.pack.clone(), Body::Link(change)))
    }

    fn save_totals(&mut self, pipeline: &Pipeline) {
        if let Some(counted) = self.integrator.take() {
            pipeline.add_totals(&self.pack.id, counted);
        }
    }
}
