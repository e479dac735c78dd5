use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use crate::Endpoint;

/// Where to serve.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    /// A new pty, with a symbolic link to it if a path is given: `pty` or `pty:PATH`.
    Pty(Option<PathBuf>),
    /// A TCP port, any free one if it is 0: `tcp:127.0.0.1:PORT`. A new client takes the place of the one before.
    Tcp(SocketAddr),
    /// A CAN interface: `can:vcan0`.
    Can(String),
}

impl Place {
    pub(super) fn check(&self, device: &impl Endpoint) -> Result<(), ServeError> {
        match (self, device.is_can()) {
            (Self::Pty(_) | Self::Tcp(_), true) => Err(ServeError::NeedsCan(device.protocol())),
            (Self::Can(_), false) => Err(ServeError::NeedsBytes(device.protocol())),
            _ => Ok(()),
        }
    }

    fn remedy(&self) -> &'static str {
        match self {
            Self::Pty(_) => "check that /dev/pts is mounted, and that a link's folder exists and its name is free",
            Self::Tcp(_) => "choose a free port on an address of this machine, or port 0 for any",
            Self::Can(_) => "make a virtual interface with `ip link add vcan0 type vcan && ip link set vcan0 up`",
        }
    }
}

impl FromStr for Place {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let place = match text.split_once(':') {
            None if text == "pty" => Some(Self::Pty(None)),
            None if text == "tcp" => Some(Self::Tcp((Ipv4Addr::LOCALHOST, 0).into())),
            Some((_, "")) => None,
            Some(("pty", path)) => Some(Self::Pty(Some(path.into()))),
            Some(("tcp", address)) => address.replace("localhost", "127.0.0.1").parse().ok().map(Self::Tcp),
            Some(("can", interface)) => Some(Self::Can(interface.into())),
            _ => None,
        };
        place
            .ok_or_else(|| format!("`{text}` is no place to serve; use pty, pty:PATH, tcp:127.0.0.1:PORT or can:vcan0"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pty(None) => formatter.write_str("pty"),
            Self::Pty(Some(symlink)) => write!(formatter, "pty:{}", symlink.display()),
            Self::Tcp(address) => write!(formatter, "tcp:{address}"),
            Self::Can(interface) => write!(formatter, "can:{interface}"),
        }
    }
}

/// Why a device cannot be served.
#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    /// A CAN protocol was to be served on a byte stream.
    #[error("{0} is a CAN protocol; serve it on can:INTERFACE, or write a capture")]
    NeedsCan(&'static str),
    /// A serial protocol was to be served on CAN.
    #[error("{0} is not a CAN protocol; serve it on a pty or a TCP port")]
    NeedsBytes(&'static str),
    /// The operating system refused.
    #[error("cannot serve on {place}: {error}; {}", place.remedy())]
    Open {
        /// Where.
        place: Place,
        /// What it said.
        error: std::io::Error,
    },
}
