use std::time::Duration;

use packwatch_config::{ConfigPath, Endpoint, Period, Secret, SecretError};
use serde::{Deserialize, Serialize};

use crate::tls::{TlsConfig, TlsError};

/// The table of a sink of the type `influxdb`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InfluxConfig {
    /// The server, with the path prefix of a reverse proxy if there is one.
    pub url: Endpoint,
    /// The organization, for the v2 API. InfluxDB 1.8, InfluxDB 3 and VictoriaMetrics need none.
    pub org: Option<String>,
    /// The bucket. Setting it chooses the v2 API.
    pub bucket: Option<String>,
    /// The database. Setting it chooses the 1.x API.
    pub database: Option<String>,
    /// The retention policy for the 1.x API, in place of the database's default.
    pub retention_policy: Option<String>,
    /// An API token.
    pub token: Option<Secret>,
    /// A file that holds the token.
    pub token_file: Option<ConfigPath>,
    /// A user, for basic authentication.
    pub username: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
    /// A file that holds the password.
    pub password_file: Option<ConfigPath>,
    /// The measurement of readings, and the prefix of the others.
    #[serde(default = "default_measurement")]
    pub measurement: String,
    /// The least time between two requests, unless a full batch is waiting.
    #[serde(default = "default_flush_interval")]
    pub flush_interval: Period,
    /// How long one request may take.
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// Set refused lines aside even while the server accepts no other, in place of keeping them in the journal.
    #[serde(default)]
    pub skip_refused: bool,
    /// Certificates for an `https` URL.
    #[serde(default)]
    pub tls: TlsConfig,
}

fn default_measurement() -> String {
    "bms".into()
}

fn default_flush_interval() -> Period {
    Period(Duration::from_millis(500))
}

fn default_timeout() -> Period {
    Period::from_secs(60)
}

/// Why an InfluxDB sink cannot be set up.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ConfigError {
    #[error("set exactly one of `bucket` (for InfluxDB 2, 3, Cloud or VictoriaMetrics) and `database` (for 1.x)")]
    Destination,
    #[error("`{key}` goes with `{needs}`; set that too, or remove `{key}`")]
    Unpaired { key: &'static str, needs: &'static str },
    #[error("both a token and a user name are set, perhaps in the URL; keep one")]
    TwoCredentials,
    #[error("the token holds characters other than plain ASCII; copy it again")]
    Token,
    #[error("`measurement` must be up to 64 of a-z, 0-9 and _, starting with a letter")]
    Measurement,
    #[error("`timeout` is zero, so no request could succeed; use a time such as \"60s\"")]
    ZeroTimeout,
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}
