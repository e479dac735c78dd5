//! The receiving end: a source that takes the events of many sites.

mod alarms;
mod marks;
mod pack;
mod partition;
mod rename;
mod shares;
mod site;
mod sites;
mod state;
mod successors;

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::Stream;
use futures::TryStreamExt;
use packwatch_live::{Component, Metric};
use packwatch_model::alarm_names::HUB_CUT_OFF;
use packwatch_model::{Name, Severity};
use packwatch_pipeline::Pipeline;
use packwatch_sinks::quarantine::Quarantine;
use tokio_util::sync::CancellationToken;

use self::partition::{Partition, consumer_name, consumer_prefix};
pub use self::rename::SavedSite;
use self::successors::Successors;
use crate::connection::{Connection, Connector, NatsError, backoff};
use crate::stream::{StreamSettings, ensure_stream};
use crate::subject::PARTITIONS;
use crate::{ConfigError, HubConfig};

static PARTITIONS_HELD: Metric =
    Metric::gauge("packwatch_hub_partitions", "Partitions of the stream that this hub consumes.");
static WAITING: Metric =
    Metric::gauge("packwatch_hub_waiting_messages", "Messages that wait in the stream for this hub.");
static SITES: Metric = Metric::gauge("packwatch_hub_sites", "Sites that this hub knows, silent ones included.");
static CLOCK_SKEW: Metric =
    Metric::gauge("packwatch_hub_clock_skew_seconds", "How far the clock of any site is from the hub's at most.");

/// When a hub that cannot hear its sites raises one alarm, in place of one per site.
const CUT_OFF_AFTER: Duration = Duration::from_secs(60);
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// A source whose link is a NATS URL.
pub struct Hub {
    connector: Connector,
    config: HubConfig,
    own_site: Option<Name>,
    data_dir: PathBuf,
    hub_ids: Vec<String>,
}

/// What the partitions of a running hub share.
struct Context<'a> {
    config: &'a HubConfig,
    own_site: Option<&'a Name>,
    pipeline: &'a Pipeline,
    component: &'a Component,
    quarantine: Quarantine,
    successors: parking_lot::Mutex<Successors>,
    progress: parking_lot::Mutex<[Progress; PARTITIONS as usize]>,
}

/// How one partition is doing.
#[derive(Clone, Copy, Default)]
struct Progress {
    is_held: bool,
    failing_since: Option<Instant>,
    waiting_messages: u64,
    sites: usize,
    largest_skew_s: u64,
}

impl Hub {
    /// Checks the configuration and reads its secrets. `own_site` is the name that no remote site may have, and
    /// `hub_ids` are the ids of all the configuration's hubs.
    pub fn new(
        config: &HubConfig,
        own_site: Option<&str>,
        data_dir: &Path,
        hub_ids: &[String],
    ) -> Result<Self, ConfigError> {
        if config.takeover_after.0 < Duration::from_secs(10) {
            return Err(ConfigError::Range { key: "takeover_after", range: "10s or more" });
        }
        if config.replicas.is_some_and(|replicas| !(1..=5).contains(&replicas)) {
            return Err(ConfigError::Range { key: "replicas", range: "1 to 5" });
        }
        let own_site = own_site.map(Name::new);
        Ok(Self {
            connector: config.connector()?,
            config: config.clone(),
            own_site,
            data_dir: data_dir.into(),
            hub_ids: hub_ids.to_vec(),
        })
    }

    /// Receives until `cancel` fires. Every failure is retried here.
    pub async fn run(
        &self,
        pipeline: &Pipeline,
        component: Arc<Component>,
        cancel: CancellationToken,
    ) -> Result<(), Infallible> {
        state::adopt_renamed(pipeline.journal(), component.id(), &self.hub_ids);
        let context = Context {
            config: &self.config,
            own_site: self.own_site.as_ref(),
            pipeline,
            component: &component,
            quarantine: Quarantine::new(&self.data_dir, component.id(), "jsonl"),
            successors: parking_lot::Mutex::default(),
            progress: parking_lot::Mutex::default(),
        };
        cancel.run_until_cancelled(futures::future::join(self.receive(&context), context.report())).await;
        Ok(())
    }

    async fn receive(&self, context: &Context<'_>) {
        let mut partitions = Vec::new();
        for number in 0..PARTITIONS {
            let mut partition = Partition::restore(number, context);
            if self.config.share.contains(number) { partitions.push(partition) } else { partition.hand_over() }
        }
        let mut backoff = backoff();
        let mut has_joined = false;
        loop {
            match self.join(context, has_joined).await {
                Ok((connection, stream)) => {
                    has_joined = true;
                    backoff.reset();
                    let consumers =
                        partitions.iter_mut().map(|partition| Box::pin(partition.consume(&connection, &stream)));
                    // A partition ends only if the stream is gone.
                    let consuming = futures::future::select_all(consumers);
                    let watching = Box::pin(shares::watch(context, &stream));
                    connection.closed.run_until_cancelled(futures::future::select(consuming, watching)).await;
                }
                Err(error) => {
                    context.component.failed(error);
                    for partition in &partitions {
                        partition.note_failure();
                    }
                }
            }
            tokio::time::sleep(backoff.next_delay()).await;
        }
    }

    /// Connects, and the first time frees the partitions that this hub held in an earlier run or under another share.
    ///
    /// The consumers of a running clone look the same. That one then claims its own share again, or stands by.
    async fn join(&self, context: &Context<'_>, has_joined: bool) -> Result<(Connection, Stream), NatsError> {
        let connection = self.connector.connect().await?;
        let settings = StreamSettings { replicas: self.config.replicas, max_size: self.config.max_size };
        let stream = ensure_stream(&connection, &self.config.stream, settings).await?;
        if has_joined {
            return Ok((connection, stream));
        }
        let existing: Vec<String> =
            stream.consumer_names().try_collect().await.map_err(|cause| connection.failure("list consumers", cause))?;
        let share = (0..PARTITIONS).filter(|number| self.config.share.contains(*number));
        let wanted: Vec<_> = share.map(|number| consumer_name(context, number)).collect();
        let prefix = consumer_prefix(context);
        for name in existing.iter().filter(|name| name.starts_with(&prefix) && !wanted.contains(name)) {
            stream.delete_consumer(name).await.map_err(|cause| connection.failure("give up a partition", cause))?;
        }
        Ok((connection, stream))
    }
}

impl Context<'_> {
    /// Sums up the partitions as the health of the source.
    async fn report(&self) {
        loop {
            tokio::time::sleep(REPORT_INTERVAL).await;
            let progress = *self.progress.lock();
            let set = |metric, of: fn(&Progress) -> f64| {
                self.component.gauge(metric, None).set(progress.iter().map(of).sum())
            };
            set(&PARTITIONS_HELD, |partition| f64::from(partition.is_held));
            set(&WAITING, |partition| partition.waiting_messages as f64);
            set(&SITES, |partition| partition.sites as f64);
            let largest_skew_s = progress.iter().map(|partition| partition.largest_skew_s).max().unwrap_or_default();
            self.component.gauge(&CLOCK_SKEW, None).set(largest_skew_s as f64);
            match progress.iter().filter_map(|partition| partition.failing_since).min() {
                None => {
                    self.component.working();
                    self.component.clear(HUB_CUT_OFF);
                }
                Some(since) if since.elapsed() > CUT_OFF_AFTER => {
                    let cause = self.component.status().last_error.map(|(_, error)| error).unwrap_or_default();
                    self.component.raise(
                        HUB_CUT_OFF,
                        Severity::Critical,
                        format!("no alarm of a site can arrive: {cause}"),
                    );
                }
                Some(_) => {}
            }
        }
    }
}
