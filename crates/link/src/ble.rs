//! Bluetooth Low Energy, through a [backend](backend::Backend).

mod adapter_spec;
mod advertisement;
mod backend;
mod bluez;
mod caller;
mod connection;
mod error;
mod esphome;
mod gatt;
mod link;
mod listener;
mod radio;
mod stack;
#[cfg(test)]
mod tests;
mod uuid;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

pub use self::adapter_spec::{AdapterSpec, AdapterSpecError};
pub use self::advertisement::Advertisement;
use self::backend::{Backend, DISCONNECT_TIMEOUT};
use self::bluez::Bluez;
use self::caller::Caller;
use self::connection::{Connection, clear_leftovers};
pub use self::error::BleError;
pub use self::esphome::{ProxyError, ProxyKey, ProxyKeyError, ProxySpec, fuzz_proxy_input};
pub(crate) use self::link::BleLink;
use self::listener::Listener;
use self::stack::Stack;
pub use self::uuid::parse_uuid;
use crate::{BleTarget, LinkNeeds};

/// Opens BLE links, and sees that each is disconnected in the end.
pub(crate) struct Bluetooth {
    stack: Arc<Stack>,
    tasks: TaskTracker,
}

impl Default for Bluetooth {
    fn default() -> Self {
        Self::new(Bluez::default())
    }
}

impl Bluetooth {
    fn new(backend: impl Backend + 'static) -> Self {
        Self { stack: Arc::new(Stack::new(backend)), tasks: TaskTracker::new() }
    }

    pub(crate) async fn open(&self, target: &BleTarget, needs: &LinkNeeds) -> Result<BleLink, BleError> {
        let ble = needs.ble.as_ref().filter(|ble| ble.is_spoken()).ok_or(BleError::NotOverBle)?;
        let (caller, values) = Caller::new(target, needs);
        let stack = self.stack.clone();
        if let Some(company_id) = ble.advertised_data {
            let (opened_sender, opened) = oneshot::channel();
            let task = self.tasks.spawn(Listener { stack, caller, company_id }.run(opened_sender));
            let advertisement = opened.await.map_err(|_| BleError::Abandoned)??;
            return Ok(BleLink::listening(&advertisement, company_id, values, task));
        }
        let (opened_sender, opened) = oneshot::channel();
        let task = self.tasks.spawn(Connection { stack, caller, layouts: ble.gatt.clone() }.run(opened_sender));
        let connected = opened.await.map_err(|_| BleError::Abandoned)??;
        Ok(BleLink::connected(connected, values, task))
    }

    pub(crate) async fn hear(
        &self,
        target: &BleTarget,
        adapter: Option<&AdapterSpec>,
    ) -> Result<Advertisement, BleError> {
        let stack = self.stack.clone();
        let adapter = adapter.cloned();
        // The backend's call must run to its end even if the caller goes.
        let task = self.tasks.spawn(async move { stack.radio(adapter.as_ref()).await });
        let radio = task.await.map_err(|_| BleError::Abandoned)??;
        clear_leftovers(radio.adapter(), target).await?;
        radio.hear(target).await
    }

    pub(crate) async fn survey(
        &self,
        duration: Duration,
        adapter: Option<&AdapterSpec>,
    ) -> Result<Vec<Advertisement>, BleError> {
        self.stack.radio(adapter).await?.survey(duration).await
    }

    pub(crate) async fn close(&self) {
        self.tasks.close();
        // What is still connected after this is cleared away by the next run.
        let _ = timeout(DISCONNECT_TIMEOUT, self.tasks.wait()).await;
    }
}
