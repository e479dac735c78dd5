//! The task behind a link, from the search to the disconnection. It outlives its caller, so that there is always
//! somebody left to disconnect.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;

use futures::StreamExt;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::sync::oneshot;

use super::advertisement::is_target;
use super::backend::{Adapter, Device, Identity, Notifications};
use super::error::BleError;
use super::gatt::Channel;
use super::stack::Stack;
use crate::{BleTarget, LinkNeeds, OVERFLOWS};

pub(super) struct Connection {
    pub(super) stack: Arc<Stack>,
    pub(super) target: BleTarget,
    pub(super) needs: LinkNeeds,
    /// Closed when the caller has lost interest.
    pub(super) notifications: mpsc::Sender<Vec<u8>>,
}

/// A device that is ready to be written to.
pub(super) struct Connected {
    pub(super) device: Arc<dyn Device>,
    pub(super) channel: Channel,
}

impl Connection {
    /// The caller hears of the end only after the disconnection, so that its next attempt finds the device free.
    pub(super) async fn run(self, opened: oneshot::Sender<Result<Connected, BleError>>) {
        match self.open().await {
            Ok((connected, notifications, _claim)) => {
                let device = connected.device.clone();
                if opened.send(Ok(connected)).is_ok() {
                    let _ = self.unless_abandoned(self.forward(notifications)).await;
                }
                device.disconnect().await;
            }
            Err(error) => drop(opened.send(Err(error))),
        }
    }

    async fn open(&self) -> Result<(Connected, Notifications, Claim), BleError> {
        let radio = self.stack.radio(self.needs.adapter.as_deref()).await?;
        self.unless_abandoned(clear_leftovers(radio.adapter(), &self.target)).await??;
        let (address, _guard) = self.unless_abandoned(radio.find(&self.target)).await??;
        let mut device = self.unless_abandoned(radio.adapter().device(&address)).await??;
        let claim = Claim::new(&address)?;

        match self.unless_abandoned(self.subscribe(device.as_mut())).await.flatten() {
            Ok((channel, notifications)) => {
                self.stack.have_worked.lock().insert(address);
                Ok((Connected { device: device.into(), channel }, notifications, claim))
            }
            Err(error) => {
                // A stack goes on trying until it is told to stop, and that must be while the adapter is ours.
                device.disconnect().await;
                Err(self.explain(error, device.identity()))
            }
        }
    }

    async fn subscribe(&self, device: &mut dyn Device) -> Result<(Channel, Notifications), BleError> {
        let channel = Channel::connect(device, &self.needs.ble_profiles).await?;
        let notifications = device.subscribe(&channel.notify).await?;
        Ok((channel, notifications))
    }

    /// When a device demands security and pairing fails, all that shows is a hang-up.
    fn explain(&self, error: BleError, identity: &Identity) -> BleError {
        let has_worked = self.stack.have_worked.lock().contains(&identity.address);
        match error {
            BleError::Lost { address } if !identity.is_paired && !has_worked => BleError::Unpaired { address },
            other => other,
        }
    }

    /// Passes notifications on until the device is gone.
    async fn forward(&self, mut notifications: Notifications) {
        let overflows = self.needs.component.as_ref().map(|component| component.counter(&OVERFLOWS, None));
        while let Some(value) = notifications.next().await {
            if !value.is_empty()
                && let Err(TrySendError::Full(_)) = self.notifications.try_send(value)
                && let Some(overflows) = &overflows
            {
                overflows.add(1);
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
async fn clear_leftovers(adapter: &dyn Adapter, target: &BleTarget) -> Result<(), BleError> {
    for device in adapter.connected_devices().await? {
        let Identity { address, name, .. } = device.identity();
        if is_target(target, address, name.as_deref()) {
            let _claim = Claim::new(address)?;
            device.disconnect().await;
        }
    }
    Ok(())
}

/// Tells a live connection from one that a crashed run left behind. It is the name of an abstract socket, which other
/// processes can see and the kernel frees when its owner dies.
struct Claim {
    _socket: Option<UnixDatagram>,
}

impl Claim {
    fn new(address: &str) -> Result<Self, BleError> {
        let name = SocketAddr::from_abstract_name(format!("packwatch/ble/{address}"));
        match name.and_then(|name| UnixDatagram::bind_addr(&name)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => Err(BleError::InUse { address: address.into() }),
            socket => Ok(Self { _socket: socket.ok() }),
        }
    }
}
