use serde::{Deserialize, Serialize};

/// The longest value of an attribute, by the Bluetooth Core Specification, volume 3, part F, 3.2.9.
const MAX_WRITE_BYTES: u16 = 512;
/// What fits one write at the smallest MTU.
const MAX_UNLOCK_BYTES: usize = 20;

/// Where a device takes requests and gives replies. A UUID is four hex digits such as `"ffe0"`, or a full one.
///
/// Characteristics with the same UUID are told apart by their properties.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Gatt {
    /// The service.
    pub service: String,
    /// The characteristic that notifies.
    pub notify: String,
    /// The characteristic that is written, unless the device only notifies.
    pub write: Option<String>,
    /// The service of `write`, if that is another.
    pub write_service: Option<String>,
    /// The kind of write to use where both are offered. The default is without response, as in the vendors' apps.
    pub write_type: Option<WriteType>,
    /// The size of the pieces in which a request is written. The default is what the MTU allows.
    pub write_bytes: Option<u16>,
    /// What must be written before the device answers.
    pub unlock: Option<Unlock>,
}

/// The two kinds of GATT write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WriteType {
    /// A write request, which the device acknowledges.
    WithResponse,
    /// A write command.
    WithoutResponse,
}

/// A constant for a third characteristic. See [`Gatt::unlock`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Unlock {
    /// The characteristic, in the layout's `service`.
    pub characteristic: String,
    /// What is written to it.
    pub value: Vec<u8>,
}

impl Gatt {
    /// A layout with both characteristics in one service.
    pub fn new(service: &str, notify: &str, write: &str) -> Self {
        Self { write: Some(write.into()), ..Self::notify_only(service, notify) }
    }

    /// The layout of a device that is never written to.
    pub fn notify_only(service: &str, notify: &str) -> Self {
        Self {
            service: service.into(),
            notify: notify.into(),
            write: None,
            write_service: None,
            write_type: None,
            write_bytes: None,
            unlock: None,
        }
    }

    /// Writes in another service than the one that notifies.
    #[must_use]
    pub fn write_service(self, service: &str) -> Self {
        Self { write_service: Some(service.into()), ..self }
    }

    /// Uses this kind of write where the device offers it.
    #[must_use]
    pub fn write_type(self, write_type: WriteType) -> Self {
        Self { write_type: Some(write_type), ..self }
    }

    /// Writes a request in pieces of at most this size. Only a write with response can exceed the MTU.
    #[must_use]
    pub fn write_bytes(self, piece_bytes: u16) -> Self {
        Self { write_bytes: Some(piece_bytes), ..self }
    }

    /// Writes `value` to a third characteristic once per connection, before any request, if the device has that one.
    /// It must change nothing that lasts. A probe writes it only where the advertisement fits one of the rules.
    #[must_use]
    pub fn unlock(self, characteristic: &str, value: &[u8]) -> Self {
        Self { unlock: Some(Unlock { characteristic: characteristic.into(), value: value.into() }), ..self }
    }

    /// The one or two services that it uses.
    pub fn services(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.service).chain(&self.write_service)
    }

    pub(super) fn uuids(&self) -> impl Iterator<Item = &String> {
        let unlocking = self.unlock.as_ref().map(|unlock| &unlock.characteristic);
        self.services().chain([&self.notify]).chain(&self.write).chain(unlocking)
    }

    pub(super) fn fault(&self) -> Option<&'static str> {
        if self.write.is_none() && self.write_service.is_some() {
            return Some("a layout with `write_service` needs `write`");
        }
        if self.write_bytes.is_some_and(|bytes| !(1..=MAX_WRITE_BYTES).contains(&bytes)) {
            return Some("`write_bytes` must be from 1 to 512");
        }
        if self.unlock.as_ref().is_some_and(|unlock| !(1..=MAX_UNLOCK_BYTES).contains(&unlock.value.len())) {
            return Some("the value of `unlock` must have from 1 to 20 bytes");
        }
        None
    }
}
