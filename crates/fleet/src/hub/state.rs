//! Where a hub keeps its sites in the journal.

use packwatch_journal::Journal;

use crate::subject::token;

pub(super) const ALL_HUBS: &str = "hub/";

/// What the keys of the source table `id` start with.
pub(super) fn prefix(id: &str) -> String {
    format!("{ALL_HUBS}{}/", token(id))
}

/// Lets a table that knows no site take over those of one that is no longer configured: it has been renamed.
pub(super) fn adopt_renamed(journal: &Journal, id: &str, configured_ids: &[String]) {
    let own = prefix(id);
    let _group = journal.atomic_group();
    let states = journal.states(ALL_HUBS);
    if states.iter().any(|(key, _)| key.starts_with(&own)) {
        return;
    }
    let configured: Vec<_> = configured_ids.iter().map(|id| prefix(id)).collect();
    let mut prefixes = states.iter().filter_map(|(key, _)| prefix_of(key));
    let Some(former) = prefixes.find(|prefix| !configured.iter().any(|known| known == prefix)) else { return };
    tracing::info!("source {id}: takes over the sites of a hub's table that is no longer in the configuration");
    for (key, value) in &states {
        if let Some(rest) = key.strip_prefix(former) {
            journal.set_state(&format!("{own}{rest}"), Some(value.clone()));
            journal.set_state(key, None);
        }
    }
}

fn prefix_of(key: &str) -> Option<&str> {
    let token_bytes = key.strip_prefix(ALL_HUBS)?.find('/')?;
    key.get(..=ALL_HUBS.len() + token_bytes)
}
