use std::collections::BTreeMap;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Rejection;

/// What a driver is told when it is made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    /// What carries the conversation.
    pub transport: Transport,
    /// How often to poll. Zero means as often as the protocol allows. The collector thins streams itself.
    pub interval: Duration,
    /// On a shared bus, the addresses that the user listed. Empty means whichever packs answer.
    pub addresses: Vec<u8>,
    /// Whether to drop frames with a wrong checksum.
    pub checksums: Checksums,
    /// The source's `options` table. See [`Setup::parse_options`].
    pub options: serde_json::Map<String, serde_json::Value>,
    /// For each option whose key ends in `_file`, the content of that file, since a driver cannot read it itself.
    pub files: BTreeMap<String, Vec<u8>>,
}

impl Setup {
    /// Reads the options into the driver's own type, which should deny unknown fields.
    ///
    /// Text, as a flag or a variable gives it, is read as a number or a switch where that type has one.
    pub fn parse_options<T: DeserializeOwned>(&self) -> Result<T, SetupError> {
        crate::options::parse(&self.options).map_err(SetupError::new)
    }

    /// The text of an option that [`Driver::secret_options`](crate::Driver::secret_options) names, if it is set. Unlike
    /// that of [`parse_options`](Self::parse_options), its error never quotes the value.
    pub fn secret(&self, key: &str) -> Result<Option<&str>, SetupError> {
        match self.options.get(key) {
            None => Ok(None),
            Some(serde_json::Value::String(text)) => Ok(Some(text)),
            Some(_) => Err(SetupError::new(format!("`{key}` must be text; put it in quotes"))),
        }
    }

    /// Fails if there is another option than `key`, for a driver that takes only that.
    pub fn expect_only_option(&self, key: &str) -> Result<(), SetupError> {
        match self.options.keys().find(|other| *other != key) {
            Some(other) => {
                Err(SetupError::new(format!("this protocol takes no options but `{key}`; remove `{other}`")))
            }
            None => Ok(()),
        }
    }

    /// Fails if there are options, for a driver that takes none.
    pub fn expect_no_options(&self) -> Result<(), SetupError> {
        match self.options.keys().next() {
            Some(key) => Err(SetupError::new(format!("this protocol takes no options; remove `{key}`"))),
            None => Ok(()),
        }
    }
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            transport: Transport::Capture,
            interval: Duration::from_secs(1),
            addresses: Vec::new(),
            checksums: Checksums::Verify,
            options: serde_json::Map::new(),
            files: BTreeMap::new(),
        }
    }
}

/// What carries a conversation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    /// A UART or RS485 port, directly or through a TCP gateway.
    Serial,
    /// Bluetooth Low Energy.
    Ble,
    /// A CAN bus.
    Can,
    /// A recording. Nothing is sent, and the time may stand still.
    Capture,
}

/// What to do about wrong checksums.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Checksums {
    /// Drop the frame.
    Verify,
    /// Decode it anyway, for `packwatch decode --ignore-checksum`.
    Ignore,
}

impl Checksums {
    /// Compares the checksum in a frame with the one computed from its bytes.
    #[inline]
    pub fn check<T: Into<u32> + PartialEq>(self, sent: T, computed: T) -> Result<(), Rejection> {
        if sent == computed || self == Self::Ignore {
            return Ok(());
        }
        Err(Rejection::checksum(sent.into(), computed.into()))
    }
}

/// Why a driver could not be made. The text gives the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(String);

impl SetupError {
    /// An error with this text.
    pub fn new(message: impl ToString) -> Self {
        Self(message.to_string())
    }
}
