//! The one discovery of each adapter, which searches and listeners share.
//!
//! They cannot each have their own: bluetoothd forgets to answer one of two clients that start a discovery at the same
//! moment, and refuses that client from then on.

use std::collections::HashMap;
use std::sync::Arc;

use bluez_async::{AdapterId, BluetoothError, BluetoothSession, DiscoveryFilter, Transport};
use tokio::sync::Mutex;

use super::error::{call, dbus_name};
use crate::ble::error::BleError;

/// How many use each adapter's discovery. It is locked while one is started or stopped.
pub(super) type DiscoveryUsers = Arc<Mutex<HashMap<AdapterId, usize>>>;

/// One user's hold on a discovery. [`Discovery::leave`] must follow each successful join.
pub(super) struct Discovery {
    pub(super) session: BluetoothSession,
    pub(super) adapter: AdapterId,
    pub(super) users: DiscoveryUsers,
}

impl Discovery {
    pub(super) async fn join(&self) -> Result<(), BleError> {
        let mut users = self.users.lock().await;
        self.keep_running().await?;
        *users.entry(self.adapter.clone()).or_default() += 1;
        Ok(())
    }

    /// Starts it anew, since BlueZ forgets what it has heard only when a discovery ends. Beside a listener, a search
    /// would otherwise go on finding a device that has left, and each attempt to connect would hold up the others.
    pub(super) async fn join_afresh(&self) -> Result<(), BleError> {
        let mut users = self.users.lock().await;
        let count = users.entry(self.adapter.clone()).or_default();
        if *count > 0 {
            self.stop().await;
        }
        if let Err(error) = call(self.start()).await {
            // The cause may be an earlier discovery that never stopped.
            self.stop().await;
            return Err(error);
        }
        *count += 1;
        Ok(())
    }

    /// Starts it again if it has ended, as it does without an event when bluetoothd or the adapter restarts.
    pub(super) async fn renew(&self) -> Result<(), BleError> {
        let _users = self.users.lock().await;
        self.keep_running().await
    }

    pub(super) async fn leave(self) {
        let mut users = self.users.lock().await;
        let count = users.entry(self.adapter.clone()).or_default();
        *count = count.saturating_sub(1);
        if *count == 0 {
            self.stop().await;
        }
    }

    async fn keep_running(&self) -> Result<(), BleError> {
        let start = async {
            match self.start().await {
                Err(error) if dbus_name(&error) == "org.bluez.Error.InProgress" => Ok(()),
                result => result,
            }
        };
        call(start).await
    }

    /// It is kept to BLE, since a dual-mode adapter would spend half of its time on Bluetooth Classic.
    async fn start(&self) -> Result<(), BluetoothError> {
        let filter = DiscoveryFilter {
            transport: Some(Transport::Le),
            duplicate_data: Some(true),
            ..DiscoveryFilter::default()
        };
        self.session.start_discovery_on_adapter_with_filter(&self.adapter, &filter).await
    }

    /// This fails only if there is nothing left to stop.
    async fn stop(&self) {
        let _ = call(self.session.stop_discovery_on_adapter(&self.adapter)).await;
    }
}
