mod uplink;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use packwatch_config::Period;
use packwatch_journal::Reader;
use packwatch_live::{Component, Live};
use packwatch_model::Name;
use tokio_util::sync::CancellationToken;

use self::uplink::Uplink;
use crate::connection::Connector;
use crate::{ConfigError, NatsConfig};

/// A sink of the type `nats`: publishes a site's journal.
pub struct NatsSink {
    connector: Connector,
    config: NatsConfig,
    site: Name,
    latency: Period,
}

impl NatsSink {
    /// Checks the configuration and reads its secrets. `sync_interval` is the journal's, for which events wait too.
    pub fn new(config: &NatsConfig, site: Option<&str>, sync_interval: Duration) -> Result<Self, ConfigError> {
        if config.heartbeat.0 < Duration::from_secs(1) {
            return Err(ConfigError::Range { key: "heartbeat", range: "1s or more" });
        }
        let site = Name::new(site.ok_or(ConfigError::NoSite)?);
        Ok(Self {
            connector: config.connector()?.for_site(&site),
            config: config.clone(),
            site,
            latency: Period(config.flush_interval.0 + sync_interval),
        })
    }

    /// Publishes until the reader ends or `cancel` fires. Every failure is retried here.
    pub async fn run(
        &self,
        mut reader: Reader,
        live: Arc<Live>,
        component: Arc<Component>,
        cancel: CancellationToken,
    ) -> Result<(), Infallible> {
        reader.include_unsynced();
        reader.set_batching_delay(self.config.flush_interval.0);
        cancel.run_until_cancelled(Uplink::new(self, reader, &live, &component).run()).await;
        Ok(())
    }
}
