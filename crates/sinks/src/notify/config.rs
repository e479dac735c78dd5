use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use packwatch_config::{ConfigPath, Endpoint, Period, Secret, SecretError, serde_as_text};
use packwatch_model::Severity;
use reqwest::Url;
use serde::{Deserialize, Serialize};

use crate::tls::{TlsConfig, TlsError};

/// The table of a `webhook`, `ntfy` or `alertmanager` sink.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct NotifyConfig {
    /// Where to send. For ntfy it ends in the topic.
    pub(super) url: Option<SecretUrl>,
    /// A file that holds the URL, for one that is itself a secret.
    pub(super) url_file: Option<ConfigPath>,
    /// The least severity to send: by default `info` for a webhook, and `warning` for those that page a person.
    pub(super) min_severity: Option<Severity>,
    /// A bearer token.
    pub(super) token: Option<Secret>,
    /// A file that holds it.
    pub(super) token_file: Option<ConfigPath>,
    /// The user for basic authentication.
    pub(super) username: Option<String>,
    /// That user's password.
    pub(super) password: Option<Secret>,
    /// A file that holds it.
    pub(super) password_file: Option<ConfigPath>,
    /// Further HTTP headers, such as an API key.
    pub(super) headers: BTreeMap<String, Secret>,
    /// Certificates for `https`.
    pub(super) tls: TlsConfig,
    /// Alertmanager only: how often active alerts are sent again.
    pub(super) resend_every: Option<Period>,
    /// Alertmanager only: the least time for which an alert stays firing there.
    pub(super) min_duration: Option<Period>,
}

impl NotifyConfig {
    pub(super) fn url(&self) -> Result<SecretUrl, NotifyError> {
        match (&self.url, Secret::resolve("url", None, self.url_file.as_ref())?) {
            (Some(url), None) => Ok(url.clone()),
            (None, Some(text)) => {
                text.expose().parse::<SecretUrl>().map_err(|error| NotifyError::UrlFile(error.to_string()))
            }
            (Some(_), Some(_)) => Err(SecretError::Twice { key: "url".into() }.into()),
            (None, None) => Err(NotifyError::NoUrl),
        }
    }
}

/// A URL that prints and serializes as its server alone, since the path of a webhook or a topic is its password.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct SecretUrl(Endpoint);

impl SecretUrl {
    pub(super) fn expose(&self) -> &Url {
        self.0.expose()
    }
}

impl FromStr for SecretUrl {
    type Err = <Endpoint as FromStr>::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

impl fmt::Display for SecretUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = self.expose();
        write!(formatter, "{}://{}", url.scheme(), url.host_str().unwrap_or_default())?;
        if let Some(port) = url.port() {
            write!(formatter, ":{port}")?;
        }
        if url.path().len() > 1 || url.query().is_some() { formatter.write_str("/********") } else { Ok(()) }
    }
}

impl fmt::Debug for SecretUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

serde_as_text!(SecretUrl);

/// Why a sink cannot be set up.
#[derive(Debug, thiserror::Error)]
pub(super) enum NotifyError {
    #[error("`url` is missing; set it to the receiver's address, or put that in a `url_file`")]
    NoUrl,
    #[error("`url_file`: {0}")]
    UrlFile(String),
    #[error("the URL names no ntfy topic; write it like \"https://ntfy.sh/my-topic\", with letters, digits, - and _")]
    NoTopic,
    #[error("there is both a token and a user; keep the one that the receiver expects")]
    TwoCredentials,
    #[error("there is a password but no `username`; add it, or use `token`")]
    NoUsername,
    #[error("`headers`: {0:?} cannot be sent; a name has letters, digits and dashes, and a value is one line")]
    Header(String),
    #[error("`resend_every` and `min_duration` are only for `type = \"alertmanager\"`; remove them")]
    NotAlertmanager,
    #[error("`resend_every` is below 1s; Alertmanager needs it only to be well below its `resolve_timeout`")]
    ResendTooOften,
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}
