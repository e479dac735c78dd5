use std::fmt;
use std::str::FromStr;

use packwatch_config::{ConfigPath, Endpoint, Period, Secret, Size, serde_as_text};
use packwatch_sinks::tls::TlsConfig;
use serde::{Deserialize, Serialize};

use crate::connection::{Connector, Credentials};
use crate::error::ConfigError;
use crate::subject::PARTITIONS;

/// Declares a table that also has the keys for reaching NATS. Serde's `flatten` would cost errors their key and file.
macro_rules! table_with_connection {
    ($(#[$about:meta])* $table:ident { $(#[$url_about:meta])* $url:ident; $($own:tt)* }) => {
        $(#[$about])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $table {
            $(#[$url_about])*
            pub $url: Endpoint,
            /// Further servers of the same cluster.
            #[serde(default)]
            pub more_servers: Vec<Endpoint>,
            /// The stream, which is also the first token of its subjects.
            #[serde(default = "default_stream")]
            pub stream: String,
            /// A user.
            pub username: Option<String>,
            /// That user's password.
            pub password: Option<Secret>,
            /// A file that holds the password.
            pub password_file: Option<ConfigPath>,
            /// A token.
            pub token: Option<Secret>,
            /// A file that holds the token.
            pub token_file: Option<ConfigPath>,
            /// A `.creds` file with a JWT and its seed, or a file with an NKey seed alone.
            pub credentials_file: Option<ConfigPath>,
            /// Certificates. Setting any of them requires TLS, as a `tls://` URL does.
            #[serde(default)]
            pub tls: TlsConfig,
            $($own)*
        }

        impl $table {
            pub(crate) fn connector(&self) -> Result<Connector, ConfigError> {
                let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
                if !(1..=32).contains(&self.stream.len()) || !self.stream.bytes().all(is_plain) {
                    return Err(ConfigError::Stream);
                }
                let credentials = Credentials {
                    username: self.username.clone(),
                    password: Secret::resolve("password", self.password.as_ref(), self.password_file.as_ref())?,
                    token: Secret::resolve("token", self.token.as_ref(), self.token_file.as_ref())?,
                    file: self.credentials_file.clone(),
                };
                Connector::new(&self.$url, &self.more_servers, credentials, &self.tls)
            }
        }
    };
}

table_with_connection! {
    /// The table of a sink of the type `nats`.
    NatsConfig {
        /// A server, as `nats://HOST:PORT` or `tls://HOST:PORT`.
        url;
        /// How long events are gathered into one message. An alarm goes at once.
        #[serde(default = "default_flush_interval")]
        pub flush_interval: Period,
        /// How often the site sends its status, which also tells the hub that it is alive.
        #[serde(default = "one_minute")]
        pub heartbeat: Period,
    }
}

table_with_connection! {
    /// The table of a source whose link is a NATS URL.
    HubConfig {
        /// A server, as `nats://HOST:PORT` or `tls://HOST:PORT`.
        link;
        /// Which part of the fleet this hub takes.
        #[serde(default)]
        pub share: Share,
        /// How long this hub may be away before another with the same share takes its sites.
        #[serde(default = "default_takeover_after")]
        pub takeover_after: Period,
        /// How long a site may be silent before that is an alarm. The default is three of its heartbeats.
        pub stale_after: Option<Period>,
        /// How much later than its site promised an alarm may arrive and still notify.
        #[serde(default = "one_minute")]
        pub late_after: Period,
        /// How long a site may be silent before it is taken off the page.
        #[serde(default = "default_forget_after")]
        pub forget_after: Period,
        /// How many copies the stream keeps. The default is 3 in a cluster, else 1.
        pub replicas: Option<usize>,
        /// The size at which the stream refuses messages, so that sites keep them. The default is the server's limit.
        pub max_size: Option<Size>,
    }
}

fn default_stream() -> String {
    "packwatch".into()
}

fn default_flush_interval() -> Period {
    Period::from_secs(10)
}

fn one_minute() -> Period {
    Period::from_secs(60)
}

fn default_takeover_after() -> Period {
    Period::from_secs(5 * 60)
}

fn default_forget_after() -> Period {
    Period::from_secs(30 * 86_400)
}

/// One of several equal parts of a fleet, written like `2/3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share {
    number: u8,
    count: u8,
}

impl Share {
    /// Whether a partition belongs to this share.
    pub fn contains(self, partition: u8) -> bool {
        partition % self.count + 1 == self.number
    }

    /// The share of the same division that a partition belongs to.
    pub(crate) fn holder_of(self, partition: u8) -> Self {
        Self { number: partition % self.count + 1, count: self.count }
    }
}

impl Default for Share {
    fn default() -> Self {
        Self { number: 1, count: 1 }
    }
}

impl FromStr for Share {
    type Err = ShareError;

    fn from_str(text: &str) -> Result<Self, ShareError> {
        let invalid = || ShareError(text.to_owned());
        let (number, count) = text.split_once('/').ok_or_else(invalid)?;
        let number = number.trim().parse().map_err(|_| invalid())?;
        let count = count.trim().parse().map_err(|_| invalid())?;
        if (1..=count).contains(&number) && count <= PARTITIONS { Ok(Self { number, count }) } else { Err(invalid()) }
    }
}

impl fmt::Display for Share {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.number, self.count)
    }
}

serde_as_text!(Share);

/// A text that is not a [`Share`].
#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a share; write \"2/3\" for the second of three hubs, of {PARTITIONS} at most")]
pub struct ShareError(String);

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn shares_cover_each_partition_once() {
        let shares = ["1/3", "2 / 3", "3/3"].map(|text| text.parse::<Share>().unwrap());
        assert!((0..PARTITIONS).all(|partition| shares.iter().filter(|share| share.contains(partition)).count() == 1));
        for text in ["0/2", "3/2", "1/0", "1/33", "2"] {
            assert!(text.parse::<Share>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_contradictory_table_is_explained() {
        for (table, remedy) in [
            (json!({"url": "http://localhost"}), "`nats://` or `tls://`"),
            (json!({"url": "nats://t0ken@localhost", "token": "other"}), "keep a user, a token"),
            (json!({"url": "nats://localhost", "username": "me"}), "set both"),
            (json!({"url": "nats://localhost", "stream": "a.>"}), "letters, digits"),
        ] {
            let error = serde_json::from_value::<NatsConfig>(table).unwrap().connector().err().unwrap().to_string();
            assert!(error.contains(remedy), "{error}");
        }
    }
}
