//! What packwatch needs of a Bluetooth stack, be it this machine's or a proxy's.
//!
//! A backend knows no battery. Finding a device by name, taking turns on an adapter, choosing characteristics and cutting
//! a request to size are all done above it. Each of its calls ends by itself, in bounded time.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::stream::BoxStream;
use uuid::Uuid;

use super::advertisement::Advertisement;
use super::error::BleError;

/// The longest that [`Device::disconnect`] takes. BlueZ lets two seconds pass before it disconnects.
pub(super) const DISCONNECT_TIMEOUT: Duration = Duration::from_secs(6);

/// This machine's adapters. A proxy is an [`Adapter`] by itself.
#[async_trait]
pub(super) trait Backend: Send + Sync {
    /// The adapter that a source's `adapter` names, or else the default one. The call is always run to its end.
    async fn adapter(&self, wanted: Option<&str>) -> Result<Arc<dyn Adapter>, BleError>;
}

/// One radio.
#[async_trait]
pub(super) trait Adapter: Send + Sync {
    /// What tells it from the others, also after it has gone and come back.
    fn id(&self) -> &str;

    /// Starts to listen for advertisements. [`Scanner::stop`] always follows a success.
    async fn start_scan(&self) -> Result<Box<dyn Scanner>, BleError>;

    /// Like [`Adapter::start_scan`], for the manufacturer data of one device that a scan has just heard. It goes on
    /// beside other scanners and beside connections, and gives each advertisement once, as it comes.
    async fn start_listening(&self, _address: &str) -> Result<Box<dyn Scanner>, BleError> {
        self.start_scan().await
    }

    /// A device that a scan has just heard, not yet connected.
    async fn device(&self, address: &str) -> Result<Box<dyn Device>, BleError>;

    /// The devices that the stack is connected to, for a stack that keeps a connection when its user has gone.
    async fn connected_devices(&self) -> Result<Vec<Box<dyn Device>>, BleError>;
}

#[async_trait]
pub(super) trait Scanner: Send {
    /// Waits for under a second, and returns what was heard. A device's name may come apart from the rest.
    async fn next(&mut self) -> Result<Vec<Advertisement>, BleError>;

    async fn stop(self: Box<Self>);
}

/// Once [`Device::connect`] has been started, [`Device::disconnect`] always follows, whatever came of it.
#[async_trait]
pub(super) trait Device: Send + Sync {
    fn identity(&self) -> &Identity;

    /// Connects, and lists the characteristics of at least the `wanted` services.
    async fn connect(&mut self, wanted: &[Uuid]) -> Result<Vec<Characteristic>, BleError>;

    /// The values that the characteristic notifies or indicates. They end when the connection does.
    async fn subscribe(&mut self, characteristic: &Characteristic) -> Result<Notifications, BleError>;

    /// Makes one write, which fits the characteristic's MTU unless it asks for a response.
    async fn write(&self, characteristic: &Characteristic, value: &[u8], kind: WriteKind) -> Result<(), BleError>;

    /// Why the connection has ended.
    fn loss(&self) -> BleError {
        BleError::Lost { address: self.identity().address.clone() }
    }

    async fn disconnect(&self);
}

pub(super) type Notifications = BoxStream<'static, Vec<u8>>;

pub(super) struct Identity {
    /// In upper case and with colons.
    pub(super) address: String,
    pub(super) name: Option<String>,
    pub(super) is_paired: bool,
    /// Whether it is reached by an adapter of this machine, so that `bluetoothctl` can be a remedy.
    pub(super) is_local: bool,
}

impl Identity {
    pub(super) fn may_need_pairing(&self) -> bool {
        self.is_local && !self.is_paired
    }
}

#[derive(Clone, Debug)]
pub(super) struct Characteristic {
    /// The backend's own number for it, since two may have the same UUID.
    pub(super) handle: usize,
    pub(super) service: Uuid,
    pub(super) uuid: Uuid,
    pub(super) can_notify: bool,
    pub(super) can_write_with_response: bool,
    pub(super) can_write_without_response: bool,
    pub(super) mtu_bytes: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WriteKind {
    WithResponse,
    WithoutResponse,
}
