//! Hearing each advertisement of one device.

use std::time::Duration;

use async_trait::async_trait;
use bluez_async::{BluetoothEvent, DeviceEvent, DeviceInfo};
use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::time::{Instant, timeout};

use super::discovery::Discovery;
use super::error::call;
use crate::ble::advertisement::Advertisement;
use crate::ble::backend::Scanner;
use crate::ble::error::BleError;

const MAX_WAIT: Duration = Duration::from_millis(400);
/// After this much quiet, the discovery may have ended.
const RENEW_AFTER: Duration = Duration::from_secs(5);

pub(super) struct BluezListener {
    discovery: Discovery,
    address: String,
    events: BoxStream<'static, BluetoothEvent>,
    quiet_since: Instant,
}

impl BluezListener {
    pub(super) async fn start(discovery: Discovery, device: &DeviceInfo) -> Result<Self, BleError> {
        let events = call(discovery.session.device_event_stream(&device.id)).await?.boxed();
        discovery.join().await?;
        Ok(Self { discovery, address: device.mac_address.to_string(), events, quiet_since: Instant::now() })
    }
}

#[async_trait]
impl Scanner for BluezListener {
    /// What BlueZ holds of a device may be old, so only its events count.
    async fn next(&mut self) -> Result<Vec<Advertisement>, BleError> {
        match timeout(MAX_WAIT, self.events.next()).await {
            Ok(Some(BluetoothEvent::Device { event: DeviceEvent::ManufacturerData { manufacturer_data }, .. })) => {
                self.quiet_since = Instant::now();
                let address = self.address.clone();
                let manufacturer_data = manufacturer_data.into_iter().collect();
                return Ok(vec![Advertisement { address, manufacturer_data, ..Advertisement::default() }]);
            }
            Ok(None) => return Err(BleError::NoBus),
            Ok(Some(_)) | Err(_) => {}
        }
        if self.quiet_since.elapsed() >= RENEW_AFTER {
            self.quiet_since = Instant::now();
            self.discovery.renew().await?;
        }
        Ok(Vec::new())
    }

    async fn stop(self: Box<Self>) {
        self.discovery.leave().await;
    }
}
