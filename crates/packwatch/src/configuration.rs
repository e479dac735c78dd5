//! The whole configuration: read from its layers, with each table checked by the component that owns it.

mod arguments;
mod banks;
mod effective;
mod global;
mod names;
mod sinks;
mod sources;
mod warnings;

use std::collections::BTreeMap;
use std::sync::Arc;

use packwatch_alarms::{AlarmsConfig, Engine};
use packwatch_config::{ConfigError, ConfigPath, Layers, Table};
use packwatch_journal::{JournalConfig, OtherSinks};
use packwatch_model::{Pack, check_name};
use packwatch_pipeline::Bank;
use packwatch_source::Source;
use packwatch_web::HttpConfig;

pub(crate) use self::arguments::{ConfigArgs, OptionArgs, SourceArgs};
pub(crate) use self::effective::EffectiveValues;
pub(crate) use self::global::GlobalConfig;
use self::names::PackNames;
pub(crate) use self::sinks::Output;
use crate::protocols::Protocols;
use crate::sources::Input;

pub(crate) struct Configuration {
    pub(crate) global: GlobalConfig,
    pub(crate) protocols: Protocols,
    pub(crate) http: HttpConfig,
    pub(crate) journal: JournalConfig,
    pub(crate) alarms: AlarmsConfig,
    pub(crate) sources: BTreeMap<String, Arc<Input>>,
    pub(crate) banks: Vec<Bank>,
    pub(crate) sinks: BTreeMap<String, Arc<Output>>,
    pub(crate) other_sinks: OtherSinks,
    /// What is allowed and yet is probably a mistake, each with the remedy.
    pub(crate) warnings: Vec<String>,
}

/// The tables of a configuration, for a command that needs only some of them.
pub(crate) struct Tables {
    pub(crate) global: GlobalConfig,
    pub(crate) http: Table,
    pub(crate) sources: Table,
    journal: Table,
    alarms: Table,
    banks: Table,
    sinks: Table,
}

impl Tables {
    pub(crate) fn split(layers: Layers, effective: &mut EffectiveValues) -> Result<Self, ConfigError> {
        let default_data_dir = ConfigPath(layers.folder().join("data"));
        let mut top = layers.into_table();
        let http = top.take_table("http")?;
        let journal = top.take_table("journal")?;
        let alarms = top.take_table("alarms")?;
        let sources = top.take_table("sources")?;
        let banks = top.take_table("banks")?;
        let sinks = top.take_table("sinks")?;
        let mut global: GlobalConfig = top.read()?;
        global.data_dir.get_or_insert(default_data_dir);
        effective.add(&top, &global);
        if let Some(site) = &global.site {
            check_name(site).map_err(|error| top.error(&["site"], error))?;
        }
        Ok(Self { global, http, sources, journal, alarms, banks, sinks })
    }

    pub(crate) fn protocols(&self) -> Result<Protocols, ConfigError> {
        Protocols::load(self.global.plugin_dir.as_deref()).map_err(ConfigError::new)
    }
}

impl Configuration {
    /// Reads and checks everything. It opens no link, and touches neither the network nor `data_dir`.
    pub(crate) fn load(layers: Layers, effective: &mut EffectiveValues) -> Result<Self, ConfigError> {
        let tables = Tables::split(layers, effective)?;
        let protocols = tables.protocols()?;
        let global = tables.global;

        let http: HttpConfig = effective.read(&tables.http)?;
        http.secrets().map_err(|error| tables.http.error(&[], error))?;
        let journal: JournalConfig = effective.read(&tables.journal)?;
        journal.validate().map_err(|error| tables.journal.error(&[], error))?;
        let alarms: AlarmsConfig = effective.read(&tables.alarms)?;
        Engine::new(&alarms, Pack::collector(None).into()).map_err(|error| tables.alarms.error(&[], error))?;

        let mut names = PackNames::default();
        let mut sources = sources::read_all(tables.sources, &global, &protocols, &mut names, effective)?;
        let open_ended = sources.values().any(|source| source.finds_packs());
        let banks = banks::read_all(tables.banks, global.site.as_ref(), &mut names, open_ended, effective)?;
        if !open_ended && !sources.is_empty() {
            let collector = Pack::collector(global.site.clone()).id;
            for (keys, name) in alarms.pack_names().filter(|(_, name)| !collector.is_called(name)) {
                names.find(name).map_err(|error| tables.alarms.error(&keys, error))?;
            }
        }
        let sinks = sinks::read_all(tables.sinks, &global, &journal, effective)?;
        if sources.values().any(|source| source.is_hub()) && sinks.values().any(|sink| sink.feeds_hubs()) {
            return Err(ConfigError::new(
                "a hub does not pass events on; remove the `nats` sink or the `nats://` source",
            ));
        }
        let mut warnings = warnings::keep_found_packs_apart(&mut sources, &names);
        warnings.extend(warnings::shared_gateways(&sources));
        warnings.extend(warnings::rules_that_never_fire(&alarms, &sources, &banks));
        Ok(Self {
            warnings,
            global,
            protocols,
            http,
            journal,
            alarms,
            sources: sources.into_iter().map(|(id, input)| (id, Arc::new(input))).collect(),
            banks,
            sinks,
            other_sinks: OtherSinks::Removed,
        })
    }

    /// For a trial that read no file, in a `data_dir` whose usual sinks must not lose their backlogs by it.
    pub(crate) fn for_trial(self) -> Self {
        Self { other_sinks: OtherSinks::Waiting, ..self }
    }
}

impl ConfigArgs {
    /// The protocols, for a command that needs nothing else of the configuration.
    pub(crate) fn protocols(&self) -> Result<Protocols, ConfigError> {
        Tables::split(self.layers(&SourceArgs::default())?, &mut EffectiveValues::default())?.protocols()
    }

    /// The source `id` alone, for a command that talks to one battery.
    pub(crate) fn source(&self, id: &str, flags: &SourceArgs) -> Result<Source, ConfigError> {
        let tables = Tables::split(self.required_layers(flags)?, &mut EffectiveValues::default())?;
        let protocols = tables.protocols()?;
        let sources = tables.sources.into_tables()?;
        let Some(table) = sources.get(id) else {
            let known: Vec<_> = sources.keys().collect();
            return Err(ConfigError::new(format!("there is no source {id:?}; the configuration has {known:?}")));
        };
        sources::read_battery(id, table, tables.global.site.as_ref(), &protocols, &mut EffectiveValues::default())
    }
}
