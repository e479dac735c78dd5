use packwatch_config::SecretError;
use packwatch_sinks::tls::TlsError;

/// Why a NATS sink or source cannot be set up.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ConfigError {
    #[error("a hub tells collectors apart by their `site`; set one at the top of the file, such as site = \"cabin\"")]
    NoSite,
    #[error("the URL starts with `{0}:`; it must start with `nats://` or `tls://`")]
    Scheme(String),
    #[error("`stream` must be 1 to 32 letters, digits, - or _")]
    Stream,
    #[error("several kinds of credentials are set, perhaps in the URL; keep a user, a token or `credentials_file`")]
    SeveralCredentials,
    #[error("`username` and `password` go together; set both")]
    HalfUser,
    #[error("`credentials_file` holds neither a JWT with its seed nor an NKey seed; use the file that `nsc` wrote")]
    Credentials,
    #[error("`credentials_file`: {0}")]
    CredentialsFile(#[from] packwatch_config::TextError),
    #[error("`{key}` is out of range; use {range}")]
    Range { key: &'static str, range: &'static str },
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Tls(#[from] TlsError),
}
