//! The receiving end: a source that takes the events of many sites.

mod alarms;
mod marks;
mod pack;
mod partition;
mod site;
mod sites;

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

use self::partition::{Partition, consumer_name};
use crate::connection::{Connection, Connector, NatsError, backoff};
use crate::stream::{StreamSettings, ensure_stream};
use crate::subject::PARTITIONS;
use crate::{ConfigError, HubConfig};

static PARTITIONS_HELD: Metric =
    Metric::gauge("packwatch_hub_partitions", "Partitions of the stream that this hub consumes.");
static WAITING: Metric =
    Metric::gauge("packwatch_hub_waiting_messages", "Messages that wait in the stream for this hub.");
static SITES: Metric = Metric::gauge("packwatch_hub_sites", "Sites that this hub knows, silent ones included.");

/// When a hub that cannot hear its sites raises one alarm, in place of one per site.
const CUT_OFF_AFTER: Duration = Duration::from_secs(60);
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// A source whose link is a NATS URL.
pub struct Hub {
    connector: Connector,
    config: HubConfig,
    own_site: Option<Name>,
    data_dir: PathBuf,
}

/// What the partitions of a running hub share.
struct Context<'a> {
    config: &'a HubConfig,
    own_site: Option<&'a Name>,
    pipeline: &'a Pipeline,
    component: &'a Component,
    quarantine: Quarantine,
    progress: parking_lot::Mutex<[Progress; PARTITIONS as usize]>,
}

/// How one partition is doing.
#[derive(Clone, Copy, Default)]
struct Progress {
    is_held: bool,
    failing_since: Option<Instant>,
    waiting_messages: u64,
    sites: usize,
}

impl Hub {
    /// Checks the configuration and reads its secrets. `own_site` is the name that no remote site may have.
    pub fn new(config: &HubConfig, own_site: Option<&str>, data_dir: &Path) -> Result<Self, ConfigError> {
        if config.takeover_after.0 < Duration::from_secs(10) {
            return Err(ConfigError::Range { key: "takeover_after", range: "10s or more" });
        }
        if config.replicas.is_some_and(|replicas| !(1..=5).contains(&replicas)) {
            return Err(ConfigError::Range { key: "replicas", range: "1 to 5" });
        }
        let own_site = own_site.map(Name::new);
        Ok(Self { connector: config.connector()?, config: config.clone(), own_site, data_dir: data_dir.into() })
    }

    /// Receives until `cancel` fires. Every failure is retried here.
    pub async fn run(
        &self,
        pipeline: &Pipeline,
        component: Arc<Component>,
        cancel: CancellationToken,
    ) -> Result<(), Infallible> {
        let context = Context {
            config: &self.config,
            own_site: self.own_site.as_ref(),
            pipeline,
            component: &component,
            quarantine: Quarantine::new(&self.data_dir, component.id(), "jsonl"),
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
        loop {
            match self.join(context).await {
                Ok((connection, stream)) => {
                    backoff.reset();
                    let consumers =
                        partitions.iter_mut().map(|partition| Box::pin(partition.consume(&connection, &stream)));
                    // A partition ends only if the stream is gone.
                    connection.closed.run_until_cancelled(futures::future::select_all(consumers)).await;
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

    /// Connects, and gives up the partitions that this hub held under another share.
    async fn join(&self, context: &Context<'_>) -> Result<(Connection, Stream), NatsError> {
        let connection = self.connector.connect().await?;
        let settings = StreamSettings { replicas: self.config.replicas, max_size: self.config.max_size };
        let stream = ensure_stream(&connection, &self.config.stream, settings).await?;
        let existing: Vec<String> =
            stream.consumer_names().try_collect().await.map_err(|cause| connection.failure("list consumers", cause))?;
        let others = (0..PARTITIONS).filter(|number| !self.config.share.contains(*number));
        for name in others.map(|number| consumer_name(context, number)).filter(|name| existing.contains(name)) {
            stream.delete_consumer(&name).await.map_err(|cause| connection.failure("give up a partition", cause))?;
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
