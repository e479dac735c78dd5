//! TLS and HTTP client set-up, shared by everything in packwatch that dials out.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use packwatch_config::ConfigPath;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::{Deserialize, Serialize};

use crate::quote::root_cause;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// The `tls` table of a sink or source. Whether TLS is used follows from the URL's scheme.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsConfig {
    /// PEM certificates to trust in place of the system's.
    pub ca_file: Option<ConfigPath>,
    /// A PEM client certificate, for servers that ask for one.
    pub cert_file: Option<ConfigPath>,
    /// Its PEM key.
    pub key_file: Option<ConfigPath>,
}

impl TlsConfig {
    /// The settings for a TLS connection.
    pub fn client_config(&self) -> Result<rustls::ClientConfig, TlsError> {
        let roots = match &self.ca_file {
            Some(path) => read_certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        if roots.is_empty() {
            return Err(TlsError::NoRoots);
        }
        self.trusting(roots)
    }

    /// An HTTP client for `url`, whose requests fail after `timeout`. It follows no redirect, since that would turn a
    /// POST into a GET. Plain HTTP loads no certificates, so it works on a machine that has none.
    pub fn http_client(&self, url: &reqwest::Url, timeout: Duration) -> Result<reqwest::Client, TlsError> {
        let tls = match url.scheme() {
            "https" => self.client_config()?,
            "http" => self.trusting(Vec::new())?,
            other => return Err(TlsError::Scheme(other.into())),
        };
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("packwatch/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(timeout);
        // Proxy variables are meant for other machines.
        let is_local = matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
        let builder = if is_local { builder.no_proxy() } else { builder };
        Ok(builder.build()?)
    }

    fn trusting(&self, roots: Vec<CertificateDer<'static>>) -> Result<rustls::ClientConfig, TlsError> {
        let mut store = rustls::RootCertStore::empty();
        store.add_parsable_certificates(roots);
        let builder = rustls::ClientConfig::builder_with_provider(Arc::new(provider()))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(store);
        match (&self.cert_file, &self.key_file) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(certificate), Some(key)) => {
                let key = PrivateKeyDer::from_pem_file(&**key).map_err(|cause| TlsError::pem(key, cause))?;
                Ok(builder.with_client_auth_cert(read_certificates(certificate)?, key)?)
            }
            _ => Err(TlsError::HalfIdentity),
        }
    }
}

/// Makes ring the process's crypto provider, for libraries that build their own TLS settings. Safe to call again.
pub fn install_provider() {
    // The only error is that it was installed before.
    let _ = provider().install_default();
}

/// The deepest cause of a failed request, without its URL, which may hold a token.
pub fn describe_request_error(error: reqwest::Error) -> String {
    root_cause(&error.without_url())
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but needs only a C compiler on every target")]
fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn read_certificates(path: &ConfigPath) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    match CertificateDer::pem_file_iter(&**path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if certificates.is_empty() => Err(TlsError::pem(path, pem::Error::NoItemsFound)),
        read => read.map_err(|cause| TlsError::pem(path, cause)),
    }
}

/// Why a client could not be set up.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum TlsError {
    #[error("cannot use {}: {cause}; it must be a readable PEM file", path.display())]
    Pem { path: PathBuf, cause: pem::Error },
    #[error("this machine has no CA certificates; install the `ca-certificates` package or set `tls.ca_file`")]
    NoRoots,
    #[error("`tls.cert_file` and `tls.key_file` go together; set both or neither")]
    HalfIdentity,
    #[error("the URL starts with `{0}:`; it must start with `http://` or `https://`")]
    Scheme(String),
    #[error("cannot set up TLS: {0}; check the certificate and its key")]
    Rustls(#[from] rustls::Error),
    #[error("cannot set up the HTTP client: {0}")]
    Client(#[from] reqwest::Error),
}

impl TlsError {
    fn pem(path: &ConfigPath, cause: pem::Error) -> Self {
        Self::Pem { path: path.to_path_buf(), cause }
    }
}
