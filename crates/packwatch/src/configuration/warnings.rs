//! What a configuration may say, and yet hardly means.

use std::collections::{BTreeMap, HashMap, HashSet};

use packwatch_alarms::{AlarmsConfig, PackProfile, idle_rules};
use packwatch_link::LinkSpec;
use packwatch_model::Pack;
use packwatch_pipeline::Bank;
use packwatch_source::Source;

use super::names::PackNames;
use crate::sources::Input;

/// Gives a pack that a bus may yet find another name where its usual one is taken, and says so.
pub(super) fn keep_found_packs_apart(sources: &mut BTreeMap<String, Input>, names: &PackNames) -> Vec<String> {
    let mut warnings = Vec::new();
    for (id, input) in sources {
        let is_searching = input.finds_packs();
        let Some(source) = input.battery_mut().filter(|_| is_searching) else { continue };
        for (usual, substitute) in source.naming.avoid_names(|pack| names.contains(pack)) {
            warnings.push(format!(
                "the name {usual:?} is taken, so a pack that the source {id:?} finds at that address is called \
                 {substitute:?}; rename one of the two, or give that pack a name in `names`"
            ));
        }
    }
    warnings
}

/// Two sources on one gateway read one battery twice, unless each lists packs of its own. A link gets one warning.
pub(super) fn shared_gateways(sources: &BTreeMap<String, Input>) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut warned_of = HashSet::new();
    let mut users = HashMap::<&LinkSpec, Vec<(&String, &Source)>>::new();
    for (id, source) in sources.iter().filter_map(|(id, input)| Some((id, input.battery()?))) {
        let link = &source.config.link;
        if !matches!(link, LinkSpec::Tcp { .. } | LinkSpec::ModbusTcp { .. }) || warned_of.contains(link) {
            continue;
        }
        let earlier = users.entry(link).or_default();
        if let Some((other, _)) = earlier.iter().find(|(_, other)| may_read_same_pack(source, other)) {
            warnings.push(format!(
                "the sources {other:?} and {id:?} both use {link}, so they may read one battery twice and double a \
                 bank's current; keep one, with `addresses` if the bus has several packs"
            ));
            warned_of.insert(link);
        }
        earlier.push((id, source));
    }
    warnings
}

fn may_read_same_pack(left: &Source, right: &Source) -> bool {
    let [left, right] = [left, right].map(|source| &source.config.addresses);
    left.is_empty() || right.is_empty() || left.iter().any(|address| right.contains(address))
}

pub(super) fn rules_that_never_fire(
    alarms: &AlarmsConfig,
    sources: &BTreeMap<String, Input>,
    banks: &[Bank],
) -> Vec<String> {
    if alarms.rules.is_empty() && alarms.packs.is_empty() {
        return Vec::new();
    }
    let mut packs = Vec::new();
    for source in sources.values().filter_map(Input::battery) {
        let own_protections = own_protections(source);
        for pack in source.naming.expected(&source.config.protocol) {
            packs.push(PackProfile { pack: Pack::clone(&pack), own_protections: own_protections.clone() });
        }
    }
    for bank in banks {
        packs.push(PackProfile { pack: bank.pack().clone(), own_protections: Some(Vec::new()) });
    }
    idle_rules(alarms, &packs)
}

/// The protections that a source can report beyond the shared ones, or `None` if it may report any.
fn own_protections(source: &Source) -> Option<Vec<String>> {
    let descriptor = source.protocol()?.descriptor();
    // The user's mapping of a DBC file names its own.
    (descriptor.name != "dbc").then(|| descriptor.protections.clone())
}
