//! The links that carry a battery's traffic: serial, TCP, Modbus TCP, BLE, CAN and the replay of a capture.
//!
//! A [`Link`] is one connection. It knows no protocol and never reconnects: back-off and the silence timer are the
//! caller's. The text of a [`LinkError`] stays the same while its cause does, so that a log can recognise repeats.

mod ble;
mod can;
pub mod capture;
mod modbus_tcp;
mod replay;
mod serial;
mod spec;
mod stream;
mod tcp;

use std::sync::Arc;

use packwatch_live::{Component, Metric};
use packwatch_sdk::CanId;
use packwatch_sdk::ble::{Ble, Device};
use serde::{Deserialize, Serialize};

use self::capture::{Chunk, Payload};

pub use ble::{
    AdapterSpec, AdapterSpecError, Advertisement, BleError, ProxyError, ProxyKey, ProxyKeyError, ProxySpec,
    fuzz_proxy_input, parse_uuid,
};
pub use can::{CanError, CanInterface, can_interfaces};
pub use replay::ReplayError;
pub use serial::{Framing, Parity, SerialError, SerialPort, StopBits, serial_ports};
pub use spec::{BleTarget, LinkSpec, SerialTarget, SpecError};
pub use tcp::TcpError;

static OVERFLOWS: Metric = Metric::counter(
    "packwatch_link_overflows_total",
    "CAN frames and BLE notifications that were dropped because the collector fell behind.",
);

/// Opens links. Its clones share each Bluetooth adapter and proxy, so a process should make only one.
#[derive(Clone, Default)]
pub struct Links {
    bluetooth: Arc<ble::Bluetooth>,
}

impl Links {
    /// Makes one attempt to connect, with its own time limits. Dropping the future leaves nothing connected.
    pub async fn open(&self, spec: &LinkSpec, needs: &LinkNeeds) -> Result<Link, LinkError> {
        Ok(Link(match spec {
            LinkSpec::Serial(target) => {
                Kind::Serial(serial::SerialLink::open(target, needs.baud, needs.framing).await?)
            }
            LinkSpec::Tcp { host, port } => Kind::Tcp(tcp::TcpLink::open(host, *port).await?),
            LinkSpec::ModbusTcp { host, port } => Kind::ModbusTcp(modbus_tcp::ModbusTcpLink::open(host, *port).await?),
            LinkSpec::Ble(target) => Kind::Ble(Box::new(self.bluetooth.open(target, needs).await?)),
            LinkSpec::Can(interface) => Kind::Can(can::CanLink::open(interface, needs)?),
            LinkSpec::Replay(path) => Kind::Replay(replay::ReplayLink::open(path, needs.pace).await?),
        }))
    }

    /// Listens for BLE devices, and lists them with the strongest signal first. It connects to none.
    pub async fn scan_ble(
        &self,
        duration: std::time::Duration,
        adapter: Option<&AdapterSpec>,
    ) -> Result<Vec<Advertisement>, LinkError> {
        Ok(self.bluetooth.survey(duration, adapter).await?)
    }

    /// What one BLE device advertises. It is not connected to.
    pub async fn hear_ble(
        &self,
        target: &BleTarget,
        adapter: Option<&AdapterSpec>,
    ) -> Result<Advertisement, LinkError> {
        Ok(self.bluetooth.hear(target, adapter).await?)
    }

    /// Waits, for a few seconds at most, until the BLE links that were dropped have disconnected. BlueZ keeps a
    /// connection when the process that made it ends, and a connected battery admits nobody else.
    pub async fn close(&self) {
        self.bluetooth.close().await;
    }
}

/// What a driver and its source ask of a link. Each kind of link takes what concerns it.
#[derive(Clone, Debug, Default)]
pub struct LinkNeeds {
    /// The speed of a serial port.
    pub baud: Option<u32>,
    /// Its parity and stop bits.
    pub framing: Framing,
    /// The GATT layouts to look for, in order, or the advertisements to listen to.
    pub ble: Option<Arc<Ble>>,
    /// The CAN frames that the kernel should let through. Empty means all.
    pub can_ids: Vec<CanId>,
    /// The Bluetooth adapter or proxy. The default is the first adapter that is switched on.
    pub adapter: Option<AdapterSpec>,
    /// The speed of a replay.
    pub pace: Pace,
    /// Where the link counts error frames and overflows.
    pub component: Option<Arc<Component>>,
}

/// The speed of a replay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pace {
    /// As fast as it is taken.
    #[default]
    Fast,
    /// With the gaps between the capture's times.
    Recorded,
}

/// One open connection. After an error it is of no more use.
pub struct Link(Kind);

enum Kind {
    Serial(serial::SerialLink),
    Tcp(tcp::TcpLink),
    ModbusTcp(modbus_tcp::ModbusTcpLink),
    Ble(Box<ble::BleLink>),
    Can(can::CanLink),
    Replay(replay::ReplayLink),
}

impl Link {
    /// Waits for input. `None` is the end of a replay. Dropping the future loses nothing.
    pub async fn receive(&mut self) -> Result<Option<Chunk>, LinkError> {
        let bytes = match &mut self.0 {
            Kind::Serial(link) => link.receive().await?,
            Kind::Tcp(link) => link.receive().await?,
            Kind::ModbusTcp(link) => link.receive().await?,
            Kind::Ble(link) => link.receive().await?,
            Kind::Can(link) => return Ok(Some(link.receive().await?)),
            Kind::Replay(link) => return Ok(link.receive().await?),
        };
        Ok(Some(Chunk { time: None, payload: Payload::Bytes(bytes) }))
    }

    /// Sends a request. A replay ignores it, and CAN refuses it.
    pub async fn send(&mut self, request: &[u8]) -> Result<(), LinkError> {
        match &mut self.0 {
            Kind::Serial(link) => Ok(link.send(request).await?),
            Kind::Tcp(link) => Ok(link.send(request).await?),
            Kind::ModbusTcp(link) => Ok(link.send(request).await?),
            // Boxed, so that ten thousand TCP sources do not each carry room for a D-Bus call.
            Kind::Ble(link) => Ok(Box::pin(link.send(request)).await?),
            Kind::Can(_) => Err(CanError::NeverSends.into()),
            Kind::Replay(_) => Ok(()),
        }
    }

    /// Lets go of the device, and waits until it is free for the next user.
    pub async fn close(self) {
        match self.0 {
            Kind::Serial(link) => link.close().await,
            Kind::Ble(link) => link.close().await,
            Kind::Tcp(_) | Kind::ModbusTcp(_) | Kind::Can(_) | Kind::Replay(_) => {}
        }
    }

    /// The device at the other end of a BLE link.
    pub fn ble_device(&self) -> Option<&Device> {
        match &self.0 {
            Kind::Ble(link) => Some(link.device()),
            _ => None,
        }
    }

    /// Whether its input is a BLE device's advertisements, with no connection.
    pub fn is_advertised(&self) -> bool {
        matches!(&self.0, Kind::Ble(link) if link.is_listening())
    }

    /// Whether the connected BLE device has one of the layouts of `ble`, which must have been among those asked for.
    pub fn has_layout_of(&self, ble: &Ble) -> bool {
        matches!(&self.0, Kind::Ble(link) if link.has_layout_of(ble))
    }

    /// Goes on in the form `ble`, and says whether it could. One whose input comes from elsewhere takes a new link.
    pub async fn change_layout(&mut self, ble: &Ble) -> Result<bool, LinkError> {
        match &mut self.0 {
            Kind::Ble(link) => Ok(link.change_layout(ble).await?),
            _ => Ok(false),
        }
    }

    /// What a user should check when this link is open but yields no reading.
    pub fn silence_remedy(&self) -> String {
        match &self.0 {
            Kind::Serial(link) => link.silence_remedy(),
            Kind::Tcp(_) => tcp::SILENCE_REMEDY.into(),
            Kind::ModbusTcp(_) => modbus_tcp::SILENCE_REMEDY.into(),
            Kind::Ble(link) => link.silence_remedy(),
            Kind::Can(link) => link.silence_remedy(),
            Kind::Replay(_) => "check that the capture is of this protocol".into(),
        }
    }
}

/// Why a link could not be opened, or ended.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "one for each kind of link")]
pub enum LinkError {
    #[error(transparent)]
    Serial(#[from] SerialError),
    #[error(transparent)]
    Tcp(#[from] TcpError),
    #[error(transparent)]
    Ble(#[from] BleError),
    #[error(transparent)]
    Can(#[from] CanError),
    #[error(transparent)]
    Replay(#[from] ReplayError),
}

/// The end of a message about something missing: what there is instead.
fn alternatives(plural: &str, names: &[String]) -> String {
    match names {
        [] => format!("this machine has no {plural}"),
        _ => format!("the {plural} here are {}", names.join(", ")),
    }
}

/// Runs a call that may block on a thread of its own, and passes on its panic.
async fn unblock<T: Send + 'static>(call: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(call).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}
