//! Reads and checks the tables under `[sources]`.

use std::collections::{BTreeMap, HashMap};

use packwatch_config::{ConfigError, Period, Table};
use packwatch_link::LinkSpec;
use packwatch_model::{Name, check_name};
use packwatch_source::{
    Decoder, SecretOptions, Source, SourceConfig, Tap, read_adapter_key, read_option_files, speaks_modbus,
};

use super::effective::EffectiveValues;
use super::global::GlobalConfig;
use super::names::PackNames;
use crate::protocols::Protocols;
use crate::sources::Input;

pub(super) fn read_all(
    tables: Table,
    global: &GlobalConfig,
    protocols: &Protocols,
    names: &mut PackNames,
    effective: &mut EffectiveValues,
) -> Result<BTreeMap<String, Input>, ConfigError> {
    let mut inputs = BTreeMap::new();
    let mut link_owners = HashMap::new();
    let tables = tables.into_tables()?;
    let hubs = tables.iter().filter(|(_, table)| table.peek("link").is_some_and(is_hub_link));
    let hub_ids: Vec<_> = hubs.map(|(id, _)| id.clone()).collect();
    for (id, table) in tables {
        if hub_ids.contains(&id) {
            inputs.insert(id, read_hub(&table, global, &hub_ids, effective)?);
            continue;
        }
        let source = read_battery(&id, &table, global.site.as_ref(), protocols, effective)?;
        let link = &source.config.link;
        if matches!(link, LinkSpec::Serial(_) | LinkSpec::Ble(_))
            && let Some(other) = link_owners.insert(link.clone(), id.clone())
        {
            let remedy = "give each its own, or for packs on one RS485 bus use one source with `addresses`";
            return Err(table.error(&["link"], format!("the source {other:?} uses {link} too; {remedy}")));
        }
        let input = Input::Battery(Box::new(source));
        for pack in input.expected_packs() {
            names.claim(&pack.id, &id).map_err(|error| table.error(&[], error))?;
        }
        inputs.insert(id, input);
    }
    Ok(inputs)
}

fn is_hub_link(link: &str) -> bool {
    link.split_once("://").is_some_and(|(scheme, _)| ["nats", "tls"].contains(&scheme.trim().to_lowercase().as_str()))
}

#[cfg(feature = "nats")]
fn read_hub(
    table: &Table,
    global: &GlobalConfig,
    hub_ids: &[String],
    effective: &mut EffectiveValues,
) -> Result<Input, ConfigError> {
    let config = effective.read(table)?;
    let hub = packwatch_fleet::Hub::new(&config, global.site.as_deref(), &global.data_dir(), hub_ids)
        .map_err(|error| table.error(&[], error))?;
    Ok(Input::Hub { config: Box::new(config), hub: Box::new(hub) })
}

#[cfg(not(feature = "nats"))]
fn read_hub(table: &Table, _: &GlobalConfig, _: &[String], _: &mut EffectiveValues) -> Result<Input, ConfigError> {
    Err(table.error(&["link"], crate::features::MissingFeature("nats")))
}

pub(super) fn read_battery(
    id: &str,
    table: &Table,
    site: Option<&Name>,
    protocols: &Protocols,
    effective: &mut EffectiveValues,
) -> Result<Source, ConfigError> {
    check_name(id).map_err(|error| table.error(&[], error))?;
    let mut config: SourceConfig = table.read()?;
    config.check().map_err(|(key, error)| table.error(&[key], error))?;
    config.link = config.link.relative_to(table.folder_of(&["link"]));
    let key = if config.adapter_key_file.is_some() { "adapter_key_file" } else { "adapter_key" };
    read_adapter_key(config.adapter.as_mut(), config.adapter_key.as_ref(), config.adapter_key_file.as_ref())
        .map_err(|error| table.error(&[key], error))?;
    config.stale_after = Some(Period(config.stale_after()));
    config.interval = Some(Period(config.interval()));
    if let Some(site) = site
        && let Some(label) = config.labels.get("site")
        && label != site
    {
        let message = format!("the label `site` is {label:?}, but the top-level `site` is {site:?}; keep one");
        return Err(table.error(&["labels"], message));
    }

    let revision;
    let protocols: Vec<_> = if config.protocol.trim().eq_ignore_ascii_case(Source::AUTO) {
        config.protocol = Source::AUTO.into();
        revision = protocols.iter().fold(0, |revision, known| revision ^ known.revision);
        protocols.iter().map(|known| known.protocol(config.isolate)).collect()
    } else {
        let known = protocols.find(&config.protocol).map_err(|error| table.error(&["protocol"], error))?;
        let protocol = known.protocol(config.isolate);
        config.protocol.clone_from(&protocol.descriptor().name);
        config.check_against(protocol.as_ref()).map_err(|(key, error)| table.error(&[key], error))?;
        revision = known.revision;
        vec![protocol]
    };

    let secrets = SecretOptions::of(&protocols);
    let mut shown = config.clone();
    secrets.mask(&mut shown.options);
    effective.add(table, &shown);
    let folder_of = |key: &str| table.folder_of(&["options", key]);
    secrets.resolve(&mut config.options, folder_of).map_err(|error| table.error(&["options"], error))?;
    let mut setup = config.setup();
    read_option_files(&mut setup, folder_of).map_err(|error| table.error(&["options"], error))?;

    let mut source =
        Source { naming: config.naming(id, site), config, protocols, revision, setup, tap: Tap::default() };
    if let Some(protocol) = source.protocol() {
        // Only a driver can judge its options.
        Decoder::new(protocol.clone(), source.setup.clone(), source.naming.clone(), false)
            .start()
            .map_err(|error| table.error(&["options"], error))?;
    }
    if matches!(source.config.link, LinkSpec::ModbusTcp { .. }) {
        source.protocols.retain(|protocol| speaks_modbus(protocol, &source.setup));
        if source.protocols.is_empty() {
            let cause = format!("`{}` does not ask with Modbus reads", source.config.protocol);
            return Err(table.error(&["link"], format!("{cause}; put the gateway in transparent mode, and use tcp:")));
        }
    }
    Ok(source)
}
