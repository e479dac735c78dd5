//! Connecting to one device, and letting go of it.

use std::time::Duration;

use async_trait::async_trait;
use bluez_async::{
    BluetoothError, BluetoothEvent, BluetoothSession, CharacteristicEvent, CharacteristicFlags as Flags,
    CharacteristicId, DeviceEvent, DeviceId, DeviceInfo, WriteOptions, WriteType,
};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt};
use tokio::time::{sleep, timeout};
use uuid::Uuid;

use super::error::{CALL_TIMEOUT, call};
use crate::ble::backend::{Characteristic, DISCONNECT_TIMEOUT, Device, Identity, Notifications, WriteKind};
use crate::ble::error::BleError;

/// The device was heard a moment ago, and the other packs wait for the adapter, so this is far below BlueZ's own limit.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(8);
/// Reading the services takes dozens of round trips, unless BlueZ remembers them.
const SERVICES_TIMEOUT: Duration = Duration::from_secs(15);
/// Where BlueZ knows the reason for a hang-up, it comes just behind it.
const REASON_DELAY: Duration = Duration::from_millis(300);
/// A bluetoothd that dies raises no event, so it is asked about a device that has been quiet for this long.
const QUIET_CHECK: Duration = Duration::from_secs(3);

type Events = BoxStream<'static, BluetoothEvent>;

pub(super) struct BluezDevice {
    session: BluetoothSession,
    id: DeviceId,
    identity: Identity,
    /// By [`Characteristic::handle`].
    characteristics: Vec<CharacteristicId>,
    subscriptions: Vec<CharacteristicId>,
}

impl BluezDevice {
    pub(super) fn new(session: BluetoothSession, info: DeviceInfo) -> Self {
        let identity =
            Identity { address: info.mac_address.to_string(), name: info.name, is_paired: info.paired, is_local: true };
        Self { session, id: info.id, identity, characteristics: Vec::new(), subscriptions: Vec::new() }
    }

    async fn events(&self) -> Result<Events, BleError> {
        Ok(call(self.session.device_event_stream(&self.id)).await?.boxed())
    }

    async fn connect_and_list(&mut self, wanted: &[Uuid]) -> Result<Vec<Characteristic>, BluetoothError> {
        self.session.connect(&self.id).await?;
        let mut found = Vec::new();
        let services = self.session.get_services(&self.id).await?;
        for service in services.into_iter().filter(|service| wanted.contains(&service.uuid)) {
            for info in self.session.get_characteristics(&service.id).await? {
                found.push(Characteristic {
                    handle: self.characteristics.len(),
                    service: service.uuid,
                    uuid: info.uuid,
                    can_notify: info.flags.intersects(Flags::NOTIFY | Flags::INDICATE),
                    can_write_with_response: info.flags.contains(Flags::WRITE),
                    can_write_without_response: info.flags.contains(Flags::WRITE_WITHOUT_RESPONSE),
                    mtu_bytes: info.mtu,
                });
                self.characteristics.push(info.id);
            }
        }
        Ok(found)
    }
}

#[async_trait]
impl Device for BluezDevice {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Watches the connection meanwhile, because bluez-async would wait a whole minute, even after a hang-up.
    async fn connect(&mut self, wanted: &[Uuid]) -> Result<Vec<Characteristic>, BleError> {
        let address = self.identity.address.clone();
        let mut changes = connection_changes(self.events().await?);
        let failure = async {
            if timeout(CONNECT_TIMEOUT, changes.next()).await != Ok(Some(true)) {
                return BleError::Connect { address: address.clone(), cause: "it does not answer".into() };
            }
            hang_up(changes, &address).await
        };
        tokio::select! {
            result = self.connect_and_list(wanted) => result.map_err(|error| BleError::from_device(&address, error)),
            error = failure => Err(error),
        }
    }

    async fn subscribe(&mut self, characteristic: &Characteristic) -> Result<Notifications, BleError> {
        let id = self.characteristics[characteristic.handle].clone();
        // Both are opened first, so that neither a hang-up nor the first notification can be missed.
        let events = self.events().await?;
        let changes = connection_changes(self.events().await?);
        self.subscriptions.push(id.clone());
        let address = &self.identity.address;
        tokio::select! {
            result = self.session.start_notify(&id) => result.map_err(|error| BleError::from_device(address, error))?,
            error = hang_up(changes, address) => return Err(error),
        }
        let subscription = Subscription { session: self.session.clone(), device: self.id.clone(), id, events };
        let values = stream::unfold(subscription, |mut subscription| async {
            let value = subscription.next_value().await?;
            Some((value, subscription))
        });
        Ok(values.boxed())
    }

    async fn write(&self, characteristic: &Characteristic, value: &[u8], kind: WriteKind) -> Result<(), BleError> {
        let write_type = match kind {
            WriteKind::WithResponse => WriteType::WithResponse,
            WriteKind::WithoutResponse => WriteType::WithoutResponse,
        };
        let options = WriteOptions { write_type: Some(write_type), offset: 0 };
        let id = &self.characteristics[characteristic.handle];
        let address = &self.identity.address;
        match timeout(CALL_TIMEOUT, self.session.write_characteristic_value_with_options(id, value, options)).await {
            Ok(result) => result.map_err(|error| BleError::from_device(address, error)),
            Err(_) => Err(BleError::Lost { address: address.clone() }),
        }
    }

    /// Its calls fail if the device, the adapter or bluetoothd is gone, and then so is the connection.
    async fn disconnect(&self) {
        let disconnect = async {
            // BlueZ would renew a subscription for the next client, who would then get each notification twice.
            for characteristic in &self.subscriptions {
                let _ = self.session.stop_notify(characteristic).await;
            }
            self.session.disconnect(&self.id).await
        };
        let _ = timeout(DISCONNECT_TIMEOUT, disconnect).await;
    }
}

struct Subscription {
    session: BluetoothSession,
    device: DeviceId,
    id: CharacteristicId,
    /// They do not end when the connection does.
    events: Events,
}

impl Subscription {
    async fn next_value(&mut self) -> Option<Vec<u8>> {
        loop {
            match timeout(QUIET_CHECK, self.events.next()).await {
                Ok(Some(BluetoothEvent::Characteristic { id, event: CharacteristicEvent::Value { value } }))
                    if id == self.id =>
                {
                    return Some(value);
                }
                Ok(Some(event)) if connected(&event) != Some(false) => {}
                Ok(_) => return None,
                Err(_quiet) => {
                    let info = call(self.session.get_device_info(&self.device)).await;
                    if !info.is_ok_and(|info| info.connected) {
                        return None;
                    }
                }
            }
        }
    }
}

/// Resolves when a device that is connected has hung up, or has taken too long.
async fn hang_up(mut changes: impl Stream<Item = bool> + Unpin, address: &str) -> BleError {
    if timeout(SERVICES_TIMEOUT, changes.next()).await.is_ok() {
        sleep(REASON_DELAY).await;
    }
    BleError::Lost { address: address.into() }
}

fn connection_changes(events: Events) -> impl Stream<Item = bool> + Unpin {
    events.filter_map(|event| std::future::ready(connected(&event)))
}

/// The device's new state, if the event is a connection or a hang-up.
fn connected(event: &BluetoothEvent) -> Option<bool> {
    match event {
        BluetoothEvent::Device { event: DeviceEvent::Connected { connected }, .. } => Some(*connected),
        _ => None,
    }
}
