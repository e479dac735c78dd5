use serde::{Deserialize, Serialize};

use crate::Name;

/// What the collector must know about a protocol before it opens a link.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Descriptor {
    /// The name in a source's `protocol`: lower-case letters, digits and `-`.
    pub name: String,
    /// Other names that select it.
    pub aliases: Vec<String>,
    /// One line that says which batteries speak it.
    pub summary: String,
    /// Whether it reads bytes or CAN frames.
    pub input: Input,
    /// Baud rates in use, the usual one first. Empty if it has no serial form.
    pub baud_rates: Vec<u32>,
    /// GATT layouts in use, tried in order. [`Driver::ble`](crate::Driver::ble) can say more than the `ble_` fields.
    pub ble_profiles: Vec<BleProfile>,
    /// Beginnings of advertised names that suggest this protocol.
    pub ble_name_prefixes: Vec<String>,
    /// Company ids in advertisements that suggest this protocol.
    pub ble_company_ids: Vec<u16>,
    /// Whether one link carries several packs, each with an address.
    pub shared_bus: bool,
    /// Whether the driver must hear the link before it may send, and for how many seconds. A probe tries such a
    /// protocol first, so that no other protocol's request collides with a bus master.
    pub listens_first_s: u32,
    /// The extra protections that it can report, beyond the [shared ones](crate::protection::SHARED).
    pub protections: Vec<String>,
}

impl Descriptor {
    /// The name and then the aliases.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.name).chain(&self.aliases).map(String::as_str)
    }

    /// Whether `name` can name a protocol: up to 32 lower-case letters, digits and `-`, starting with a letter.
    pub fn is_valid_name(name: &str) -> bool {
        name.len() <= 32
            && name.starts_with(|first: char| first.is_ascii_lowercase())
            && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    }

    /// Says what the collector could not work with, if anything.
    pub fn fault(&self) -> Option<String> {
        if let Some(name) = self.names().find(|name| !Self::is_valid_name(name)) {
            return Some(format!("the name {name:?} is not up to 32 of a-z, 0-9 and `-`, starting with a letter"));
        }
        if let Some(name) = self.protections.iter().find(|name| !Name::new(name).is_identifier()) {
            return Some(format!(
                "the protection {name:?} is not up to 64 of a-z, 0-9 and `_`, starting with a letter"
            ));
        }
        let mut uuids =
            self.ble_profiles.iter().flat_map(|profile| [&profile.service, &profile.notify, &profile.write]);
        if let Some(uuid) = uuids.find(|uuid| !is_uuid(uuid)) {
            return Some(format!("{uuid:?} is neither four hex digits nor a full UUID"));
        }
        if self.summary.contains(char::is_control) {
            return Some("the summary is not one line of text".into());
        }
        if self.baud_rates.contains(&0) {
            return Some("a baud rate is 0".into());
        }
        (self.listens_first_s > 600).then(|| "it listens for more than 600 s before it sends".into())
    }
}

pub(crate) fn is_uuid(text: &str) -> bool {
    let groups = || text.split('-').map(str::len);
    text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
        && (groups().eq([4]) || groups().eq([8, 4, 4, 4, 12]))
}

/// What a driver reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Input {
    /// A byte stream, from a serial port, TCP or BLE.
    #[default]
    Bytes,
    /// CAN frames. The collector never sends on CAN.
    Can,
}

/// Where a BLE device takes requests and gives replies. Each field is a 16-bit UUID such as `"ffe0"`, or a full one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BleProfile {
    /// The service.
    pub service: String,
    /// The characteristic that notifies.
    pub notify: String,
    /// The characteristic that is written. It may have the same UUID; the two are told apart by their properties.
    pub write: String,
}

impl BleProfile {
    /// A profile from its three UUIDs.
    pub fn new(service: &str, notify: &str, write: &str) -> Self {
        Self { service: service.into(), notify: notify.into(), write: write.into() }
    }
}

/// The identifier of a CAN frame. The same number in the two formats names two different frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CanId {
    /// 11 bits.
    Standard(u16),
    /// 29 bits, without the flag in bit 31 that DBC files and SocketCAN add.
    Extended(u32),
}
