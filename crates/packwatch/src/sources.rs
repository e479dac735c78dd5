//! What a table under `[sources]` becomes.

use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::Links;
use packwatch_live::Component;
use packwatch_model::Pack;
use packwatch_pipeline::Pipeline;
use packwatch_source::Source;
use tokio_util::sync::CancellationToken;

/// Where events come from.
pub(crate) enum Input {
    Battery(Box<Source>),
    /// Other collectors, over NATS.
    #[cfg(feature = "nats")]
    Hub {
        config: Box<packwatch_fleet::HubConfig>,
        hub: Box<packwatch_fleet::Hub>,
    },
}

impl Input {
    pub(crate) fn battery(&self) -> Option<&Source> {
        match self {
            Self::Battery(source) => Some(source),
            #[cfg(feature = "nats")]
            Self::Hub { .. } => None,
        }
    }

    pub(crate) fn battery_mut(&mut self) -> Option<&mut Source> {
        match self {
            Self::Battery(source) => Some(source),
            #[cfg(feature = "nats")]
            Self::Hub { .. } => None,
        }
    }

    pub(crate) fn is_hub(&self) -> bool {
        self.battery().is_none()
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
            (Self::Battery(old), Self::Battery(new)) => {
                old.config == new.config
                    && old.revision == new.revision
                    && old.setup == new.setup
                    && old.naming == new.naming
            }
            #[cfg(feature = "nats")]
            (Self::Hub { config: old, .. }, Self::Hub { config: new, .. }) => old == new,
            #[cfg(feature = "nats")]
            _ => false,
        }
    }

    pub(crate) async fn run(
        &self,
        links: &Links,
        pipeline: &Arc<Pipeline>,
        component: Arc<Component>,
        stop: CancellationToken,
    ) -> anyhow::Result<()> {
        match self {
            Self::Battery(source) => {
                source.run(links, pipeline, &component, &stop).await.map_err(|error| anyhow!("{error}"))
            }
            // Boxed, so that the task of each battery is not as large as a hub's.
            #[cfg(feature = "nats")]
            Self::Hub { hub, .. } => Ok(Box::pin(hub.run(pipeline, component, stop)).await?),
        }
    }
}
