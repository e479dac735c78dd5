use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

use packwatch_config::{ConfigPath, Secret, SecretError, serde_as_text};
use serde::{Deserialize, Serialize};

/// The `[http]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpConfig {
    /// Where to listen.
    pub listen: ListenAddress,
    /// A secret that clients must give, as a bearer token or as the password of any user.
    pub token: Option<Secret>,
    /// A file that holds the token.
    pub token_file: Option<ConfigPath>,
    /// A second secret that works in the same ways, so that people need not share the machines' token.
    pub password: Option<Secret>,
    /// A file that holds the password.
    pub password_file: Option<ConfigPath>,
}

impl HttpConfig {
    /// The secrets, of which a client must give one. With none, the server is open to all who reach it.
    pub fn secrets(&self) -> Result<Vec<Secret>, SecretError> {
        let token = Secret::resolve("token", self.token.as_ref(), self.token_file.as_ref())?;
        let password = Secret::resolve("password", self.password.as_ref(), self.password_file.as_ref())?;
        Ok(token.into_iter().chain(password).collect())
    }
}

/// An IP address and port, such as `127.0.0.1:9756`, `localhost:9756` or `[::]:9756`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListenAddress(pub SocketAddr);

impl Default for ListenAddress {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, 9756).into())
    }
}

impl FromStr for ListenAddress {
    type Err = ListenAddressError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numeric = text.trim().replacen("localhost:", "127.0.0.1:", 1);
        numeric.parse().map(Self).map_err(|_| ListenAddressError(text.into()))
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

serde_as_text!(ListenAddress);

/// A text that is no [`ListenAddress`].
#[derive(Debug, thiserror::Error)]
#[error(
    "`{0}` is not an IP address with a port; write \"127.0.0.1:9756\" for this machine alone, or \"0.0.0.0:9756\" for \
     the whole network"
)]
pub struct ListenAddressError(String);
