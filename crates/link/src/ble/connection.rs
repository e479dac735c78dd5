//! The task behind a link, from the search to the disconnection. It outlives its caller, so that there is always
//! somebody left to disconnect.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Arc;

use futures::StreamExt;
use packwatch_sdk::ble::Gatt;
use tokio::sync::oneshot;

use super::advertisement::{Advertisement, is_target};
use super::backend::{Adapter, Device, Identity, Notifications};
use super::caller::Caller;
use super::error::BleError;
use super::gatt::Conversation;
use super::radio::Radio;
use super::stack::Stack;
use crate::BleTarget;

pub(super) struct Connection {
    pub(super) stack: Arc<Stack>,
    pub(super) caller: Caller,
    pub(super) layouts: Vec<Gatt>,
}

/// A device that is ready to be written to.
pub(super) struct Connected {
    pub(super) advertisement: Advertisement,
    pub(super) device: Arc<dyn Device>,
    pub(super) conversation: Conversation,
}

impl Connection {
    /// The caller hears of the end only after the disconnection, so that its next attempt finds the device free.
    pub(super) async fn run(self, opened: oneshot::Sender<Result<Connected, BleError>>) {
        match self.open().await {
            Ok((connected, notifications, _claim)) => {
                let device = connected.device.clone();
                if opened.send(Ok(connected)).is_ok() {
                    let _ = self.caller.unless_gone(self.forward(notifications)).await;
                }
                device.disconnect().await;
            }
            Err(error) => drop(opened.send(Err(error))),
        }
    }

    async fn open(&self) -> Result<(Connected, Notifications, Claim), BleError> {
        let caller = &self.caller;
        let radio = self.stack.radio(caller.adapter.as_ref()).await?;
        caller.unless_gone(clear_leftovers(radio.adapter(), &caller.target)).await??;
        let (advertisement, _guard) = caller.unless_gone(radio.find(&caller.target)).await??;
        let mut device = caller.unless_gone(radio.adapter().device(&advertisement.address)).await??;
        let claim = Claim::new(&advertisement.address)?;

        match caller.unless_gone(self.subscribe(&radio, device.as_mut())).await.flatten() {
            Ok((conversation, notifications)) => {
                self.stack.have_worked.lock().insert(advertisement.address.clone());
                Ok((Connected { advertisement, device: device.into(), conversation }, notifications, claim))
            }
            Err(error) => {
                // A stack goes on trying until it is told to stop, and that must be while the adapter is ours.
                device.disconnect().await;
                Err(self.explain(error, device.identity()))
            }
        }
    }

    async fn subscribe(
        &self,
        radio: &Radio,
        device: &mut dyn Device,
    ) -> Result<(Conversation, Notifications), BleError> {
        let address = device.identity().address.clone();
        let needs_quiet = self.stack.were_aborted.lock().remove(&address);
        let _quiet = if needs_quiet { Some(radio.quiet().write().await) } else { None };
        let connected = Conversation::connect(device, &self.layouts).await;
        // Quiet that did not help is not asked for twice in a row, lest a weak pack keep the listeners deaf.
        let needs_quiet_next = match &connected {
            Ok(_) => needs_quiet,
            Err(error) => !needs_quiet && error.is_aborted_attempt(),
        };
        if needs_quiet_next {
            self.stack.were_aborted.lock().insert(address);
        }
        let mut conversation = connected?;
        conversation.unlock(device).await?;
        let notifications = device.subscribe(conversation.notifying()).await?;
        Ok((conversation, notifications))
    }

    /// When a device demands security and pairing fails, all that shows is a hang-up.
    fn explain(&self, error: BleError, identity: &Identity) -> BleError {
        let has_worked = self.stack.have_worked.lock().contains(&identity.address);
        match error {
            BleError::Lost { address } if identity.may_need_pairing() && !has_worked => BleError::Unpaired { address },
            other => other,
        }
    }

    /// Passes notifications on until the device is gone.
    async fn forward(&self, mut notifications: Notifications) {
        while let Some(value) = notifications.next().await {
            self.caller.pass_on(value);
        }
    }
}

/// Ends a connection that nobody owns any more. While it lasts, the device does not advertise.
pub(super) async fn clear_leftovers(adapter: &dyn Adapter, target: &BleTarget) -> Result<(), BleError> {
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
