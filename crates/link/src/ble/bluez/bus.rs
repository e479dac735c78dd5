//! The connections to the system D-Bus.
//!
//! They are shared, and made again only after the bus itself was lost, because bluez-async 0.9.1 never closes one that
//! is dropped. They outlive a restart of bluetoothd unharmed.

use bluez_async::BluetoothSession;
use btleplug::platform::Manager;
use futures::{Stream, StreamExt};
use tokio::sync::Mutex;
use tokio::task::JoinHandle;

use super::error::call;
use crate::ble::error::BleError;
use crate::unblock;

/// BlueZ, through each of the two crates.
pub(super) struct Clients {
    pub(super) session: BluetoothSession,
    pub(super) manager: Manager,
}

#[derive(Default)]
pub(super) struct Bus(Mutex<Option<Joined>>);

struct Joined {
    session: BluetoothSession,
    /// Ends when the bus is lost.
    listener: JoinHandle<()>,
    manager: Option<Manager>,
}

impl Bus {
    pub(super) async fn clients(&self) -> Result<Clients, BleError> {
        let mut slot = self.0.lock().await;
        slot.take_if(|joined| joined.listener.is_finished());
        let joined = match &mut *slot {
            Some(joined) => joined,
            None => slot.insert(Joined::new().await?),
        };
        let manager = match &joined.manager {
            Some(manager) => manager,
            None => joined.manager.insert(join(Manager::new()).await?),
        };
        Ok(Clients { session: joined.session.clone(), manager: manager.clone() })
    }
}

impl Joined {
    async fn new() -> Result<Self, BleError> {
        let (lost, session) = join(BluetoothSession::new()).await?;
        // dbus-daemon takes match rules for equal if they differ only in `path_namespace`, so ending one device's
        // stream can remove another's rule and silence it. This rule, for all of BlueZ, keeps every stream fed.
        let everything = call(session.event_stream()).await?;
        let listener = tokio::spawn(async move {
            tokio::select! {
                _ = lost => {}
                () = drain(everything) => {}
            }
        });
        Ok(Self { session, listener, manager: None })
    }
}

async fn drain(events: impl Stream) {
    let mut events = std::pin::pin!(events);
    while events.next().await.is_some() {}
}

/// Runs a future that connects to D-Bus, which it does with blocking calls.
async fn join<T: Send + 'static, E: Send + 'static>(
    connect: impl Future<Output = Result<T, E>> + Send + 'static,
) -> Result<T, BleError> {
    let runtime = tokio::runtime::Handle::current();
    unblock(move || runtime.block_on(connect)).await.map_err(|_| BleError::NoBus)
}
