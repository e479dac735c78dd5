//! Bluetooth Low Energy, through a [backend](backend::Backend).

mod advertisement;
mod backend;
mod bluez;
mod connection;
mod error;
mod gatt;
mod radio;
mod stack;
#[cfg(test)]
mod tests;
mod uuid;

use std::sync::Arc;
use std::time::Duration;

use packwatch_sdk::BleProfile;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

pub use self::advertisement::Advertisement;
use self::backend::{Backend, DISCONNECT_TIMEOUT, Identity};
use self::bluez::Bluez;
use self::connection::{Connected, Connection};
pub use self::error::BleError;
use self::stack::Stack;
use crate::{BleTarget, LinkNeeds};

/// Half a minute of a JK board's stream, in its smallest pieces.
const MAX_QUEUED_NOTIFICATIONS: usize = 1024;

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
        if needs.ble_profiles.is_empty() {
            return Err(BleError::NotOverBle);
        }
        let (opened_sender, opened) = oneshot::channel();
        let (sender, notifications) = mpsc::channel(MAX_QUEUED_NOTIFICATIONS);
        let connection = Connection {
            stack: self.stack.clone(),
            target: target.clone(),
            needs: needs.clone(),
            notifications: sender,
        };
        let task = self.tasks.spawn(connection.run(opened_sender));
        let connected = opened.await.map_err(|_| BleError::Abandoned)??;
        Ok(BleLink { connected, notifications, task })
    }

    pub(crate) async fn survey(
        &self,
        duration: Duration,
        adapter: Option<&str>,
    ) -> Result<Vec<Advertisement>, BleError> {
        self.stack.radio(adapter).await?.survey(duration).await
    }

    pub(crate) async fn close(&self) {
        self.tasks.close();
        // What is still connected after this is cleared away by the next run.
        let _ = timeout(DISCONNECT_TIMEOUT, self.tasks.wait()).await;
    }
}

/// The caller's end of a connection. Dropping it disconnects.
pub(crate) struct BleLink {
    connected: Connected,
    notifications: mpsc::Receiver<Vec<u8>>,
    task: JoinHandle<()>,
}

impl BleLink {
    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>, BleError> {
        let value = self.notifications.recv().await;
        value.ok_or_else(|| BleError::Lost { address: self.connected.device.identity().address.clone() })
    }

    pub(crate) async fn send(&mut self, request: &[u8]) -> Result<(), BleError> {
        self.connected.channel.write(self.connected.device.as_ref(), request).await
    }

    pub(crate) async fn close(self) {
        drop(self.notifications);
        // A panic in the task has been reported already.
        let _ = self.task.await;
    }

    pub(crate) fn profile(&self) -> &BleProfile {
        &self.connected.channel.profile
    }

    pub(crate) fn silence_remedy(&self) -> String {
        let Identity { address, is_paired, .. } = self.connected.device.identity();
        let remedy = "check the protocol and the signal";
        if *is_paired {
            remedy.into()
        } else {
            format!("{remedy}; if it has never answered, it may need pairing (`bluetoothctl pair {address}`)")
        }
    }
}
