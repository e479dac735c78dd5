use std::sync::Arc;
use std::time::Duration;

use packwatch_config::Period;
use packwatch_live::Live;
use packwatch_model::{Info, LinkChange, Name, Pack, Settings};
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
        let (stale_after, announced) = (DEFAULT_STALE_AFTER, Announced::default());
        Self { pack, stale_after, info: None, settings: None, link: None, announced, is_doubted: false }
    }

    /// Puts it into the live state. Its readings count as current for longer by the site's `latency`.
    pub(super) fn show(&self, live: &Live, source: &Name, latency: Duration) {
        live.add_pack(self.pack.clone(), source.clone(), self.stale_after.0 + latency);
        live.update_pack(&self.pack.id, |state| {
            (state.info, state.settings) = (self.info.clone(), self.settings.clone());
            (state.link, state.alarms) = (self.link.clone(), self.announced.active());
        });
    }
}
