use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

const KEY_BYTES: usize = 32;

/// The key of a proxy's encryption. It prints as asterisks.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ProxyKey([u8; KEY_BYTES]);

impl ProxyKey {
    /// How many characters a key has in base64.
    pub const TEXT_LENGTH: usize = KEY_BYTES.div_ceil(3) * 4;

    pub(super) fn expose(&self) -> &[u8; KEY_BYTES] {
        &self.0
    }
}

impl FromStr for ProxyKey {
    type Err = ProxyKeyError;

    /// Reads base64, with or without the quotes that it has in ESPHome's YAML.
    fn from_str(text: &str) -> Result<Self, ProxyKeyError> {
        let bytes = STANDARD.decode(text.trim().trim_matches(['"', '\''])).map_err(|_| ProxyKeyError)?;
        bytes.try_into().map(Self).map_err(|_| ProxyKeyError)
    }
}

impl fmt::Debug for ProxyKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("********")
    }
}

/// Text that is no [`ProxyKey`]. It is never quoted.
#[derive(Debug, thiserror::Error)]
#[error(
    "this is not an ESPHome key; give only the value of `api: encryption: key:` in the proxy's YAML, which has 44 \
     characters and ends in `=`"
)]
pub struct ProxyKeyError;

#[cfg(test)]
mod tests {
    use super::*;

    const COUNTING: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";

    #[test]
    fn a_key_is_32_bytes_in_base64_and_is_never_shown() {
        let key: ProxyKey = format!(" \"{COUNTING}\"\r\n").parse().unwrap();
        assert_eq!(key.expose()[..], Vec::from_iter(0..32));
        assert_eq!(format!("{key:?}"), "********");
        assert_eq!(COUNTING.len(), ProxyKey::TEXT_LENGTH);
        for wrong in ["", "hunter2", &COUNTING[4..], &format!("key: {COUNTING}")] {
            assert!(wrong.parse::<ProxyKey>().is_err(), "{wrong}");
        }
    }
}
