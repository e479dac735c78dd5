use std::fmt;

use super::key::ProxyKey;
use crate::LinkSpec;
use crate::tcp::authority;

const DEFAULT_PORT: u16 = 6053;

/// Where a proxy is, and the key to it. It prints as `HOST`, or as `HOST:PORT` if the port is not the usual one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ProxySpec {
    pub(super) host: String,
    pub(super) port: u16,
    /// Without one, the traffic is not encrypted.
    pub key: Option<ProxyKey>,
}

impl ProxySpec {
    /// Reads what a `tcp:` link would take, with the port optional.
    pub(in crate::ble) fn parse(place: &str) -> Option<Self> {
        let place = place.trim().trim_end_matches('/');
        for link in [format!("tcp:{place}"), format!("tcp:{place}:{DEFAULT_PORT}")] {
            if let Ok(LinkSpec::Tcp { host, port }) = link.parse() {
                return Some(Self { host, port, key: None });
            }
        }
        None
    }
}

impl fmt::Display for ProxySpec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = authority(&self.host, self.port);
        formatter.write_str(place.strip_suffix(&format!(":{DEFAULT_PORT}")).unwrap_or(&place))
    }
}
