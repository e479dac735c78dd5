use std::sync::Arc;

use packwatch_config::{ConfigPath, Endpoint, Period, Secret, SecretError};
use packwatch_model::Name;
use rumqttc::{Broker, MqttOptions, TlsConfiguration, Transport};
use serde::{Deserialize, Deserializer, Serialize};

use crate::tls::{TlsConfig, TlsError};

/// The broker publishes the last will after one and a half times this much silence.
const KEEP_ALIVE_S: u16 = 20;
const MAX_INCOMING_BYTES: usize = 64 << 10;
/// Discovery takes about 400 bytes a value.
const MAX_OUTGOING_BYTES: usize = 4 << 20;

/// The table of an `mqtt` sink.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MqttConfig {
    /// The broker: `mqtt://HOST[:PORT]`, or `mqtts://` for TLS.
    pub(crate) url: Endpoint,
    /// The user on the broker.
    #[serde(default, deserialize_with = "optional_text")]
    pub(crate) username: Option<String>,
    /// That user's password.
    pub(crate) password: Option<Secret>,
    /// A file that holds it.
    pub(crate) password_file: Option<ConfigPath>,
    /// Certificates for `mqtts`.
    #[serde(default)]
    pub(crate) tls: TlsConfig,
    /// The client's id. By default it is random, so that two collectors never push each other off the broker.
    #[serde(default, deserialize_with = "optional_text")]
    pub(crate) client_id: Option<String>,
    /// What every topic starts with.
    #[serde(default = "default_topic_prefix")]
    pub(crate) topic_prefix: Name,
    /// The least time between two states of a pack. A change of a protection or a switch does not wait for it.
    #[serde(default = "default_interval")]
    pub(crate) interval: Period,
    /// Whether packs are announced to Home Assistant.
    #[serde(default = "default_discovery")]
    pub(crate) discovery: bool,
    /// Home Assistant's discovery prefix.
    #[serde(default = "default_discovery_prefix")]
    pub(crate) discovery_prefix: Name,
}

fn default_topic_prefix() -> Name {
    "packwatch".into()
}

fn default_interval() -> Period {
    Period::from_secs(5)
}

fn default_discovery() -> bool {
    true
}

fn default_discovery_prefix() -> Name {
    "homeassistant".into()
}

fn optional_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    packwatch_config::deserialize_text(deserializer).map(Some)
}

impl MqttConfig {
    /// How to connect, less the last will.
    pub(crate) fn options(&self) -> Result<MqttOptions, MqttError> {
        let url = self.url.expose();
        if !url.username().is_empty() || url.password().is_some() || url.path().len() > 1 || url.query().is_some() {
            return Err(MqttError::MoreThanBroker);
        }
        let (transport, port) = match url.scheme() {
            "mqtt" | "tcp" if self.tls == TlsConfig::default() => (Transport::Tcp, 1883),
            "mqtt" | "tcp" => return Err(MqttError::UnusedTls),
            "mqtts" | "ssl" => (Transport::Tls(TlsConfiguration::Rustls(Arc::new(self.tls.client_config()?))), 8883),
            other => return Err(MqttError::Scheme(other.into())),
        };
        if self.client_id.iter().chain(&self.username).any(|text| text.is_empty() || text.contains(char::is_control)) {
            return Err(MqttError::NotOneLine);
        }
        // Every broker must accept an id of up to 23 letters and digits.
        let client_id = self.client_id.clone().unwrap_or_else(|| format!("packwatch{:08x}", fastrand::u32(..)));
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let mut options = MqttOptions::new(client_id, Broker::tcp(host, url.port().unwrap_or(port)));
        options.set_transport(transport).set_keep_alive(KEEP_ALIVE_S);
        options.set_max_packet_size(MAX_INCOMING_BYTES, MAX_OUTGOING_BYTES);
        let password = Secret::resolve("password", self.password.as_ref(), self.password_file.as_ref())?;
        match (&self.username, password) {
            (Some(username), Some(password)) => {
                options.set_credentials(username, password.expose().to_owned());
            }
            (Some(username), None) => {
                options.set_username(username);
            }
            (None, Some(_)) => return Err(MqttError::NoUsername),
            (None, None) => {}
        }
        Ok(options)
    }
}

/// Why the sink cannot be set up.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MqttError {
    #[error("the URL starts with `{0}:`; it must start with `mqtt://`, or `mqtts://` for TLS")]
    Scheme(String),
    #[error("`url` takes only the broker's host and port; put the rest in `username`, `password` and `topic_prefix`")]
    MoreThanBroker,
    #[error("`tls` is set, but the URL is that of a plain connection; start it with `mqtts://`")]
    UnusedTls,
    #[error("there is a password but no `username`; add it")]
    NoUsername,
    #[error("`{0}` cannot start a topic; use up to 200 letters, digits, `-` and `_`, with `/` between levels")]
    Prefix(&'static str),
    #[error("`client_id` or `username` is empty or has a control character; correct it or leave it out")]
    NotOneLine,
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}
