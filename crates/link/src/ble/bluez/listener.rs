//! Hearing each advertisement of one device.
//!
//! BlueZ keeps one discovery for each client and adapter, and merges those of its clients. Listeners share that of the
//! bluez-async session, so the searches, which are btleplug's, start and stop beside it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bluez_async::{AdapterId, BluetoothEvent, BluetoothSession, DeviceEvent, DeviceInfo, DiscoveryFilter, Transport};
use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::error::{call, dbus_name};
use crate::ble::advertisement::Advertisement;
use crate::ble::backend::Scanner;
use crate::ble::error::BleError;

const MAX_WAIT: Duration = Duration::from_millis(400);
/// A discovery ends without an event when bluetoothd or the adapter restarts, so it is renewed after this much quiet.
const RENEW_AFTER: Duration = Duration::from_secs(5);

/// How many listeners each adapter has.
pub(super) type ListenerCounts = Arc<Mutex<HashMap<AdapterId, usize>>>;

pub(super) struct BluezListener {
    session: BluetoothSession,
    adapter: AdapterId,
    counts: ListenerCounts,
    address: String,
    events: BoxStream<'static, BluetoothEvent>,
    quiet_since: Instant,
}

impl BluezListener {
    pub(super) async fn start(
        session: &BluetoothSession,
        device: &DeviceInfo,
        counts: &ListenerCounts,
    ) -> Result<Self, BleError> {
        let listener = Self {
            session: session.clone(),
            adapter: device.id.adapter(),
            counts: counts.clone(),
            address: device.mac_address.to_string(),
            events: call(session.device_event_stream(&device.id)).await?.boxed(),
            quiet_since: Instant::now(),
        };
        let mut counts = counts.lock().await;
        discover(session, &listener.adapter).await?;
        *counts.entry(listener.adapter.clone()).or_default() += 1;
        Ok(listener)
    }
}

#[async_trait]
impl Scanner for BluezListener {
    /// What BlueZ holds of a device may be old, so only its events count.
    async fn next(&mut self) -> Result<Vec<Advertisement>, BleError> {
        match timeout(MAX_WAIT, self.events.next()).await {
            Ok(Some(BluetoothEvent::Device { event: DeviceEvent::ManufacturerData { manufacturer_data }, .. })) => {
                self.quiet_since = Instant::now();
                let manufacturer_data = manufacturer_data.into_iter().collect();
                return Ok(vec![Advertisement {
                    address: self.address.clone(),
                    manufacturer_data,
                    ..Advertisement::default()
                }]);
            }
            Ok(None) => return Err(BleError::NoBus),
            Ok(Some(_)) | Err(_) => {}
        }
        if self.quiet_since.elapsed() >= RENEW_AFTER {
            self.quiet_since = Instant::now();
            discover(&self.session, &self.adapter).await?;
        }
        Ok(Vec::new())
    }

    async fn stop(self: Box<Self>) {
        let Self { session, adapter, counts, .. } = *self;
        let mut counts = counts.lock().await;
        let count = counts.entry(adapter.clone()).or_default();
        *count = count.saturating_sub(1);
        if *count == 0 {
            let _ = call(session.stop_discovery_on_adapter(&adapter)).await;
        }
    }
}

/// Makes BlueZ forget which devices it has heard. It does so only when no discovery runs, so beside a listener a search
/// would go on finding a device that has left, and each attempt to connect to that would hold up the others.
pub(super) async fn forget_sightings(
    session: &BluetoothSession,
    adapter: &AdapterId,
    counts: &ListenerCounts,
) -> Result<(), BleError> {
    let counts = counts.lock().await;
    if counts.get(adapter).is_none_or(|count| *count == 0) {
        return Ok(());
    }
    // This fails if the discovery has ended already.
    let _ = call(session.stop_discovery_on_adapter(adapter)).await;
    discover(session, adapter).await
}

/// Sees that the session's discovery runs. It is kept to BLE, since a dual-mode adapter would be deaf half of the time.
async fn discover(session: &BluetoothSession, adapter: &AdapterId) -> Result<(), BleError> {
    let filter =
        DiscoveryFilter { transport: Some(Transport::Le), duplicate_data: Some(true), ..DiscoveryFilter::default() };
    let start = async {
        match session.start_discovery_on_adapter_with_filter(adapter, &filter).await {
            Err(error) if dbus_name(&error) == "org.bluez.Error.InProgress" => Ok(()),
            result => result,
        }
    };
    call(start).await
}
