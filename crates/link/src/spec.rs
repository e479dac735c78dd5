use std::fmt;
use std::net::Ipv6Addr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use packwatch_sdk::Transport;
use serde::{Deserialize, Serialize};

/// The kernel's limit on the name of a network interface.
const MAX_INTERFACE_BYTES: usize = 15;

/// Where a battery is, as a source's `link` gives it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum LinkSpec {
    /// `serial:PATH` or `serial:usb:SERIAL-NUMBER`.
    Serial(SerialTarget),
    /// `tcp:HOST:PORT`, for a gateway that passes a serial port's bytes on unchanged.
    Tcp {
        /// A name or an address, without the brackets of IPv6.
        host: String,
        /// Never 0.
        port: u16,
    },
    /// `modbus-tcp:HOST:PORT`, for a Modbus TCP server, or a gateway in that mode.
    ModbusTcp {
        /// A name or an address, without the brackets of IPv6.
        host: String,
        /// Never 0.
        port: u16,
    },
    /// `ble:ADDRESS` or `ble:NAME`.
    Ble(BleTarget),
    /// `can:INTERFACE`.
    Can(String),
    /// `replay:FILE`.
    Replay(PathBuf),
}

/// Which serial port is meant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SerialTarget {
    /// A device file, or a link to one.
    Path(PathBuf),
    /// The USB adapter with this serial number, whatever its device file is called today.
    Usb(String),
}

/// Which BLE device is meant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum BleTarget {
    /// Its address, in upper case and with colons.
    Address(String),
    /// The name that it advertises, in any letter case.
    Name(String),
}

impl LinkSpec {
    /// What a driver is told that it talks through.
    pub fn transport(&self) -> Transport {
        match self {
            Self::Serial(_) | Self::Tcp { .. } | Self::ModbusTcp { .. } => Transport::Serial,
            Self::Ble(_) => Transport::Ble,
            Self::Can(_) => Transport::Can,
            Self::Replay(_) => Transport::Capture,
        }
    }

    /// Whether it is a capture, which ends.
    pub fn is_replay(&self) -> bool {
        matches!(self, Self::Replay(_))
    }

    /// The same link, with a relative path made to start at `folder`.
    pub fn relative_to(&self, folder: &Path) -> Self {
        match self {
            Self::Serial(SerialTarget::Path(path)) => Self::Serial(SerialTarget::Path(folder.join(path))),
            Self::Replay(path) => Self::Replay(folder.join(path)),
            other => other.clone(),
        }
    }
}

impl FromStr for LinkSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        let rest = rest.trim();
        let (spec, form) = match kind.trim().to_ascii_lowercase().as_str() {
            "serial" => (parse_serial(rest), "serial:PATH or serial:usb:SERIAL-NUMBER, such as serial:/dev/ttyUSB0"),
            "tcp" => (parse_tcp(rest), "tcp:HOST:PORT, such as tcp:192.168.1.20:8899 or tcp:[fd00::20]:8899"),
            "modbus-tcp" | "modbus_tcp" => {
                (parse_modbus_tcp(rest), "modbus-tcp:HOST:PORT, such as modbus-tcp:192.168.1.20:502")
            }
            "ble" => (parse_ble(rest), "ble:ADDRESS or ble:NAME, such as ble:C8:47:8C:01:02:03"),
            "can" => (parse_can(rest), "can:INTERFACE, such as can:can0"),
            "replay" => (Some(Self::Replay(rest.into())), "replay:FILE"),
            _ => return Err(SpecError { text: without_credentials(text), remedy: guess(text.trim()) }),
        };
        spec.filter(|_| !rest.is_empty() && !rest.contains('\0'))
            .ok_or_else(|| SpecError { text: without_credentials(text), remedy: form.into() })
    }
}

fn parse_serial(rest: &str) -> Option<LinkSpec> {
    let target = match rest.split_once(':') {
        Some((usb, "")) if usb.eq_ignore_ascii_case("usb") => return None,
        Some((usb, number)) if usb.eq_ignore_ascii_case("usb") => SerialTarget::Usb(number.trim().into()),
        _ => SerialTarget::Path(rest.into()),
    };
    Some(LinkSpec::Serial(target))
}

fn parse_tcp(rest: &str) -> Option<LinkSpec> {
    let (host, port) = rest.trim_start_matches("//").trim_end_matches('/').rsplit_once(':')?;
    let host = match host.strip_prefix('[') {
        Some(bracketed) => bracketed.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string(),
        None if is_word(host, "-._") => host.to_ascii_lowercase(),
        None => return None,
    };
    Some(LinkSpec::Tcp { host, port: port.parse().ok().filter(|port| *port != 0)? })
}

/// The port may be left out, since the standard has one.
fn parse_modbus_tcp(rest: &str) -> Option<LinkSpec> {
    match parse_tcp(rest).or_else(|| parse_tcp(&format!("{}:502", rest.trim_end_matches('/'))))? {
        LinkSpec::Tcp { host, port } => Some(LinkSpec::ModbusTcp { host, port }),
        _ => None,
    }
}

fn parse_ble(rest: &str) -> Option<LinkSpec> {
    let target = match mac_address(rest) {
        Some(address) => BleTarget::Address(address),
        // A mistyped address would otherwise be searched for as a name, for ever.
        None if rest.matches(':').count() >= 3 => return None,
        None => BleTarget::Name(rest.into()),
    };
    Some(LinkSpec::Ble(target))
}

fn parse_can(rest: &str) -> Option<LinkSpec> {
    (is_word(rest, "-._") && rest.len() <= MAX_INTERFACE_BYTES).then(|| LinkSpec::Can(rest.into()))
}

fn is_word(text: &str, punctuation: &str) -> bool {
    !text.is_empty() && text.chars().all(|character| character.is_alphanumeric() || punctuation.contains(character))
}

/// The usual form of an address that is written with colons or dashes, in either case.
pub(crate) fn mac_address(text: &str) -> Option<String> {
    let octets: Vec<_> = text.split([':', '-']).collect();
    let is_octet = |octet: &&str| octet.len() == 2 && octet.bytes().all(|digit| digit.is_ascii_hexdigit());
    (octets.len() == 6 && octets.iter().all(is_octet)).then(|| octets.join(":").to_ascii_uppercase())
}

/// A mistyped URL of a hub may hold a password.
fn without_credentials(text: &str) -> String {
    text.rsplit_once('@')
        .filter(|_| text.contains("//"))
        .map_or_else(|| text.into(), |(_, host)| format!("********@{host}"))
}

/// What somebody who left out the kind of link probably meant.
fn guess(text: &str) -> String {
    let kind = if text.starts_with("/dev/") {
        "serial"
    } else if mac_address(text).is_some() {
        "ble"
    } else if parse_tcp(text).is_some() {
        "tcp"
    } else {
        return "serial:PATH, tcp:HOST:PORT, modbus-tcp:HOST:PORT, ble:ADDRESS-OR-NAME, can:INTERFACE or replay:FILE"
            .into();
    };
    format!("{kind}:{}", text.escape_debug())
}

impl fmt::Display for LinkSpec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(SerialTarget::Path(path)) => write!(formatter, "serial:{}", path.display()),
            Self::Serial(SerialTarget::Usb(number)) => write!(formatter, "serial:usb:{number}"),
            Self::Tcp { host, port } => write!(formatter, "tcp:{}", crate::tcp::authority(host, *port)),
            Self::ModbusTcp { host, port } => write!(formatter, "modbus-tcp:{}", crate::tcp::authority(host, *port)),
            Self::Ble(BleTarget::Address(text) | BleTarget::Name(text)) => write!(formatter, "ble:{text}"),
            Self::Can(interface) => write!(formatter, "can:{interface}"),
            Self::Replay(path) => write!(formatter, "replay:{}", path.display()),
        }
    }
}

impl TryFrom<String> for LinkSpec {
    type Error = SpecError;

    fn try_from(text: String) -> Result<Self, SpecError> {
        text.parse()
    }
}

impl From<LinkSpec> for String {
    fn from(spec: LinkSpec) -> Self {
        spec.to_string()
    }
}

/// Text that does not name a link.
#[derive(Debug, thiserror::Error)]
#[error("{text:?} is not a link; write {remedy}")]
pub struct SpecError {
    text: String,
    remedy: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_is_read_as_people_write_it_and_printed_in_one_way() {
        for (written, printed) in [
            ("Serial: /dev/ttyUSB0 ", "serial:/dev/ttyUSB0"),
            ("serial:/dev/serial/by-path/pci-0:14.0-usb-0:2", "serial:/dev/serial/by-path/pci-0:14.0-usb-0:2"),
            ("SERIAL:USB:A50285bi", "serial:usb:A50285bi"),
            ("tcp://Gateway.local:8899/", "tcp:gateway.local:8899"),
            ("tcp:[FD00:0::20]:23", "tcp:[fd00::20]:23"),
            ("Modbus-TCP://Rack.local:5020", "modbus-tcp:rack.local:5020"),
            ("modbus-tcp:[fd00::20]", "modbus-tcp:[fd00::20]:502"),
            ("BLE:c8-47-8c-0a-0b-0c", "ble:C8:47:8C:0A:0B:0C"),
            ("ble:JK-B2A24S 电池", "ble:JK-B2A24S 电池"),
            ("CAN:can0", "can:can0"),
            ("replay:logs/a:b.hex", "replay:logs/a:b.hex"),
        ] {
            let spec: LinkSpec = written.parse().unwrap();
            assert_eq!(spec.to_string(), printed);
            assert_eq!(printed.parse::<LinkSpec>().unwrap(), spec);
        }
    }

    #[test]
    fn a_wrong_link_is_answered_with_the_right_form() {
        for (written, remedy) in [
            ("/dev/ttyUSB0", "write serial:/dev/ttyUSB0"),
            ("C8:47:8C:0A:0B:0C", "write ble:C8:47:8C:0A:0B:0C"),
            ("10.0.0.2:8899", "write tcp:10.0.0.2:8899"),
            ("", "can:INTERFACE or replay:FILE"),
            ("serial:", "serial:PATH"),
            ("serial:usb:", "serial:usb:SERIAL-NUMBER"),
            ("tcp:gateway", "tcp:HOST:PORT"),
            ("tcp:gateway:0", "tcp:HOST:PORT"),
            ("tcp:gateway:65536", "tcp:HOST:PORT"),
            ("tcp:fd00::20", "tcp:[fd00::20]:8899"),
            ("modbus-tcp:rack:0", "modbus-tcp:HOST:PORT"),
            ("ble:C8:47:8C:0A:0B", "ble:ADDRESS"),
            ("ble:C8:47:8C:OA:0B:0C", "ble:ADDRESS"),
            ("can:../../etc", "can:INTERFACE"),
            ("replay:", "replay:FILE"),
        ] {
            let message = written.parse::<LinkSpec>().unwrap_err().to_string();
            assert!(message.contains(remedy), "{message}");
        }
    }

    #[test]
    fn only_relative_paths_move_to_the_folder() {
        let moved = |text: &str| text.parse::<LinkSpec>().unwrap().relative_to(Path::new("/etc/packwatch")).to_string();
        assert_eq!(moved("replay:day.hex"), "replay:/etc/packwatch/day.hex");
        assert_eq!(moved("serial:port"), "serial:/etc/packwatch/port");
        assert_eq!(moved("serial:/dev/ttyS0"), "serial:/dev/ttyS0");
        assert_eq!(moved("serial:usb:A1"), "serial:usb:A1");
    }
}
