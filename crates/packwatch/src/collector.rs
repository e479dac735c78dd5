//! A running collector: starts the components, keeps them in step with the configuration, and stops them in order.

use std::collections::BTreeMap;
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
use packwatch_sinks::prometheus::Exporter;
use packwatch_web::{HttpConfig, Server};
use sd_notify::NotifyState;
use tokio::time::{MissedTickBehavior, timeout};

use crate::configuration::{Basics, Configuration};
use crate::failure::Failure;
use crate::service::{Request, Signals, notify};
use crate::sinks::Sink;
use crate::sources::Input;
use crate::task::{OnFailure, Task};

const TICK: Duration = Duration::from_secs(1);
/// Sources start this far apart, all within one tick, so that a large fleet does not poll in one burst each second.
const STAGGER: Duration = Duration::from_millis(1);
/// At exit, how long a sink may go without delivering anything. What it has not delivered stays in the journal.
const SINK_PATIENCE: Duration = Duration::from_secs(5);
/// How long sinks, and then uploads, get after a signal. Together that is within systemd's 90 s.
const SINK_LIMIT_AFTER_SIGNAL: Duration = Duration::from_secs(20);

pub(crate) struct Collector {
    pub(crate) address: std::net::SocketAddr,
    pipeline: Arc<Pipeline>,
    links: Links,
    signals: Signals,
    /// What a reload cannot change.
    fixed: (Basics, HttpConfig, JournalConfig),
    sources: BTreeMap<String, (Arc<Input>, Task)>,
    sinks: BTreeMap<String, (Arc<Sink>, Task)>,
    services: Vec<Task>,
}

impl Collector {
    pub(crate) async fn start(configuration: Configuration) -> Result<Self, Failure> {
        let Configuration { basics, http, journal: journal_config, alarms, .. } = &configuration;
        let (live, signals) = (Arc::new(Live::default()), Signals::listen()?);
        let journal = Journal::open(&basics.data_dir(), journal_config, live.clone())?;
        let server = Server::bind(http).await?;
        let pipeline = Arc::new(Pipeline::new(live, journal, alarms, basics.site.clone()).map_err(Failure::usage)?);
        let mut collector = Self {
            address: server.local_addr(),
            pipeline: pipeline.clone(),
            links: Links::default(),
            signals,
            fixed: (basics.clone(), http.clone(), journal_config.clone()),
            sources: BTreeMap::new(),
            sinks: BTreeMap::new(),
            services: Vec::new(),
        };
        collector.apply(configuration).await;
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
            let only_replays = !self.sources.is_empty() && self.sources.values().all(|(input, _)| input.is_replay());
            let replays_end = async { join_all(self.sources.values().map(|(_, task)| task.ended())).await };
            let request = tokio::select! {
                request = self.signals.next() => request,
                () = &mut time_is_up => Request::Stop,
                _ = replays_end, if only_replays => break true,
            };
            match request {
                Request::Stop => break false,
                Request::Reload => self.reload(&reload).await,
            }
        };
        let failed_replay = self.sources.values().find(|(_, task)| replayed && task.component.status().failing);
        let failed_replay = failed_replay.map(|(_, task)| task.component.to_string());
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
        let (basics, http, journal) = &self.fixed;
        match reload() {
            Err(error) => tracing::error!("not reloaded, and running as before: {error}"),
            Ok(new) if new.basics != *basics => {
                tracing::error!(
                    "not reloaded, and running as before: `data_dir`, `plugin_dir` and `site` need a restart"
                );
            }
            Ok(new) => {
                if (&new.http, &new.journal) != (http, journal) {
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
        if let Err(error) = self.pipeline.set_alarms(&new.alarms) {
            tracing::error!("the alarm rules stay as they were: {error}");
        }
        // Sinks come first, so that their cursors hold the first event.
        self.apply_sinks(new.sinks, new.other_sinks).await;
        self.pipeline.set_banks(new.banks);
        self.apply_sources(new.sources).await;
    }

    async fn apply_sinks(&mut self, new: BTreeMap<String, Arc<Sink>>, others: OtherSinks) {
        // A sink that fails is renewed too, since the remedy may have been a new token in the same file.
        let outdated = self.sinks.extract_if(.., |id, (sink, task)| {
            task.component.status().failing || !new.get(id).is_some_and(|new| new.same_as(sink))
        });
        Task::stop_all(outdated.map(|(_, (_, task))| task)).await;
        self.pipeline
            .journal()
            .keep_for(new.iter().filter(|(_, sink)| sink.reads_journal()).map(|(id, _)| id.as_str()), others);
        for (id, sink) in new {
            let component = self.pipeline.live().component(Role::Sink, &id);
            self.sinks.entry(id).or_insert_with(|| {
                let context = (sink.clone(), self.pipeline.clone());
                let task = Task::spawn(
                    component,
                    OnFailure::Restart,
                    context,
                    |(sink, pipeline), component, stop| async move { sink.run(&pipeline, component, stop).await },
                );
                (sink, task)
            });
        }
    }

    async fn apply_sources(&mut self, new: BTreeMap<String, Arc<Input>>) {
        // Like a sink, a hub that fails is renewed for the sake of its credentials.
        let outdated = self.sources.extract_if(.., |id, (input, task)| {
            (input.battery().is_none() && task.component.status().failing)
                || !new.get(id).is_some_and(|new| new.same_as(input))
        });
        let (ids, tasks): (Vec<_>, Vec<_>) = outdated.map(|(id, (_, task))| (id, task)).unzip();
        Task::stop_all(tasks).await;
        for state in
            self.pipeline.live().packs().iter().filter(|state| ids.iter().any(|id| state.source == id.as_str()))
        {
            let source = new.get(state.source.as_str()).and_then(|input| input.battery());
            let expected = source.map(|source| source.known_packs().packs(self.pipeline.journal())).unwrap_or_default();
            if !expected.iter().any(|pack| pack.id == state.pack.id) {
                self.pipeline.remove_pack(&state.pack.id);
            }
        }
        if new.is_empty() {
            tracing::warn!("no source is configured; `packwatch scan` finds batteries and prints their tables");
        }
        let stagger = STAGGER.min(TICK.div_f64(new.len().max(1) as f64));
        for ((id, input), position) in new.into_iter().zip(0..) {
            let component = self.pipeline.live().component(Role::Source, &id);
            self.sources.entry(id).or_insert_with(|| {
                let on_failure = if input.is_replay() { OnFailure::End } else { OnFailure::Restart };
                let context = (input.clone(), self.links.clone(), self.pipeline.clone(), stagger * position);
                let task = Task::spawn(
                    component,
                    on_failure,
                    context,
                    |(input, links, pipeline, delay), component, stop| async move {
                        tokio::time::sleep(delay).await;
                        input.run(&links, &pipeline, component, stop).await
                    },
                );
                (input, task)
            });
        }
    }

    /// Stops from left to right, so that each component passes on what it holds. Returns the sinks that could not.
    async fn stop(mut self, drain_fully: bool) -> Vec<String> {
        notify(&[NotifyState::Stopping]);
        Task::stop_all(self.sources.into_values().map(|(_, task)| task)).await;
        Task::stop_all(self.services).await;
        self.pipeline.journal().seal();

        let durable: Vec<_> =
            self.sinks.values().filter(|(sink, _)| sink.reads_journal()).map(|(_, task)| task).collect();
        let limit = if drain_fully { Duration::MAX } else { SINK_LIMIT_AFTER_SIGNAL };
        tokio::select! {
            _ = timeout(limit, join_all(durable.iter().map(|task| drain(task)))) => {}
            () = self.signals.insisted() => {}
        }
        let undelivered: Vec<_> =
            durable.iter().filter(|task| !task.has_ended()).map(|task| task.component.to_string()).collect();
        undelivered.iter().for_each(|sink| tracing::warn!("{sink}: what it has not delivered stays in the journal"));

        let (sinks, tasks): (Vec<_>, Vec<_>) =
            self.sinks.into_values().map(|(sink, task)| ((sink, task.component.clone()), task)).unzip();
        tokio::join!(Task::stop_all(tasks), self.links.close());
        let uploads = join_all(sinks.iter().map(|(sink, component)| sink.upload_last_files(component)));
        tokio::select! {
            _ = timeout(limit, uploads) => {}
            () = self.signals.insisted() => {}
        }
        self.pipeline.journal().close().await;
        tracing::info!("stopped");
        undelivered
    }
}

/// Waits for a sink to deliver all that the sealed journal holds, unless it is failing and gets nowhere.
async fn drain(task: &Task) {
    let mut backlog = task.component.status().backlog.map(|backlog| backlog.events);
    while timeout(SINK_PATIENCE, task.ended()).await.is_err() {
        let status = task.component.status();
        let now = status.backlog.map(|backlog| backlog.events);
        if status.failing && std::mem::replace(&mut backlog, now) <= now {
            return;
        }
    }
}

fn serve(server: Server, live: &Arc<Live>) -> Task {
    let context = (Arc::new(server), Arc::new(Exporter::new(live.clone())), live.clone());
    Task::spawn(
        live.component(Role::Core, "http"),
        OnFailure::Restart,
        context,
        |(server, exporter, live), _, stop| async move {
            server.run(live, Arc::new(move || exporter.render()), stop).await;
            Ok(())
        },
    )
}

/// Ticks the pipeline. The watchdog is fed from here, so that systemd restarts a collector whose pipeline is stuck.
fn keep_time(pipeline: Arc<Pipeline>) -> Task {
    Task::spawn(
        pipeline.live().component(Role::Core, "pipeline"),
        OnFailure::Restart,
        pipeline,
        |pipeline, _, stop| async move {
            let mut ticks = tokio::time::interval(TICK);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            while stop.run_until_cancelled(ticks.tick()).await.is_some() {
                pipeline.tick(Instant::now(), Timestamp::now(), Clock::Own);
                notify(&[NotifyState::Watchdog]);
            }
            Ok(())
        },
    )
}
