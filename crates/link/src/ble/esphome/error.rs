use std::fmt;
use std::io::ErrorKind;

use super::spec::ProxySpec;

/// Why a proxy, or a battery through it, could not be used.
#[derive(Debug, thiserror::Error)]
#[error("the ESPHome proxy {proxy} {fault}")]
pub struct ProxyError {
    proxy: String,
    fault: Fault,
}

impl ProxyError {
    pub(super) fn new(proxy: &ProxySpec, fault: Fault) -> Self {
        Self { proxy: proxy.to_string(), fault }
    }
}

const OWN_PROXY: &str = "give packwatch a proxy of its own, and disable or delete that device in Home Assistant";

/// Each message goes on from the proxy's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Fault {
    #[error("cannot be found by that name; check it, or give its IP address (a `.local` name needs libnss-mdns)")]
    UnknownHost,
    #[error("refused the connection; check the address and the port, and that its YAML has `api:`")]
    Refused,
    #[error("does not answer; check its address, its power and its Wi-Fi")]
    Unreachable,
    #[error("cannot be reached ({0}); check this machine's firewall and its limit on open files")]
    Local(ErrorKind),
    #[error("closed the connection, as when it restarts; if that goes on, check its power supply and read its log")]
    Closed,
    #[error(
        "hung up before it had introduced itself; check that it has no more clients than it can take, and that \
         `adapter_key_file` agrees with `api: encryption:` in its YAML"
    )]
    Unwelcoming,
    #[error("sent {0}; check that the address and the port are those of an ESPHome device")]
    Garbled(&'static str),

    #[error(
        "needs an encryption key; put the value of `api: encryption: key:` from its YAML into a file, and name that in \
         `adapter_key_file` or with --adapter-key-file"
    )]
    KeyMissing,
    #[error("has another encryption key; copy the value of `api: encryption: key:` from its YAML into the key file")]
    KeyWrong,
    #[error(
        "has no encryption, but a key is set for it; add `api: encryption: key:` to its YAML, or remove \
         `adapter_key_file`"
    )]
    KeyUnwanted,
    #[error("refused the encrypted connection ({reason:?}); read its log, and update its ESPHome")]
    HandshakeRefused { reason: String },
    #[error("cannot be greeted, as encryption failed on this machine ({cause}); check that /dev/urandom works")]
    Encryption { cause: String },
    #[error("has an API password, which ESPHome has given up; replace `api: password:` with `api: encryption: key:`")]
    Password,

    #[error(
        "has version {major}.{minor} of the API, and packwatch needs 1.9 or a later 1.x; update the older of the two"
    )]
    Version { major: u32, minor: u32 },
    #[error("has no Bluetooth proxy in its firmware; add `bluetooth_proxy:` with `active: true` to its YAML")]
    NoBluetooth,
    #[error("makes no connections; set `active: true` under `bluetooth_proxy:` in its YAML")]
    NotActive,
    #[error("has a Bluetooth proxy that is too old; update its ESPHome")]
    OldBluetooth,
    #[error("reports that its Bluetooth scanner has failed; restart it, and if that goes on, read its log")]
    ScannerFailed,

    #[error("is held by another client, such as Home Assistant or another packwatch, and serves only one; {OWN_PROXY}")]
    Held,
    #[error(
        "was taken over by another client, such as Home Assistant or another packwatch, and serves only one. So as not \
         to fight over it, packwatch waits for up to 10 minutes before it tries again; {OWN_PROXY}"
    )]
    TakenOver,
    #[error("was let go, as no source had used it for a while")]
    Unused,

    #[error(
        "has no free connection slot for {address} (it has {limit}); raise `connection_slots` under `bluetooth_proxy:` \
         in its YAML, set `release = true` on its sources, or add a proxy"
    )]
    NoSlot { address: String, limit: u32 },
    #[error("cannot connect to {address}: {status}; move the proxy closer, and close the phone app")]
    Connect { address: String, status: Status },
    #[error(
        "cannot switch on the notifications of {address}: {status}; move the proxy closer. Some ANT boards never work \
         through an ESP32, and need an adapter on this machine"
    )]
    Subscribe { address: String, status: Status },
    #[error(
        "is refused by {address}, which wants pairing; packwatch does not pair through a proxy, so use an adapter on \
         this machine"
    )]
    Pairing { address: String },
}

impl From<snow::Error> for Fault {
    fn from(cause: snow::Error) -> Self {
        Self::Encryption { cause: cause.to_string() }
    }
}

/// How a Bluetooth operation failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    NoAnswer,
    /// An error of ATT, of HCI or of ESP-IDF, as the proxy reports it.
    Code(i32),
}

impl Status {
    pub(super) const NOT_CONNECTED: Self = Self::Code(-1);
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoAnswer => formatter.write_str("it does not answer"),
            Self::Code(-1 | 0) => formatter.write_str("the connection is gone"),
            Self::Code(8) => formatter.write_str("it is out of range"),
            Self::Code(19) => formatter.write_str("it hung up"),
            Self::Code(code @ (62 | 133)) => write!(formatter, "it does not answer (error {code})"),
            Self::Code(code) => write!(formatter, "error {code}"),
        }
    }
}
