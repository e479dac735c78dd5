//! What the engine keeps across a restart: a JSON value per pack.

use std::sync::Arc;

use packwatch_model::{Fields, Name, Pack, PackId};
use serde::{Deserialize, Serialize};

use crate::tracker::{Firing, HoldProgress, Trackers};

/// What the key of every saved state starts with.
pub const STATE_PREFIX: &str = "alarms/";

#[derive(Serialize, Deserialize)]
pub(crate) struct Saved {
    pub(crate) pack: Arc<Pack>,
    /// That of the BMS which the rest is about. The pack's own is `auto` until that has been found.
    pub(crate) protocol: Option<Name>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) serial_number: Option<Name>,
    pub(crate) firing: Vec<Firing>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) holds: Vec<HoldProgress>,
    /// Kept so that a change made while the collector was down is noticed.
    pub(crate) settings: Fields,
}

impl Saved {
    /// The alarms that are firing, and nothing about a BMS.
    pub(crate) fn of(trackers: &Trackers) -> Self {
        Self {
            pack: trackers.pack.clone(),
            protocol: None,
            serial_number: None,
            firing: trackers.firing().cloned().collect(),
            holds: Vec::new(),
            settings: Fields::default(),
        }
    }

    /// The same under the name of `site`.
    pub(crate) fn moved_to(mut self, site: Option<Name>) -> Self {
        Arc::make_mut(&mut self.pack).id.site = site;
        self
    }

    pub(crate) fn key(id: &PackId) -> String {
        // JSON keeps a slash in a name from making two keys alike.
        format!("{STATE_PREFIX}{}", serde_json::json!([id.site, id.name]))
    }

    /// The value to store, or `None` if there is nothing to keep.
    pub(crate) fn encode(&self) -> Option<Vec<u8>> {
        let is_empty =
            self.protocol.is_none() && self.firing.is_empty() && self.holds.is_empty() && self.settings.is_empty();
        if is_empty { None } else { serde_json::to_vec(self).ok() }
    }
}

/// The state of a pack's alarms, after it has changed.
pub struct StateChange {
    /// Whose it is.
    pub pack: PackId,
    /// The key under which to save it.
    pub key: String,
    /// What to save, or `None` to delete it.
    pub value: Option<Vec<u8>>,
}
