//! The tables under `[sources]`: how each is read, checked and started.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use packwatch_config::{ConfigError, Period, Table};
use packwatch_fleet::{Hub, HubConfig};
use packwatch_link::{LinkSpec, Links};
use packwatch_live::Component;
use packwatch_model::{Name, Pack, check_name};
use packwatch_pipeline::Pipeline;
use packwatch_source::{Decoder, Source, SourceConfig, read_option_files};
use tokio_util::sync::CancellationToken;

use crate::configuration::{Basics, PackNames, Shown};
use crate::protocols::Protocols;

/// Where events come from.
pub(crate) enum Input {
    Battery(Box<Source>),
    /// Other collectors, over NATS.
    Hub(Box<(HubConfig, Hub)>),
}

impl Input {
    pub(crate) fn battery(&self) -> Option<&Source> {
        match self {
            Self::Battery(source) => Some(source),
            Self::Hub(_) => None,
        }
    }

    pub(crate) fn is_replay(&self) -> bool {
        self.battery().is_some_and(|source| source.config.link.is_replay())
    }

    /// The packs that the configuration promises.
    pub(crate) fn expected_packs(&self) -> Vec<Arc<Pack>> {
        self.battery().map(|source| source.naming.expected(&source.config.protocol)).unwrap_or_default()
    }

    /// Whether it may find packs that the configuration does not name.
    pub(crate) fn finds_packs(&self) -> bool {
        self.battery().is_none_or(|source| source.protocols.iter().any(|protocol| protocol.descriptor().shared_bus))
    }

    /// Whether a reload can leave it running.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Battery(old), Self::Battery(new)) => old.config == new.config && old.setup == new.setup,
            (Self::Hub(old), Self::Hub(new)) => old.0 == new.0,
            _ => false,
        }
    }

    pub(crate) async fn run(
        &self,
        links: &Links,
        pipeline: &Arc<Pipeline>,
        component: Arc<Component>,
        stop: CancellationToken,
    ) -> Result<(), String> {
        match self {
            Self::Battery(source) => source.run(links, pipeline, &component, &stop).await,
            Self::Hub(hub) => Box::pin(hub.1.run(pipeline, component, stop)).await.map_err(|error| error.to_string()),
        }
    }
}

pub(crate) fn read_all(
    tables: Table,
    basics: &Basics,
    protocols: &Protocols,
    names: &mut PackNames,
    shown: &mut Shown,
) -> Result<BTreeMap<String, Arc<Input>>, ConfigError> {
    let (mut inputs, mut owners) = (BTreeMap::new(), HashMap::new());
    for (id, table) in tables.into_tables()? {
        if table.peek("link").is_some_and(is_hub_link) {
            let config = shown.read(&table)?;
            let hub = Hub::new(&config, basics.site.as_deref(), &basics.data_dir())
                .map_err(|error| table.error(&[], error))?;
            inputs.insert(id, Arc::new(Input::Hub(Box::new((config, hub)))));
            continue;
        }
        let source = read_battery(&id, &table, basics.site.as_ref(), protocols, shown)?;
        let link = &source.config.link;
        if matches!(link, LinkSpec::Serial(_) | LinkSpec::Ble(_))
            && let Some(other) = owners.insert(link.clone(), id.clone())
        {
            let remedy = "give each its own, or for packs on one RS485 bus use one source with `addresses`";
            return Err(table.error(&["link"], format!("the source {other:?} uses {link} too; {remedy}")));
        }
        let input = Input::Battery(Box::new(source));
        for pack in input.expected_packs() {
            names.claim(&pack.id, &id).map_err(|message| table.error(&[], message))?;
        }
        inputs.insert(id, Arc::new(input));
    }
    Ok(inputs)
}

fn is_hub_link(link: &str) -> bool {
    link.split_once("://").is_some_and(|(scheme, _)| ["nats", "tls"].contains(&scheme.trim().to_lowercase().as_str()))
}

pub(crate) fn read_battery(
    id: &str,
    table: &Table,
    site: Option<&Name>,
    protocols: &Protocols,
    shown: &mut Shown,
) -> Result<Source, ConfigError> {
    check_name(id).map_err(|message| table.error(&[], message))?;
    let mut config: SourceConfig = table.read()?;
    let wrong = |(key, message)| table.error(&[key], message);
    config.check().map_err(wrong)?;
    config.link = config.link.relative_to(table.folder_of(&["link"]));
    (config.interval, config.stale_after) = (Some(Period(config.interval())), Some(Period(config.stale_after())));
    if let Some((site, label)) = site.zip(config.labels.get("site")).filter(|(site, label)| site != label) {
        return Err(wrong((
            "labels",
            format!("the label `site` is {label:?}, but the top-level `site` is {site:?}; keep one"),
        )));
    }

    let mut setup = config.setup();
    read_option_files(&mut setup, |key| table.folder_of(&["options", key]))
        .map_err(|message| wrong(("options", message)))?;
    let naming = config.naming(id, site);
    let protocols = if config.protocol.trim().eq_ignore_ascii_case(Source::AUTO) {
        config.protocol = Source::AUTO.into();
        protocols.iter().map(|known| known.protocol(config.isolate)).collect()
    } else {
        let protocol =
            protocols.find(&config.protocol).map_err(|message| wrong(("protocol", message)))?.protocol(config.isolate);
        config.protocol.clone_from(&protocol.descriptor().name);
        config.check_against(protocol.descriptor()).map_err(wrong)?;
        Decoder::new(protocol.clone(), setup.clone(), naming.clone(), false)
            .start()
            .map_err(|why| wrong(("options", why)))?;
        vec![protocol]
    };
    shown.add(table, &config);
    Ok(Source { config, protocols, setup, naming })
}
