use serde::{Deserialize, Serialize};

/// The device at the other end of a BLE link. See [`Driver::for_device`](crate::Driver::for_device).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Device {
    /// Its address, in the order in which it is written.
    pub address: [u8; 6],
    /// The name that it advertises, without white space and control characters at its ends.
    pub name: Option<String>,
}

impl Device {
    /// A device with this address and name.
    pub fn new(address: [u8; 6], name: Option<&str>) -> Self {
        Self { address, name: name.map(String::from) }
    }
}
