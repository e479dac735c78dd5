use super::esphome::ProxyError;
use crate::alternatives;

/// Why a BLE device could not be reached.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum BleError {
    #[error(
        "no Bluetooth adapter can be reached, as the system D-Bus is not there; install BlueZ and start it \
         (`sudo systemctl start bluetooth`), and in a container mount /run/dbus"
    )]
    NoBus,
    #[error(
        "no Bluetooth adapter can be reached, as bluetoothd is not running; plug an adapter in, install BlueZ and \
         start it (`sudo systemctl start bluetooth`)"
    )]
    NoDaemon,
    #[error(
        "permission denied for Bluetooth; join the group bluetooth (`sudo usermod -aG bluetooth $USER`) and log in \
         again"
    )]
    Forbidden,
    #[error("no Bluetooth adapter was found; plug one in, and check that `bluetoothctl list` shows it")]
    NoAdapter,
    #[error(
        "there is no Bluetooth adapter {wanted:?}; plug it in or correct `adapter`: {}",
        alternatives("adapters", others)
    )]
    NoSuchAdapter { wanted: String, others: Vec<String> },
    #[error("the Bluetooth adapter failed: {cause}; check that it is not blocked (`sudo rfkill unblock bluetooth`)")]
    Adapter { cause: String },
    #[error(
        "the BLE device {target:?} was not found; check that it is on and in range, and close the phone app, since a \
         connected battery is invisible; `packwatch scan` lists what is near"
    )]
    NotFound { target: String },
    #[error("several BLE devices are called {name:?}; name one by its address: {}", addresses.join(", "))]
    SharedName { name: String, addresses: Vec<String> },
    #[error("{address} is in use by another source or another packwatch on this machine; stop that one first")]
    InUse { address: String },
    #[error(
        "cannot connect to {address}: {cause}; move the adapter closer, close the phone app, and if the adapter has \
         many connections, set `release = true`"
    )]
    Connect { address: String, cause: String },
    #[error(
        "cannot connect to {address}: BlueZ seems to try Bluetooth Classic in place of BLE ({cause}); set \
         `ControllerMode = le` in /etc/bluetooth/main.conf, run `bluetoothctl remove {address}` and then \
         `sudo systemctl restart bluetooth`"
    )]
    Classic { address: String, cause: String },
    #[error(
        "{address} accepts a connection but not its use, which looks like missing pairing; stop packwatch and run \
         `bluetoothctl pair {address}`, or if the signal is weak, move the adapter closer"
    )]
    Unpaired { address: String },
    #[error(
        "{address} lacks this protocol's BLE service ({wanted}); check the protocol with `packwatch scan --link`{}",
        stale_services_remedy(address, *is_local)
    )]
    NoProfile { address: String, wanted: String, is_local: bool },
    #[error("the driver asks to send, but its BLE form has nothing to write to; report this to its author")]
    NothingToWriteTo,
    #[error("this protocol has no BLE form; check it, or use another kind of link")]
    NotOverBle,
    #[error("the BLE connection to {address} was lost; if that goes on, check the signal with `packwatch scan`")]
    Lost { address: String },
    #[error("the attempt to connect over BLE was abandoned")]
    Abandoned,
    #[error(transparent)]
    Proxy(#[from] ProxyError),
}

impl BleError {
    /// Whether the adapter itself broke off a connection attempt, as some do when they scan at the same time.
    pub(super) fn is_aborted_attempt(&self) -> bool {
        matches!(self, Self::Connect { cause, .. } if cause.contains("abort"))
    }
}

/// BlueZ may remember a device's services wrongly. A proxy is asked for them anew at each connection.
fn stale_services_remedy(address: &str, is_local: bool) -> String {
    if is_local {
        format!(", or clear what BlueZ remembers with `bluetoothctl remove {address}`")
    } else {
        String::new()
    }
}
