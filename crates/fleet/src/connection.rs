use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{ConnectErrorKind, ConnectOptions, Event, ServerAddr, ServerError, jetstream};
use packwatch_config::{ConfigPath, Endpoint, Secret, read_text};
use packwatch_live::retry::Backoff;
use packwatch_sinks::tls::TlsConfig;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio_util::sync::CancellationToken;

use crate::ConfigError;
use crate::subject::token;

/// The client moves to another server of the cluster by itself. After this many attempts it gives up, and the caller
/// starts over with a back-off; left to try for ever, it would outlive its sink.
const QUICK_RECONNECTS: usize = 8;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// The back-off for everything that is retried against NATS.
pub(crate) fn backoff() -> Backoff {
    Backoff::new(Duration::from_millis(250), Duration::from_secs(10))
}

/// Knows where the servers are and how to sign in.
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
        let (closed, complaint) = (CancellationToken::new(), Arc::<Mutex<Option<String>>>::default());
        // No one event marks the client's end, but it always drops its callback then.
        let (on_close, on_complaint) = (closed.clone().drop_guard(), complaint.clone());
        let options = self.options.clone().event_callback(move |event| {
            let _ = &on_close;
            if let Event::ServerError(ServerError::Other(text)) = event {
                *on_complaint.lock() = Some(text);
            }
            std::future::ready(())
        });
        let client = options.connect(self.servers.as_slice()).await.map_err(|error| match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => NatsError::SignIn,
            _ => NatsError::Unreachable(error.to_string()),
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
            Some(complaint) => NatsError::Forbidden(complaint),
            None if self.client.connection_state() != State::Connected => {
                NatsError::Unreachable("the connection was lost".into())
            }
            None => NatsError::Request { action, cause: cause.to_string() },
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::NatsConfig;

    fn connector(table: serde_json::Value) -> Result<Connector, ConfigError> {
        serde_json::from_value::<NatsConfig>(table).unwrap().connector()
    }

    #[test]
    fn credentials_are_taken_out_of_the_url() {
        let connector = connector(json!({"url": "nats://me:s3cret@localhost"})).unwrap();
        assert_eq!(connector.servers[0].as_url_str(), "nats://localhost:4222");
    }

    #[test]
    fn a_contradictory_table_is_explained() {
        for (table, remedy) in [
            (json!({"url": "http://localhost"}), "`nats://` or `tls://`"),
            (json!({"url": "nats://t0ken@localhost", "token": "other"}), "keep a user, a token"),
            (json!({"url": "nats://localhost", "username": "me"}), "set both"),
            (json!({"url": "nats://localhost", "stream": "a.>"}), "letters, digits"),
        ] {
            let error = connector(table).err().unwrap().to_string();
            assert!(error.contains(remedy), "{error}");
        }
    }
}
