//! Writes the journal to InfluxDB, through the v2 or the 1.x API.
//!
//! The cursor moves only past lines that the server has stored or that are counted as lost, and an event always
//! becomes the same point, so a resend changes nothing.

mod answer;
mod batch;
mod client;
mod config;
mod delivery;
mod line;
mod stamp;

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::quarantine::Quarantine;
pub use config::{ConfigError, InfluxConfig};
use packwatch_journal::Reader;
use packwatch_live::Component;
use packwatch_model::Name;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::influx::batch::Batch;
use crate::influx::client::Client;
use crate::influx::delivery::{Delivery, Setback};
use crate::influx::stamp::Stamper;

/// How many events are held decoded at once while a batch is built.
const EVENTS_PER_READ: usize = 250;
/// The least time spent on filling a batch, so that a backlog goes out in full ones.
const READ_PATIENCE: Duration = Duration::from_millis(100);

/// A sink of the type `influxdb`.
pub struct InfluxSink {
    client: Client,
    config: InfluxConfig,
    data_dir: PathBuf,
}

impl InfluxSink {
    /// Checks the configuration and reads its secrets. Refused lines will be set aside under `data_dir`.
    pub fn new(config: &InfluxConfig, data_dir: &Path) -> Result<Self, ConfigError> {
        if !Name::new(&config.measurement).is_identifier() {
            return Err(ConfigError::Measurement);
        }
        Ok(Self { client: Client::new(config)?, config: config.clone(), data_dir: data_dir.into() })
    }

    /// Delivers until the reader ends or `cancel` fires. Every failure is retried here.
    pub async fn run(
        &self,
        reader: Reader,
        component: Arc<Component>,
        cancel: CancellationToken,
    ) -> Result<(), Infallible> {
        cancel.run_until_cancelled(self.drain(reader, &component)).await;
        Ok(())
    }

    async fn drain(&self, mut reader: Reader, component: &Component) {
        reader.include_unsynced();
        reader.set_batching_delay(self.config.flush_interval.0);
        let quarantine = Quarantine::new(&self.data_dir, component.id(), "lp");
        let mut delivery = Delivery::new(&self.client, component, quarantine, self.config.skip_refused);
        let mut committed_stamper = Stamper::restore(&reader.sink_state().await);
        let mut due = Instant::now();
        while let Some(first) = reader.next(EVENTS_PER_READ).await {
            let mut batch = Batch::new(&self.config.measurement, committed_stamper.clone());
            let mut end = batch.add(first);
            loop {
                due = due.max(Instant::now() + READ_PATIENCE);
                while !batch.is_full()
                    && let Ok(Some(more)) = timeout_at(due, reader.next(EVENTS_PER_READ)).await
                {
                    end = batch.add(more);
                }
                due = Instant::now() + self.config.flush_interval.0;
                match delivery.deliver(&batch).await {
                    Ok(()) => {
                        committed_stamper = batch.into_stamper();
                        reader.commit_with(end, committed_stamper.save()).await;
                        break;
                    }
                    Err(Setback::AllRefused(_)) => {}
                    // Events that are read anew get their true time, should the clock be set during the outage.
                    Err(Setback::NotBegun) => {
                        reader.rewind();
                        break;
                    }
                }
            }
        }
    }
}
