//! Runs the alarm rules over a capture, on the capture's own clock.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_alarms::Engine;
use packwatch_model::{AlarmState, Body, Event, Pack, PackId, Timestamp};
use packwatch_sdk::{Setup, Transport};
use packwatch_source::{Decoder, PackNaming, Playback, Source, SourceConfig};

use crate::capture_file::{self, Sample};
use crate::configuration::Configuration;
use crate::failure::Failure;
use crate::table::printable;

const TICK: Duration = Duration::from_secs(1);
/// A gap of more than a day gets longer ticks, so that one of years takes no longer.
const MAX_TICKS_PER_GAP: u32 = 86_400;

pub(super) fn run(configuration: &Configuration, capture: &Path, source_id: Option<&str>) -> Result<(), Failure> {
    let mut reader = capture_file::open(Some(capture))?;
    let sample = Sample::take(&mut reader);
    let (config, mut decoder) = choose(configuration, source_id, &sample)?;
    let mut trial = Trial {
        engine: Engine::new(&configuration.alarms, Pack::collector(None).into()).map_err(Failure::usage)?,
        config,
        watched: BTreeSet::new(),
        start: Instant::now(),
        start_time: Timestamp::UNIX_EPOCH,
        elapsed: Duration::ZERO,
        next_tick: Duration::ZERO,
        raised: 0,
    };
    let tally = capture_file::play(sample.into_items().chain(reader), &mut decoder, |at, pack, body| {
        trial.observe(at, pack, body)
    })?;
    trial.finish()?;
    tally.conclude(&decoder, &configuration.protocols)
}

/// The named source, or else the first whose protocol fits the capture, or else a nameless one.
fn choose(
    configuration: &Configuration,
    source_id: Option<&str>,
    sample: &Sample,
) -> Result<(SourceConfig, Decoder), Failure> {
    let decoder = |source: &Source| {
        let protocol = source.protocol().cloned().or_else(|| sample.best_fit(&source.protocols))?;
        let setup = Setup { transport: Transport::Capture, ..source.setup.clone() };
        Some(Decoder::new(protocol, setup, source.naming.clone(), source.config.invert_current))
    };
    let sources = configuration.sources.iter().filter(|(id, _)| source_id.is_none_or(|wanted| wanted == *id));
    let mut sources = sources.filter_map(|(_, input)| input.battery());
    let fits = |source: &&Source| source_id.is_some() || decoder(source).is_some_and(|it| sample.count_reports(it) > 0);
    if let Some(chosen) = sources.find(fits).and_then(|source| Some((source.config.clone(), decoder(source)?))) {
        return Ok(chosen);
    }
    if let Some(id) = source_id {
        return Err(Failure::usage(format!("no source {id:?} reads this capture; correct --source")));
    }
    let protocol = sample.best_fit(&configuration.protocols.all());
    let protocol = protocol.ok_or(anyhow::anyhow!("the capture fits no protocol; `packwatch decode` says why"))?;
    let config = SourceConfig::new(&protocol.descriptor().name, packwatch_link::LinkSpec::Replay(Default::default()));
    Ok((config, Decoder::new(protocol, Setup::default(), PackNaming::new("capture"), false)))
}

struct Trial {
    engine: Engine,
    config: SourceConfig,
    watched: BTreeSet<PackId>,
    start: Instant,
    /// The epoch, if the capture has no date.
    start_time: Timestamp,
    elapsed: Duration,
    next_tick: Duration,
    raised: u64,
}

impl Trial {
    fn observe(&mut self, playback: &Playback, pack: Arc<Pack>, body: Body) -> Result<(), Failure> {
        // Without times, readings are taken to have come one interval apart.
        let step = if matches!(body, Body::Reading(_)) { self.config.interval() } else { Duration::ZERO };
        self.elapsed = playback.elapsed().unwrap_or(self.elapsed + step);
        self.start_time =
            playback.wall_time().and_then(|time| time.checked_sub(self.elapsed).ok()).unwrap_or(self.start_time);

        let mut alarms = Vec::new();
        let tick = TICK.max(self.elapsed.saturating_sub(self.next_tick) / MAX_TICKS_PER_GAP);
        while self.next_tick <= self.elapsed {
            self.engine.tick(self.start + self.next_tick, self.time(self.next_tick), &mut alarms);
            self.next_tick += tick;
        }
        let now = self.start + self.elapsed;
        if self.watched.insert(pack.id.clone()) {
            self.engine.watch(pack.clone(), self.config.chemistry, self.config.stale_after(), now);
        }
        self.engine.observe(&Event::new(self.time(self.elapsed), pack, body), now, &mut alarms);
        self.print(&alarms)
    }

    fn finish(&mut self) -> Result<(), Failure> {
        let mut alarms = Vec::new();
        let time = self.time(self.elapsed);
        for id in &self.watched {
            self.engine.end_of_input(id, time, &mut alarms);
        }
        self.print(&alarms)?;
        Ok(writeln!(std::io::stdout(), "alarms raised: {}", self.raised)?)
    }

    fn time(&self, elapsed: Duration) -> Timestamp {
        self.start_time.checked_add(elapsed).unwrap_or(self.start_time)
    }

    fn print(&mut self, alarms: &[Event]) -> Result<(), Failure> {
        for event in alarms {
            let (Body::Alarm(alarm), Some(time)) = (&event.body, event.time) else { continue };
            self.raised += u64::from(alarm.state == AlarmState::Firing);
            let when = if self.start_time == Timestamp::UNIX_EPOCH {
                format!("+{:.1}s", time.as_duration().as_secs_f64())
            } else {
                format!("{time:.3}")
            };
            let state = alarm.state.as_str();
            let severity = alarm.severity.as_str();
            let message = printable(&alarm.message);
            writeln!(std::io::stdout(), "{when}  {state:8}  {severity:8}  {}  {message}", alarm.rule)?;
        }
        Ok(())
    }
}
