//! The task behind a link, from the search to the disconnection. It outlives its caller, so that there is always
//! somebody left to disconnect.

use std::sync::Arc;
use std::time::Duration;

use bluez_async::{AdapterId, BluetoothEvent, BluetoothSession, CharacteristicEvent, DeviceInfo};
use futures::StreamExt;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::bus::Bluez;
use super::device::{Device, Events, connected};
use super::discovery::is_target;
use super::gatt::Channel;
use super::{BleError, Bluetooth, call};
use crate::{BleTarget, LinkNeeds, OVERFLOWS};

/// A bluetoothd that dies raises no event, so it is asked about a device that has been quiet for this long.
const QUIET_CHECK: Duration = Duration::from_secs(3);

pub(super) struct Connection {
    pub(super) bluetooth: Arc<Bluetooth>,
    pub(super) target: BleTarget,
    pub(super) needs: LinkNeeds,
    /// Closed when the caller has lost interest.
    pub(super) notifications: mpsc::Sender<Vec<u8>>,
}

impl Connection {
    /// The caller hears of the end only after the disconnection, so that its next attempt finds the device free.
    pub(super) async fn run(self, opened: oneshot::Sender<Result<Channel, BleError>>) {
        match self.open().await {
            Ok((device, channel, events)) => {
                if opened.send(Ok(channel.clone())).is_ok() {
                    let _ = self.unless_abandoned(self.forward(&device, &channel, events)).await;
                }
                device.disconnect().await;
            }
            Err(error) => drop(opened.send(Err(error))),
        }
    }

    async fn open(&self) -> Result<(Device, Channel, Events), BleError> {
        let Self { bluetooth, target, needs, .. } = self;
        // Not abandoned halfway, which would leak the connection to the bus.
        let bluez = bluetooth.bus.bluez().await?;
        let Bluez { session, manager } = &bluez;
        let (adapter, radio) = self.unless_abandoned(bluetooth.radio(&bluez, needs.adapter.as_deref())).await??;
        self.unless_abandoned(clear_leftovers(session, target)).await??;
        let (address, _turn) = self.unless_abandoned(radio.find(manager, target)).await??;
        let mut device = Device::claim(session, self.unless_abandoned(look_up(session, &adapter, &address)).await??)?;

        let has_worked = bluetooth.have_worked.lock().contains(&address);
        match self.unless_abandoned(device.connect(&needs.ble_profiles, has_worked)).await.flatten() {
            Ok((channel, events)) => {
                bluetooth.have_worked.lock().insert(address);
                Ok((device, channel, events))
            }
            Err(error) => {
                // BlueZ goes on trying until it is told to stop, and that must be within our turn.
                device.disconnect().await;
                Err(error)
            }
        }
    }

    /// Passes notifications on until the device is gone.
    async fn forward(&self, device: &Device, channel: &Channel, mut events: Events) {
        let overflows = self.needs.component.as_ref().map(|component| component.counter(&OVERFLOWS, None));
        loop {
            match timeout(QUIET_CHECK, events.next()).await {
                Ok(Some(BluetoothEvent::Characteristic { id, event: CharacteristicEvent::Value { value } }))
                    if id == channel.notify && !value.is_empty() =>
                {
                    if let Err(TrySendError::Full(_)) = self.notifications.try_send(value)
                        && let Some(overflows) = &overflows
                    {
                        overflows.add(1);
                    }
                }
                Ok(Some(event)) if connected(&event) != Some(false) => {}
                Err(_quiet) if device.is_connected().await => {}
                _ => return,
            }
        }
    }

    async fn unless_abandoned<T>(&self, step: impl Future<Output = T>) -> Result<T, BleError> {
        tokio::select! {
            result = step => Ok(result),
            () = self.notifications.closed() => Err(BleError::Abandoned),
        }
    }
}

/// Ends a connection that nobody owns any more. While it lasts, the device does not advertise.
async fn clear_leftovers(session: &BluetoothSession, target: &BleTarget) -> Result<(), BleError> {
    for info in call(session.get_devices()).await? {
        if info.connected && is_target(target, &info.mac_address.to_string(), info.name.as_deref()) {
            Device::claim(session, info)?.disconnect().await;
        }
    }
    Ok(())
}

async fn look_up(session: &BluetoothSession, adapter: &AdapterId, address: &str) -> Result<DeviceInfo, BleError> {
    let devices = call(session.get_devices_on_adapter(adapter)).await?;
    let info = devices.into_iter().find(|info| info.mac_address.to_string() == address);
    info.ok_or_else(|| BleError::NotFound { target: address.into() })
}
