//! Listening for advertisements.

use std::collections::HashSet;
use std::time::Duration;

use async_trait::async_trait;
use btleplug::api::{BDAddr, Central, Manager as _, Peripheral as _, PeripheralProperties};
use btleplug::platform::{Adapter, Manager};
use tokio::time::sleep;

use super::discovery::Discovery;
use super::error::call;
use crate::ble::advertisement::Advertisement;
use crate::ble::backend::Scanner;
use crate::ble::error::BleError;

/// BlueZ is asked rather than listened to, because the name, which comes after the address, raises no event.
const POLL_INTERVAL: Duration = Duration::from_millis(400);

pub(super) struct BluezScanner {
    adapter: Adapter,
    discovery: Discovery,
    /// The devices whose name has come, and which need not be asked for again.
    complete: HashSet<BDAddr>,
}

impl BluezScanner {
    pub(super) async fn start(
        manager: &Manager,
        adapter_address: &str,
        discovery: Discovery,
    ) -> Result<Self, BleError> {
        let adapter = find_adapter(manager, adapter_address).await?;
        discovery.join_afresh().await?;
        Ok(Self { adapter, discovery, complete: HashSet::new() })
    }
}

#[async_trait]
impl Scanner for BluezScanner {
    async fn next(&mut self) -> Result<Vec<Advertisement>, BleError> {
        sleep(POLL_INTERVAL).await;
        let mut heard = Vec::new();
        for peripheral in call(self.adapter.peripherals()).await? {
            // A device may have been forgotten since it was listed.
            if !self.complete.contains(&peripheral.address())
                && let Ok(Some(properties)) = call(peripheral.properties()).await
                && let Some(advertisement) = advertisement(properties)
            {
                if advertisement.name.is_some() {
                    self.complete.insert(peripheral.address());
                }
                heard.push(advertisement);
            }
        }
        Ok(heard)
    }

    async fn stop(self: Box<Self>) {
        self.discovery.leave().await;
    }
}

/// BlueZ also lists devices that it merely remembers. Those have no signal strength.
fn advertisement(properties: PeripheralProperties) -> Option<Advertisement> {
    Some(Advertisement {
        address: properties.address.to_string(),
        name: properties.advertisement_name,
        rssi_dbm: properties.rssi?,
        services: properties.services,
        manufacturer_data: properties.manufacturer_data.into_iter().collect(),
        service_data: properties.service_data.into_keys().collect(),
    })
}

async fn find_adapter(manager: &Manager, address: &str) -> Result<Adapter, BleError> {
    for adapter in call(manager.adapters()).await? {
        if call(adapter.adapter_address()).await?.unwrap_or_default().to_string() == address {
            return Ok(adapter);
        }
    }
    Err(BleError::NoAdapter)
}
