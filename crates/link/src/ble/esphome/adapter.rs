//! A proxy's radio. It scans all the time, also while it connects, so a scan only listens in.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::sync::broadcast;
use tokio::time::timeout;

use super::advertisement::{Sightings, address_number};
use super::device::ProxyDevice;
use super::error::Fault;
use super::router::Batch;
use super::session::Session;
use crate::ble::advertisement::Advertisement;
use crate::ble::backend::{Adapter, Device, Scanner};
use crate::ble::error::BleError;

/// How long [`Scanner::next`] waits in a quiet room.
const LISTEN_TIMEOUT: Duration = Duration::from_millis(400);

pub(super) struct ProxyAdapter {
    id: String,
    session: Session,
    sightings: Arc<Mutex<Sightings>>,
}

impl ProxyAdapter {
    pub(super) fn new(id: String, session: Session, sightings: Arc<Mutex<Sightings>>) -> Self {
        Self { id, session, sightings }
    }

    pub(super) fn is_open(&self) -> bool {
        self.session.check().is_ok()
    }
}

#[async_trait]
impl Adapter for ProxyAdapter {
    fn id(&self) -> &str {
        &self.id
    }

    async fn start_scan(&self) -> Result<Box<dyn Scanner>, BleError> {
        let batches = self.session.router().listen();
        Ok(Box::new(ProxyScanner { session: self.session.clone(), sightings: self.sightings.clone(), batches }))
    }

    async fn device(&self, address: &str) -> Result<Box<dyn Device>, BleError> {
        let not_found = || BleError::NotFound { target: address.into() };
        let number = address_number(address).ok_or_else(not_found)?;
        let sighting = self.sightings.lock().get(number).cloned().ok_or_else(not_found)?;
        Ok(Box::new(ProxyDevice::new(self.session.clone(), address, number, sighting)))
    }

    /// None is left over: a session ends those that it finds at its start.
    async fn connected_devices(&self) -> Result<Vec<Box<dyn Device>>, BleError> {
        Ok(Vec::new())
    }
}

struct ProxyScanner {
    session: Session,
    sightings: Arc<Mutex<Sightings>>,
    batches: broadcast::Receiver<Batch>,
}

#[async_trait]
impl Scanner for ProxyScanner {
    async fn next(&mut self) -> Result<Vec<Advertisement>, BleError> {
        self.session.check().map_err(|fault| self.session.error(fault))?;
        match timeout(LISTEN_TIMEOUT, self.batches.recv()).await {
            Ok(Ok(batch)) => {
                let mut sightings = self.sightings.lock();
                Ok(batch.iter().filter_map(|raw| sightings.handle(raw)).collect())
            }
            _ if self.session.router().has_scanner_failed => Err(self.session.error(Fault::ScannerFailed).into()),
            _ => Ok(Vec::new()),
        }
    }

    async fn stop(self: Box<Self>) {}
}
