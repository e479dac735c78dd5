//! A running collector: starts the components, keeps them in step with the configuration, and stops them in order.

mod requests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use futures::future::join_all;
use packwatch_config::ConfigError;
use packwatch_journal::{Journal, JournalConfig, OtherSinks};
use packwatch_link::Links;
use packwatch_live::{Live, Role};
use packwatch_model::Timestamp;
use packwatch_pipeline::{Clock, Pipeline};
use packwatch_sinks::RunContext;
use packwatch_sinks::prometheus::Exporter;
use packwatch_web::{HttpConfig, Server};
use sd_notify::NotifyState;
use tokio::time::{MissedTickBehavior, timeout};

use crate::configuration::{Configuration, GlobalConfig, Output};
use crate::control;
use crate::failure::Failure;
use crate::history::History;
use crate::service::{Request, Signals, notify};
use crate::sources::Input;
use crate::task::{OnFailure, Task};

const TICK: Duration = Duration::from_secs(1);
/// Sources start this far apart, all within one tick, so that a large fleet does not poll in one burst each second.
const STAGGER: Duration = Duration::from_millis(1);
/// At exit, how long a sink may go without delivering anything. What it has not delivered stays in the journal.
const SINK_STALL_TIMEOUT: Duration = Duration::from_secs(5);
/// How long sinks, and then uploads, get after a signal. Together that is within systemd's 90 s.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) struct Collector {
    pub(crate) address: std::net::SocketAddr,
    pipeline: Arc<Pipeline>,
    history: Arc<History>,
    links: Links,
    signals: Signals,
    control: control::Server,
    fixed: FixedConfig,
    sources: BTreeMap<String, Running<Input>>,
    sinks: BTreeMap<String, Running<Output>>,
    services: Vec<Task>,
}

/// What a reload cannot change.
struct FixedConfig {
    global: GlobalConfig,
    http: HttpConfig,
    journal: JournalConfig,
}

/// A source or a sink, and the task that runs it.
struct Running<T> {
    configured: Arc<T>,
    task: Task,
}

impl Collector {
    pub(crate) async fn start(configuration: Configuration) -> Result<Self, Failure> {
        let Configuration { global, http, journal: journal_config, alarms, .. } = &configuration;
        let live = Arc::new(Live::default());
        let signals = Signals::listen()?;
        let journal = Journal::open(&global.data_dir(), journal_config, live.clone())?;
        let server = Server::bind(http).await?;
        let pipeline = Arc::new(Pipeline::new(live, journal, alarms, global.site.clone()).map_err(Failure::usage)?);
        let mut collector = Self {
            address: server.local_addr(),
            pipeline: pipeline.clone(),
            history: Arc::new(History::new(pipeline.journal().clone(), &global.data_dir())),
            links: Links::default(),
            signals,
            control: control::Server::start(&global.data_dir()),
            fixed: FixedConfig { global: global.clone(), http: http.clone(), journal: journal_config.clone() },
            sources: BTreeMap::new(),
            sinks: BTreeMap::new(),
            services: Vec::new(),
        };
        collector.apply(configuration).await;
        let server = server.with_past(collector.history.clone());
        collector.services = vec![serve(server, pipeline.live()), keep_time(pipeline)];
        tracing::info!("packwatch {} is running at http://{}/", env!("CARGO_PKG_VERSION"), collector.address);
        notify(&[NotifyState::Ready]);
        Ok(collector)
    }

    /// Runs until a signal, the end of `duration`, or every source is a replay that has ended. SIGHUP calls `reload`.
    pub(crate) async fn run(
        mut self,
        duration: Option<Duration>,
        reload: impl Fn() -> Result<Configuration, ConfigError>,
    ) -> Result<(), Failure> {
        let mut time_is_up = std::pin::pin!(tokio::time::sleep(duration.unwrap_or(Duration::MAX)));
        let replayed = loop {
            let only_replays =
                !self.sources.is_empty() && self.sources.values().all(|source| source.configured.is_replay());
            let replays_end = async { join_all(self.sources.values().map(|source| source.task.ended())).await };
            let request = tokio::select! {
                request = self.signals.next() => request,
                Some((request, call)) = self.control.next() => {
                    self.answer(request, call, &reload).await;
                    continue;
                }
                () = &mut time_is_up => Request::Stop,
                _ = replays_end, if only_replays => break true,
            };
            match request {
                Request::Stop => break false,
                Request::Reload => self.reload(&reload).await,
            }
        };
        let failed_replay = self.sources.values().find(|source| replayed && source.task.is_failing());
        let failed_replay = failed_replay.map(|source| source.task.component.to_string());
        let undelivered = self.stop(replayed).await;
        match (failed_replay, undelivered.first()) {
            (Some(source), _) => Err(anyhow!("{source} could not be replayed to its end").into()),
            (None, Some(sink)) if replayed => {
                Err(anyhow!("{sink} did not get everything; the next run sends the rest").into())
            }
            _ => Ok(()),
        }
    }

    async fn reload(&mut self, reload: impl Fn() -> Result<Configuration, ConfigError>) {
        if let Ok(now) = NotifyState::monotonic_usec_now() {
            notify(&[NotifyState::Reloading, now]);
        }
        match reload() {
            Err(error) => tracing::error!("not reloaded, and running as before: {error}"),
            Ok(new) if new.global != self.fixed.global => {
                tracing::error!(
                    "not reloaded, and running as before: `data_dir`, `plugin_dir` and `site` need a restart"
                );
            }
            Ok(new) => {
                if new.http != self.fixed.http || new.journal != self.fixed.journal {
                    tracing::warn!("the changes to `[http]` or `[journal]` take effect at the next restart");
                }
                self.apply(new).await;
                tracing::info!("reloaded the configuration");
            }
        }
        notify(&[NotifyState::Ready]);
    }

    /// Stops what is gone or changed, starts what is new, and leaves the rest alone.
    async fn apply(&mut self, new: Configuration) {
        for warning in &new.warnings {
            tracing::warn!("{warning}");
        }
        if let Err(error) = self.pipeline.set_alarms(&new.alarms) {
            tracing::error!("the alarm rules stay as they were: {error}");
        }
        self.history.set_parquet_root(new.parquet_root());
        // Sinks come first, so that their cursors hold the first event.
        self.apply_sinks(new.sinks, new.other_sinks).await;
        self.pipeline.set_banks(new.banks);
        self.apply_sources(new.sources).await;
    }

    async fn apply_sinks(&mut self, new: BTreeMap<String, Arc<Output>>, others: OtherSinks) {
        // A sink that fails is renewed too, since the remedy may have been a new token in the same file.
        let outdated = self.sinks.extract_if(.., |id, sink| {
            let is_unchanged = new.get(id).is_some_and(|new| new.same_as(&sink.configured));
            sink.task.is_failing() || !is_unchanged
        });
        Task::stop_all(outdated.map(|(_, sink)| sink.task)).await;
        let durable_ids = new.iter().filter(|(_, output)| output.sink.holds_cursor()).map(|(id, _)| id);
        self.pipeline.journal().keep_for(durable_ids, others);
        for (id, output) in new {
            if !self.sinks.contains_key(&id) {
                let task = self.start_sink(&id, output.clone());
                self.sinks.insert(id, Running { configured: output, task });
            }
        }
    }

    fn start_sink(&self, id: &str, output: Arc<Output>) -> Task {
        let component = self.pipeline.live().component(Role::Sink, id);
        let pipeline = self.pipeline.clone();
        Task::spawn(component, OnFailure::Restart, move |component, stop| async move {
            let context = RunContext { live: pipeline.live().clone(), component };
            output.sink.run(pipeline.journal(), &context, &stop).await;
            Ok(())
        })
    }

    async fn apply_sources(&mut self, new: BTreeMap<String, Arc<Input>>) {
        let stopped_ids = self.stop_outdated_sources(&new, &BTreeSet::new()).await;
        self.remove_orphaned_packs(&stopped_ids, &new);
        if new.is_empty() {
            tracing::warn!("no source is configured; `packwatch scan` finds batteries and prints their tables");
        }
        let stagger = STAGGER.min(TICK.div_f64(new.len().max(1) as f64));
        for ((id, input), position) in new.into_iter().zip(0..) {
            if !self.sources.contains_key(&id) {
                let task = self.start_source(&id, input.clone(), stagger * position);
                self.sources.insert(id, Running { configured: input, task });
            }
        }
    }

    /// Stops the sources that are gone or changed in `new`, and the `paused` ones. Returns their ids.
    async fn stop_outdated_sources(
        &mut self,
        new: &BTreeMap<String, Arc<Input>>,
        paused: &BTreeSet<String>,
    ) -> Vec<String> {
        // Like a sink, a hub that fails is renewed for the sake of its credentials.
        let outdated = self.sources.extract_if(.., |id, source| {
            let is_unchanged = new.get(id).is_some_and(|new| new.same_as(&source.configured));
            (source.configured.is_hub() && source.task.is_failing()) || !is_unchanged || paused.contains(id)
        });
        let (stopped_ids, tasks): (Vec<_>, Vec<_>) = outdated.map(|(id, source)| (id, source.task)).unzip();
        Task::stop_all(tasks).await;
        stopped_ids
    }

    /// Removes the packs of stopped sources, but for those that the `new` source of the same id reads too.
    fn remove_orphaned_packs(&self, stopped_ids: &[String], new: &BTreeMap<String, Arc<Input>>) {
        for state in self.pipeline.live().packs() {
            if !stopped_ids.iter().any(|id| state.source == id.as_str()) {
                continue;
            }
            let source = new.get(state.source.as_str()).and_then(|input| input.battery());
            let expected = source.map(|source| source.known_packs().packs(self.pipeline.journal())).unwrap_or_default();
            if !expected.iter().any(|pack| pack.id == state.pack.id) {
                self.pipeline.remove_pack(&state.pack.id);
            }
        }
    }

    fn start_source(&self, id: &str, input: Arc<Input>, delay: Duration) -> Task {
        let component = self.pipeline.live().component(Role::Source, id);
        let on_failure = if input.is_replay() { OnFailure::End } else { OnFailure::Restart };
        let links = self.links.clone();
        let pipeline = self.pipeline.clone();
        Task::spawn(component, on_failure, move |component, stop| async move {
            tokio::time::sleep(delay).await;
            input.run(&links, &pipeline, component, stop).await
        })
    }

    /// Stops from left to right, so that each component passes on what it holds. Returns the sinks that could not.
    async fn stop(mut self, drain_fully: bool) -> Vec<String> {
        notify(&[NotifyState::Stopping]);
        drop(self.control);
        Task::stop_all(self.sources.into_values().map(|source| source.task)).await;
        Task::stop_all(self.services).await;
        self.pipeline.journal().seal();

        let limit = if drain_fully { Duration::MAX } else { DRAIN_TIMEOUT };
        let durable: Vec<_> = self.sinks.values().filter(|sink| sink.configured.sink.holds_cursor()).collect();
        let drains = join_all(durable.iter().map(|sink| drain(&sink.task)));
        self.signals.unless_insisted(timeout(limit, drains)).await;
        let mut undelivered = Vec::new();
        for sink in durable.iter().filter(|sink| !sink.task.has_ended()) {
            tracing::warn!("{}: what it has not delivered stays in the journal", sink.task.component);
            undelivered.push(sink.task.component.to_string());
        }

        let mut tasks = Vec::new();
        let mut uploads = Vec::new();
        let journal = self.pipeline.journal();
        for Running { configured: output, task } in self.sinks.into_values() {
            let context = RunContext { live: self.pipeline.live().clone(), component: task.component.clone() };
            uploads.push(async move { output.sink.upload_last_files(journal, &context).await });
            tasks.push(task);
        }
        tokio::join!(Task::stop_all(tasks), self.links.close());
        self.signals.unless_insisted(timeout(limit, join_all(uploads))).await;
        journal.close().await;
        tracing::info!("stopped");
        undelivered
    }
}

/// Waits for a sink to deliver all that the sealed journal holds, unless it is failing and gets nowhere.
async fn drain(task: &Task) {
    let backlog = || task.component.status().backlog.map(|backlog| backlog.events);
    let mut before = backlog();
    while timeout(SINK_STALL_TIMEOUT, task.ended()).await.is_err() {
        if task.is_failing() {
            let now = backlog();
            if now >= before {
                return;
            }
            before = now;
        }
    }
}

fn serve(server: Server, live: &Arc<Live>) -> Task {
    let component = live.component(Role::Core, "http");
    let server = Arc::new(server);
    let exporter = Arc::new(Exporter::new(live.clone()));
    let live = live.clone();
    Task::spawn(component, OnFailure::Restart, move |_, stop| async move {
        server.run(live, Arc::new(move || exporter.render()), stop).await;
        Ok(())
    })
}

/// Ticks the pipeline. The watchdog is fed from here, so that systemd restarts a collector whose pipeline is stuck.
fn keep_time(pipeline: Arc<Pipeline>) -> Task {
    let component = pipeline.live().component(Role::Core, "pipeline");
    Task::spawn(component, OnFailure::Restart, move |_, stop| async move {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while stop.run_until_cancelled(ticks.tick()).await.is_some() {
            pipeline.tick(Instant::now(), Timestamp::now(), Clock::Own);
            notify(&[NotifyState::Watchdog]);
        }
        Ok(())
    })
}
