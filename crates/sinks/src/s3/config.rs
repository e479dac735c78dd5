use packwatch_config::{ConfigPath, Endpoint, Period, Secret, SecretError};
use serde::{Deserialize, Serialize};

use crate::tls::{TlsConfig, TlsError};

/// The table of a sink of the type `s3`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct S3Config {
    /// The service, without the bucket, such as `https://s3.eu-west-1.amazonaws.com`.
    pub(crate) url: Endpoint,
    /// The bucket, which must exist.
    pub(crate) bucket: String,
    /// The region that requests are signed for.
    #[serde(default = "default_region")]
    pub(crate) region: String,
    /// The folder in the bucket that stands for `parquet` in the data folder.
    #[serde(default)]
    pub(crate) prefix: String,
    /// Put the bucket in the host name, for services that refuse it in the path.
    #[serde(default)]
    pub(crate) virtual_hosted: bool,
    /// The access key.
    pub(crate) access_key_id: String,
    /// Its secret.
    pub(crate) secret_access_key: Option<Secret>,
    /// A file that holds the secret.
    pub(crate) secret_access_key_file: Option<ConfigPath>,
    /// How often to look for new files.
    #[serde(default = "default_interval")]
    pub(crate) interval: Period,
    /// How long one request, of at most 8 MiB, may take.
    #[serde(default = "default_timeout")]
    pub(crate) timeout: Period,
    /// Certificates for an `https` URL.
    #[serde(default)]
    pub(crate) tls: TlsConfig,
}

fn default_region() -> String {
    "us-east-1".into()
}

fn default_interval() -> Period {
    Period::from_secs(60)
}

fn default_timeout() -> Period {
    Period::from_secs(15 * 60)
}

/// Why an S3 sink cannot be set up.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConfigError {
    #[error("it uploads Parquet files, but that sink is off; turn it on")]
    NoFiles,
    #[error("set `secret_access_key` or `secret_access_key_file`; credentials are not looked for anywhere else")]
    NoSecret,
    #[error("`{0}` is empty or holds a character that it cannot have; give the name alone, as the service shows it")]
    Name(&'static str),
    #[error("`url` holds a user name or a query; give only the service's address there")]
    Url,
    #[error("`virtual_hosted` needs a host name in `url`; with an IP address, leave it out")]
    VirtualHost,
    #[error("`prefix` is not a path in a bucket; write it like \"batteries/cabin\"")]
    Prefix,
    #[error("`{0}` is zero; use a time such as \"1m\"")]
    Zero(&'static str),
    #[error("the sink's id names a folder, so it cannot hold a slash or start with a dot; rename it")]
    Id,
    #[error("cannot set up the S3 client: {0}")]
    Client(#[from] object_store::Error),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}
