use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{ConnectErrorKind, ConnectOptions, Event, ServerAddr, ServerError, jetstream};
use packwatch_config::{ConfigPath, Endpoint, Secret, read_text};
use packwatch_live::retry::Backoff;
use packwatch_sinks::tls::TlsConfig;
use packwatch_sinks::{DeliveryError, quote};
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio_util::sync::CancellationToken;

use crate::error::ConfigError;
use crate::subject::token;

/// The client moves to another server of the cluster by itself. After this many attempts it gives up, and the caller
/// starts over with a back-off; left to try for ever, it would outlive its sink.
const QUICK_RECONNECTS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
pub(crate) const FIRST_RETRY: Duration = Duration::from_millis(250);
pub(crate) const LONGEST_RETRY: Duration = Duration::from_secs(10);

/// The back-off for everything that is retried against NATS.
pub(crate) fn backoff() -> Backoff {
    Backoff::new(FIRST_RETRY, LONGEST_RETRY)
}

/// Knows where the servers are and how to sign in.
#[derive(Clone)]
pub(crate) struct Connector {
    servers: Vec<ServerAddr>,
    options: ConnectOptions,
}

pub(crate) struct Credentials {
    pub(crate) username: Option<String>,
    pub(crate) password: Option<Secret>,
    pub(crate) token: Option<Secret>,
    pub(crate) file: Option<ConfigPath>,
}

impl Connector {
    pub(crate) fn new(
        first: &Endpoint,
        more: &[Endpoint],
        credentials: Credentials,
        tls: &TlsConfig,
    ) -> Result<Self, ConfigError> {
        let servers = [first].into_iter().chain(more).map(address).collect::<Result<Vec<_>, _>>()?;
        let mut options = sign_in(first, credentials)?
            .name(concat!("packwatch/", env!("CARGO_PKG_VERSION")))
            .connection_timeout(CONNECT_TIMEOUT)
            .max_reconnects(QUICK_RECONNECTS.max(servers.len()));
        if servers.iter().any(ServerAddr::tls_required) || *tls != TlsConfig::default() {
            options = options.require_tls(true).tls_client_config(tls.client_config()?);
        }
        Ok(Self { servers, options })
    }

    /// Replies come under `_INBOX.<site>`, so that the server can keep a site from hearing those for the hubs.
    pub(crate) fn for_site(self, site: &str) -> Self {
        Self { options: self.options.custom_inbox_prefix(format!("_INBOX.{}", token(site))), ..self }
    }

    pub(crate) async fn connect(&self) -> Result<Connection, NatsError> {
        // A server may demand TLS on a `nats://` URL, and the client then builds its own settings.
        packwatch_sinks::tls::install_provider();
        let closed = CancellationToken::new();
        let complaint = Arc::<Mutex<Option<String>>>::default();
        // No one event marks the client's end, but it always drops its callback then.
        let on_close = closed.clone().drop_guard();
        let on_complaint = complaint.clone();
        let options = self.options.clone().event_callback(move |event| {
            let _ = &on_close;
            if let Event::ServerError(ServerError::Other(text)) = event {
                *on_complaint.lock() = Some(text);
            }
            std::future::ready(())
        });
        let client = options.connect(self.servers.as_slice()).await.map_err(|error| match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => NatsError::SignIn,
            _ => NatsError::Unreachable(quote(&error.to_string())),
        })?;
        Ok(Connection { jetstream: jetstream::new(client.clone()), client, closed, complaint })
    }
}

/// The client ignores credentials in a URL, and would log them.
fn address(endpoint: &Endpoint) -> Result<ServerAddr, ConfigError> {
    let url = endpoint.expose();
    let wrong_scheme = || ConfigError::Scheme(url.scheme().into());
    if !matches!(url.scheme(), "nats" | "tls") {
        return Err(wrong_scheme());
    }
    let bare = format!("{}://{}:{}", url.scheme(), url.host_str().unwrap_or_default(), url.port().unwrap_or(4222));
    bare.parse().map_err(|_| wrong_scheme())
}

fn sign_in(endpoint: &Endpoint, credentials: Credentials) -> Result<ConnectOptions, ConfigError> {
    let url = endpoint.expose();
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let mut ways = Vec::new();
    // As in other NATS clients, a name without a password is a token.
    match (url.username(), url.password()) {
        ("", None) => {}
        (token, None) => ways.push(ConnectOptions::with_token(decode(token))),
        (name, Some(password)) => ways.push(ConnectOptions::with_user_and_password(decode(name), decode(password))),
    }
    match (credentials.username, credentials.password) {
        (None, None) => {}
        (Some(name), Some(password)) => {
            ways.push(ConnectOptions::with_user_and_password(name, password.expose().into()))
        }
        _ => return Err(ConfigError::HalfUser),
    }
    ways.extend(credentials.token.map(|token| ConnectOptions::with_token(token.expose().into())));
    if let Some(path) = credentials.file {
        let text = read_text(&path)?;
        ways.push(match text.trim() {
            seed if seed.starts_with("SU") && !seed.contains(char::is_whitespace) => {
                ConnectOptions::with_nkey(seed.into())
            }
            _ => ConnectOptions::with_credentials(&text).map_err(|_| ConfigError::Credentials)?,
        });
    }
    if ways.len() > 1 { Err(ConfigError::SeveralCredentials) } else { Ok(ways.pop().unwrap_or_default()) }
}

/// A connection to a cluster.
#[derive(Clone)]
pub(crate) struct Connection {
    pub(crate) client: async_nats::Client,
    pub(crate) jetstream: jetstream::Context,
    /// Fires when the client has given up.
    pub(crate) closed: CancellationToken,
    complaint: Arc<Mutex<Option<String>>>,
}

impl Connection {
    /// Describes a failed request. One that is not permitted just times out, while the server complains on the side.
    pub(crate) fn failure(&self, action: &'static str, cause: impl Display) -> NatsError {
        match self.complaint.lock().take().filter(|complaint| complaint.to_lowercase().contains("permissions")) {
            Some(complaint) => NatsError::Forbidden(quote(&complaint)),
            None if self.client.connection_state() != State::Connected => {
                NatsError::Unreachable("the connection was lost".into())
            }
            None => NatsError::Request { action, cause: quote(&cause.to_string()) },
        }
    }
}

/// Why NATS did not do what was asked.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NatsError {
    #[error("cannot reach NATS: {0}; check the URL, the `tls` table and that the server runs")]
    Unreachable(String),
    #[error("NATS refused the credentials; check the user, token or `credentials_file`")]
    SignIn,
    #[error("NATS says \"{0}\"; allow that subject for this user")]
    Forbidden(String),
    #[error("cannot {action}: {cause}; check that JetStream is on, has room, and has a majority of its servers")]
    Request { action: &'static str, cause: String },
    #[error("the stream `{0}` is not a work queue for `{0}.>`; delete it, or choose another `stream`")]
    ForeignStream(String),
}

impl From<NatsError> for DeliveryError {
    fn from(error: NatsError) -> Self {
        match error {
            NatsError::Unreachable(_) | NatsError::Request { .. } => Self::retry(error),
            NatsError::SignIn | NatsError::Forbidden(_) | NatsError::ForeignStream(_) => Self::blocked(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_taken_out_of_the_url() {
        let endpoint = "nats://me:s3cret@localhost".parse().unwrap();
        assert_eq!(address(&endpoint).unwrap().as_url_str(), "nats://localhost:4222");
    }
}
