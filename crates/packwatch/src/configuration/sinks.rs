//! Reads and checks the tables under `[sinks]`.

mod lookup;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_config::{ConfigError, Table, nearest};
use packwatch_journal::JournalConfig;
use packwatch_sinks::parquet::{self, ParquetConfig};
use packwatch_sinks::{ConfiguredSink, FeedKind, SinkContext, SinkType};
use serde::{Deserialize, Serialize};

use super::effective::EffectiveValues;
use super::global::GlobalConfig;
use crate::features::{self, MissingFeature};

/// A sink that is ready to run.
pub(crate) struct Output {
    pub(crate) sink: ConfiguredSink,
    definition: Definition,
}

/// All that a sink was made from and that a reload can change.
#[derive(PartialEq)]
struct Definition {
    type_name: &'static str,
    table: serde_json::Value,
    /// The Parquet folder and its uploaders, for a sink that writes or uploads those files.
    files: Option<(Option<PathBuf>, Vec<String>)>,
}

impl Output {
    /// Whether a reload can leave it running.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.definition == other.definition
    }

    /// Whether it sends this collector's events to hubs.
    pub(super) fn feeds_hubs(&self) -> bool {
        self.definition.type_name == "nats"
    }
}

/// The keys that every sink has.
#[derive(Serialize, Deserialize)]
struct CommonKeys {
    r#type: Option<String>,
    enabled: Option<bool>,
}

/// The table of a sink that is to run, less the common keys.
struct SinkTable {
    id: String,
    sink_type: &'static SinkType,
    table: Table,
}

impl SinkTable {
    fn writes_files(&self) -> bool {
        self.sink_type.name == parquet::TYPE_NAME
    }

    fn uploads_files(&self) -> bool {
        self.sink_type.feed == FeedKind::ParquetFiles
    }
}

pub(super) fn read_all(
    tables: Table,
    global: &GlobalConfig,
    journal: &JournalConfig,
    effective: &mut EffectiveValues,
) -> Result<BTreeMap<String, Arc<Output>>, ConfigError> {
    let enabled = enabled_tables(tables, effective)?;
    let parquet_root = parquet_root(&enabled, &global.data_dir())?;
    let uploader_ids: Vec<_> = enabled.iter().filter(|it| it.uploads_files()).map(|it| it.id.clone()).collect();

    let mut outputs = BTreeMap::new();
    for entry in enabled {
        let context = SinkContext {
            id: entry.id.clone(),
            data_dir: global.data_dir(),
            site: global.site.clone(),
            sync_interval: journal.sync_interval.0,
            parquet_root: parquet_root.clone(),
            uploader_ids: uploader_ids.clone(),
        };
        let sink = entry.sink_type.configure(&entry.table, &context)?;
        effective.add(&entry.table, sink.settings());
        let handles_files = entry.writes_files() || entry.uploads_files();
        let definition = Definition {
            type_name: entry.sink_type.name,
            table: entry.table.read()?,
            files: handles_files.then_some((context.parquet_root, context.uploader_ids)),
        };
        outputs.insert(entry.id, Arc::new(Output { sink, definition }));
    }
    Ok(outputs)
}

fn enabled_tables(tables: Table, effective: &mut EffectiveValues) -> Result<Vec<SinkTable>, ConfigError> {
    let default_table = tables.empty_table(parquet::TYPE_NAME);
    let mut tables = tables.into_tables()?;
    let has_default_type =
        |table: &Table| table.peek("type").is_some_and(|name| name.eq_ignore_ascii_case(parquet::TYPE_NAME));
    if !tables.values().any(has_default_type) {
        tables.entry(parquet::TYPE_NAME.to_owned()).or_insert(default_table);
    }

    let mut enabled = Vec::new();
    for (id, mut table) in tables {
        let common_table = table.take_keys(&["type", "enabled"]);
        let mut common: CommonKeys = common_table.read()?;
        let type_name = common.r#type.get_or_insert_with(|| id.clone()).to_lowercase();
        if *common.enabled.get_or_insert(true) {
            let sink_type = SinkType::named(&type_name).ok_or_else(|| table.error(&[], no_such_type(&type_name)))?;
            enabled.push(SinkTable { id, sink_type, table });
        }
        effective.add(&common_table, &common);
    }
    Ok(enabled)
}

fn parquet_root(enabled: &[SinkTable], data_dir: &Path) -> Result<Option<PathBuf>, ConfigError> {
    let mut writers = enabled.iter().filter(|entry| entry.writes_files());
    let Some(writer) = writers.next() else { return Ok(None) };
    if let Some(second) = writers.next() {
        return Err(second.table.error(&[], "there is another Parquet sink; keep one"));
    }
    Ok(Some(writer.table.read::<ParquetConfig>()?.root(data_dir)))
}

fn no_such_type(typed: &str) -> String {
    if typed == "prometheus" {
        return "metrics are always served at /metrics, and need no sink; remove this table".to_owned();
    }
    if let Some(feature) = features::MISSING.iter().find(|feature| **feature == typed) {
        return MissingFeature(feature).to_string();
    }
    let names: Vec<_> = SinkType::all().iter().map(|sink_type| sink_type.name).collect();
    let guess = nearest(typed, names.iter().copied()).unwrap_or_default();
    format!("there is no sink type {typed:?}; the nearest is `{guess}`. Set `type` to one of: {}", names.join(", "))
}
