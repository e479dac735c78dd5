//! The tables under `[sinks]`: how each is read, checked and started.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use packwatch_config::{ConfigError, Table, nearest};
use packwatch_fleet::NatsSink;
use packwatch_journal::JournalConfig;
use packwatch_live::Component;
use packwatch_model::Pack;
use packwatch_pipeline::Pipeline;
use packwatch_sinks::influx::InfluxSink;
use packwatch_sinks::mqtt::MqttSink;
use packwatch_sinks::notify::{NotifySink, Service};
use packwatch_sinks::parquet::{ParquetConfig, ParquetSink};
use packwatch_sinks::s3::{S3Sink, marker_folder};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::effective::EffectiveValues;
use super::global::GlobalConfig;

const TYPES: [&str; 8] = ["parquet", "influxdb", "webhook", "ntfy", "alertmanager", "mqtt", "nats", "s3"];
/// The one sink that runs unless it is turned off.
const DEFAULT_SINK: &str = "parquet";

/// A sink that is ready to run.
pub(crate) struct Sink {
    kind: Kind,
    /// All that it was made from, so that a reload can tell whether it changed.
    definition: serde_json::Value,
}

enum Kind {
    Parquet(Box<ParquetSink>),
    Influx(Box<InfluxSink>),
    Notify(Box<NotifySink>),
    Mqtt(Box<MqttSink>),
    Nats(Box<NatsSink>),
    S3(Box<S3Sink>),
}

/// The keys that every sink has.
#[derive(Serialize, Deserialize)]
struct Common {
    r#type: Option<String>,
    enabled: Option<bool>,
}

/// What a sink must know of the rest of the configuration.
struct Surroundings<'a> {
    global: &'a GlobalConfig,
    journal: &'a JournalConfig,
    /// Where finished Parquet files are, for the sinks that upload them.
    parquet_root: Option<PathBuf>,
    /// Where those sinks mark what they have uploaded, so that retention spares the rest.
    upload_markers: Vec<PathBuf>,
}

pub(crate) fn read_all(
    tables: Table,
    global: &GlobalConfig,
    journal: &JournalConfig,
    effective: &mut EffectiveValues,
) -> Result<BTreeMap<String, Arc<Sink>>, ConfigError> {
    let enabled = enabled_tables(tables, effective)?;
    let mut around = Surroundings { global, journal, parquet_root: None, upload_markers: Vec::new() };
    for (id, type_name, table) in &enabled {
        match type_name.as_str() {
            "parquet" if around.parquet_root.is_some() => {
                return Err(table.error(&[], "there is another Parquet sink; keep one"));
            }
            "parquet" => around.parquet_root = Some(table.read::<ParquetConfig>()?.root(&global.data_dir())),
            "s3" => around.upload_markers.push(marker_folder(&global.data_dir(), id)),
            _ => {}
        }
    }
    let sink = |(id, type_name, table): (String, String, Table)| {
        let kind = Kind::read(&id, &type_name, &table, &around, effective)?;
        let files =
            matches!(type_name.as_str(), "parquet" | "s3").then_some((&around.parquet_root, &around.upload_markers));
        let definition =
            serde_json::to_value((type_name, table.read::<serde_json::Value>()?, files)).unwrap_or_default();
        Ok((id, Arc::new(Sink { kind, definition })))
    };
    enabled.into_iter().map(sink).collect()
}

/// The id, the type and the remaining keys of each sink that is to run.
fn enabled_tables(tables: Table, effective: &mut EffectiveValues) -> Result<Vec<(String, String, Table)>, ConfigError> {
    let default_table = tables.empty_table(DEFAULT_SINK);
    let mut tables = tables.into_tables()?;
    let has_default_type =
        |table: &Table| table.peek("type").is_some_and(|kind| kind.eq_ignore_ascii_case(DEFAULT_SINK));
    if !tables.values().any(has_default_type) {
        tables.entry(DEFAULT_SINK.to_owned()).or_insert(default_table);
    }

    let mut enabled = Vec::new();
    for (id, mut table) in tables {
        let common_table = table.take_keys(&["type", "enabled"]);
        let mut common: Common = common_table.read()?;
        let type_name = common.r#type.get_or_insert_with(|| id.clone()).to_lowercase();
        if *common.enabled.get_or_insert(true) {
            enabled.push((id, type_name, table));
        }
        effective.add(&common_table, &common);
    }
    Ok(enabled)
}

fn no_such_type(typed: &str) -> String {
    if typed == "prometheus" {
        return "metrics are always served at /metrics, and need no sink; remove this table".to_owned();
    }
    let guess = nearest(typed, TYPES).unwrap_or_default();
    format!("there is no sink type {typed:?}; the nearest is `{guess}`. Set `type` to one of: {}", TYPES.join(", "))
}

impl Kind {
    fn read(
        id: &str,
        type_name: &str,
        table: &Table,
        around: &Surroundings,
        effective: &mut EffectiveValues,
    ) -> Result<Self, ConfigError> {
        let (data_dir, site) = (&around.global.data_dir(), around.global.site.as_ref());
        let mut notify = |service| checked(table, NotifySink::new(service, &effective.read(table)?)).map(Self::Notify);
        match type_name {
            "webhook" => notify(Service::Webhook),
            "ntfy" => notify(Service::Ntfy),
            "alertmanager" => notify(Service::Alertmanager),
            "parquet" => {
                checked(table, ParquetSink::new(&effective.read(table)?, data_dir, around.upload_markers.clone()))
                    .map(Self::Parquet)
            }
            "influxdb" => checked(table, InfluxSink::new(&effective.read(table)?, data_dir)).map(Self::Influx),
            "mqtt" => checked(table, MqttSink::new(&effective.read(table)?, site)).map(Self::Mqtt),
            "nats" => {
                let (site, sync_interval) = (around.global.site.as_deref(), around.journal.sync_interval.0);
                checked(table, NatsSink::new(&effective.read(table)?, site, sync_interval)).map(Self::Nats)
            }
            "s3" => {
                let no_files = || table.error(&[], "it uploads Parquet files, but that sink is off; turn it on");
                let root = around.parquet_root.as_ref().ok_or_else(no_files)?;
                checked(table, S3Sink::new(&effective.read(table)?, id, data_dir, root)).map(Self::S3)
            }
            unknown => Err(table.error(&[], no_such_type(unknown))),
        }
    }
}

fn checked<T>(table: &Table, made: Result<T, impl Display>) -> Result<Box<T>, ConfigError> {
    made.map(Box::new).map_err(|error| table.error(&[], error))
}

impl Sink {
    /// Whether a reload can leave it running.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.definition == other.definition
    }

    /// Whether it sends this collector's events to hubs.
    pub(crate) fn feeds_hubs(&self) -> bool {
        matches!(self.kind, Kind::Nats(_))
    }

    /// Whether it holds a cursor into the journal.
    pub(crate) fn reads_journal(&self) -> bool {
        matches!(self.kind, Kind::Parquet(_) | Kind::Influx(_) | Kind::Notify(_) | Kind::Nats(_))
    }

    pub(crate) async fn run(
        &self,
        pipeline: &Pipeline,
        component: Arc<Component>,
        stop: CancellationToken,
    ) -> anyhow::Result<()> {
        let (journal, live) = (pipeline.journal(), pipeline.live().clone());
        let reader = || journal.reader(component.id(), component.clone());
        match &self.kind {
            Kind::Parquet(sink) => sink.run(reader(), component, stop).await?,
            Kind::Influx(sink) => sink.run(reader(), component, stop).await?,
            Kind::Notify(sink) => {
                sink.run(journal.alarm_reader(component.id(), component.clone()), live, component, stop).await
            }
            Kind::Nats(sink) => sink.run(reader(), live, component, stop).await?,
            Kind::S3(sink) => sink.run(component, stop).await?,
            Kind::Mqtt(sink) => sink.run(live, component, stop).await,
        }
        Ok(())
    }

    /// Makes one attempt to upload the files that were finished at exit, if it is a sink that uploads.
    pub(crate) async fn upload_last_files(&self, component: &Component) {
        if let Kind::S3(sink) = &self.kind {
            sink.flush(component).await;
        }
    }

    /// Sends a test notification from `collector`, if it is a sink that notifies.
    pub(crate) async fn send_test(&self, collector: Arc<Pack>) -> Option<Result<(), String>> {
        match &self.kind {
            Kind::Notify(sink) => Some(sink.send_test(collector).await.map_err(|error| error.to_string())),
            _ => None,
        }
    }
}
