use std::collections::BTreeSet;

use packwatch_config::{ConfigError, Table};
use packwatch_model::{Name, Pack, PackId, check_labels, check_name};
use packwatch_pipeline::{Bank, BankConfig};

use super::effective::EffectiveValues;
use super::names::PackNames;

/// Reads `[banks]`. Members can be checked against `names` unless some source is `open_ended` and finds its packs later.
pub(super) fn read_all(
    tables: Table,
    site: Option<&Name>,
    names: &mut PackNames,
    open_ended: bool,
    effective: &mut EffectiveValues,
) -> Result<Vec<Bank>, ConfigError> {
    let tables = tables.into_tables()?;
    let local = |name: &str| PackId { site: site.cloned(), name: Name::new(name) };
    for (id, table) in &tables {
        check_name(id).map_err(|error| table.error(&[], error))?;
        names.claim(&local(id), id).map_err(|error| table.error(&[], error))?;
    }

    let member = |name: &str| match name.split_once('/') {
        _ if names.contains(&local(name)) => Ok(local(name)),
        Some((site, name)) if open_ended => Ok(PackId { site: Some(Name::new(site)), name: Name::new(name) }),
        None if open_ended => Ok(local(name)),
        _ => names.find(name).cloned(),
    };
    let mut banks = Vec::new();
    for (id, table) in &tables {
        let config: BankConfig = effective.read(table)?;
        let members = config.packs.iter().map(|name| member(name)).collect::<Result<BTreeSet<_>, _>>();
        let members = members.map_err(|error| table.error(&["packs"], error))?;
        if members.is_empty() || members.len() < config.packs.len() || members.contains(&local(id)) {
            return Err(table.error(&["packs"], "list each member once, and not the bank itself"));
        }
        check_labels(&config.labels).map_err(|error| table.error(&["labels"], error))?;
        let pack = Pack { id: local(id), protocol: Pack::BANK.into(), labels: config.labels };
        banks.push(Bank::new(pack, members.into_iter().collect(), config.wiring));
    }
    Ok(banks)
}
