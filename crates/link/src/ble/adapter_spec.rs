use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::esphome::ProxySpec;

/// The radio that reaches a battery, as a source's `adapter` gives it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum AdapterSpec {
    /// An adapter of this machine, by name (`hci1`) or address.
    Local(String),
    /// `esphome:HOST` or `esphome:HOST:PORT`.
    Proxy(ProxySpec),
}

impl FromStr for AdapterSpec {
    type Err = AdapterSpecError;

    fn from_str(text: &str) -> Result<Self, AdapterSpecError> {
        let (kind, place) = text.split_once(':').unwrap_or((text, ""));
        if kind.trim().eq_ignore_ascii_case("esphome") {
            ProxySpec::parse(place).map(Self::Proxy).ok_or(AdapterSpecError)
        } else if text.contains('.') {
            // A bare host would otherwise be answered with advice on BlueZ.
            Err(AdapterSpecError)
        } else {
            Ok(Self::Local(text.into()))
        }
    }
}

impl fmt::Display for AdapterSpec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(name) => formatter.write_str(name),
            Self::Proxy(proxy) => write!(formatter, "esphome:{proxy}"),
        }
    }
}

impl TryFrom<String> for AdapterSpec {
    type Error = AdapterSpecError;

    fn try_from(text: String) -> Result<Self, AdapterSpecError> {
        text.parse()
    }
}

impl From<AdapterSpec> for String {
    fn from(spec: AdapterSpec) -> Self {
        spec.to_string()
    }
}

/// Text that does not name a proxy. It is not quoted, since somebody may have put the key into it.
#[derive(Debug, thiserror::Error)]
#[error(
    "this names no proxy; write esphome:HOST or esphome:HOST:PORT, such as esphome:192.168.1.30, esphome:shed.local or \
     esphome:[fd00::30]:6053, and give its key in `adapter_key_file`"
)]
pub struct AdapterSpecError;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_is_read_as_people_write_it_and_printed_in_one_way() {
        for (written, printed) in [
            ("esphome:192.168.1.30", "esphome:192.168.1.30"),
            ("ESPHome: Shed.local:6053 ", "esphome:shed.local"),
            ("esphome://shed:6054/", "esphome:shed:6054"),
            ("esphome://shed/", "esphome:shed"),
            ("esphome:[FD00:0::30]", "esphome:[fd00::30]"),
            ("esphome:[fd00::30]:1", "esphome:[fd00::30]:1"),
        ] {
            let spec: AdapterSpec = written.parse().unwrap();
            assert!(matches!(spec, AdapterSpec::Proxy(_)), "{written}");
            assert_eq!(spec.to_string(), printed);
            assert_eq!(printed.parse::<AdapterSpec>().unwrap(), spec);
        }
    }

    #[test]
    fn anything_else_is_a_local_adapter_or_a_mistake() {
        for local in ["hci1", "00:1A:7D:DA:71:13"] {
            assert_eq!(local.parse::<AdapterSpec>().unwrap(), AdapterSpec::Local(local.into()));
        }
        for wrong in [
            "esphome",
            "esphome:",
            "esphome:shed:0",
            "esphome:shed:65536",
            "esphome:fd00::30",
            "esphome:k@shed",
            "192.168.1.30",
        ] {
            assert!(wrong.parse::<AdapterSpec>().is_err(), "{wrong}");
        }
    }
}
