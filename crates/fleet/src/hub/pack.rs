use std::sync::Arc;
use std::time::Duration;

use packwatch_config::Period;
use packwatch_model::{Info, LinkChange, Pack, Settings};
use packwatch_pipeline::RemotePackState;
use serde::{Deserialize, Serialize};

use super::alarms::Announced;

/// Stands in until the site's status tells.
const DEFAULT_STALE_AFTER: Period = Period::from_secs(30);

/// What a hub keeps of a site's pack across restarts, because the site says it only once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct RemotePack {
    pub(super) pack: Arc<Pack>,
    pub(super) stale_after: Period,
    pub(super) info: Option<Arc<Info>>,
    pub(super) settings: Option<Arc<Settings>>,
    pub(super) link: Option<LinkChange>,
    pub(super) announced: Announced,
    /// The last status lacked it. A site that has just started may not have set up its sources yet.
    pub(super) is_doubted: bool,
}

impl RemotePack {
    pub(super) fn new(pack: Arc<Pack>) -> Self {
        Self {
            pack,
            stale_after: DEFAULT_STALE_AFTER,
            info: None,
            settings: None,
            link: None,
            announced: Announced::default(),
            is_doubted: false,
        }
    }

    /// What is shown of it. Its readings count as current for longer by the site's `latency`.
    pub(super) fn state(&self, latency: Duration) -> RemotePackState {
        RemotePackState {
            pack: self.pack.clone(),
            stale_after: self.stale_after.0 + latency,
            info: self.info.clone(),
            settings: self.settings.clone(),
            link: self.link.clone(),
            alarms: self.announced.active(),
        }
    }
}
