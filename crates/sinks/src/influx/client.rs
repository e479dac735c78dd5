use std::io::Write;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use packwatch_config::Secret;
use reqwest::header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE, HeaderValue, RETRY_AFTER};
use reqwest::{Response, Url};

use super::answer::{Answer, broken_off, unreachable};
use super::config::{ConfigError, InfluxConfig};
use crate::DeliveryError;
use crate::blocking::blocking;
use crate::tls::describe_request_error;

/// A larger body takes long enough to compress that it is done off the runtime's threads.
const MAX_INLINE_GZIP_BYTES: usize = 64 << 10;
/// How much of the server's explanation is read.
const MAX_ANSWER_BYTES: usize = 16 << 10;

/// What a pasted URL must not decide.
const OUR_PARAMETERS: [&str; 5] = ["bucket", "org", "db", "rp", "precision"];

/// Makes one write request at a time, to either API.
#[derive(Clone)]
pub(crate) struct Client {
    http: reqwest::Client,
    write_url: Url,
    token: Option<HeaderValue>,
    user: Option<(String, Option<Secret>)>,
    /// Struck from what the server says, since a proxy's error page may repeat the request.
    secrets: Vec<String>,
}

impl Client {
    pub(crate) fn new(config: &InfluxConfig) -> Result<Self, ConfigError> {
        let url = config.url.expose();
        let token = Secret::resolve("token", config.token.as_ref(), config.token_file.as_ref())?;
        let password = Secret::resolve("password", config.password.as_ref(), config.password_file.as_ref())?;
        if password.is_some() && config.username.is_none() {
            return Err(ConfigError::Unpaired { key: "password", needs: "username" });
        }
        if token.is_some() && (config.username.is_some() || !url.username().is_empty()) {
            return Err(ConfigError::TwoCredentials);
        }
        if config.timeout.0 == Duration::ZERO {
            return Err(ConfigError::ZeroTimeout);
        }
        let secrets = token.iter().chain(&password).map(Secret::expose).chain(url.password()).chain(url.query());
        Ok(Self {
            http: config.tls.http_client(url, config.timeout.0)?,
            write_url: write_url(config)?,
            secrets: secrets.filter(|secret| !secret.is_empty()).map(String::from).collect(),
            token: token.as_ref().map(token_header).transpose()?,
            user: config.username.clone().map(|name| (name, password)),
        })
    }

    /// Sends lines and says what became of them.
    pub(crate) async fn write(&self, lines: &str) -> Result<Answer, DeliveryError> {
        let body = gzip(lines).await.map_err(|cause| broken_off(&cause.to_string()))?;
        let mut request = self.http.post(self.write_url.clone());
        request = request.header(CONTENT_TYPE, "text/plain; charset=utf-8").header(CONTENT_ENCODING, "gzip");
        if let Some(token) = &self.token {
            request = request.header(AUTHORIZATION, token);
        }
        if let Some((name, password)) = &self.user {
            request = request.basic_auth(name, password.as_ref().map(Secret::expose));
        }
        match request.body(body).send().await {
            Ok(response) => {
                let status = response.status();
                let retry_after = response.headers().get(RETRY_AFTER).cloned();
                let explanation = self.read_explanation(response).await;
                Answer::new(status, retry_after.as_ref().and_then(|value| value.to_str().ok()), &explanation)
            }
            Err(error) if error.is_connect() => Err(unreachable(&describe_request_error(error))),
            Err(error) => Err(broken_off(&describe_request_error(error))),
        }
    }

    async fn read_explanation(&self, mut response: Response) -> String {
        let mut body = Vec::new();
        while body.len() < MAX_ANSWER_BYTES
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
        let text = String::from_utf8_lossy(&body).into_owned();
        self.secrets.iter().fold(text, |text, secret| text.replace(secret, "********"))
    }
}

fn write_url(config: &InfluxConfig) -> Result<Url, ConfigError> {
    let (route, parameters) = match (&config.bucket, &config.database) {
        (Some(_), None) if config.retention_policy.is_some() => {
            return Err(ConfigError::Unpaired { key: "retention_policy", needs: "database" });
        }
        (None, Some(_)) if config.org.is_some() => return Err(ConfigError::Unpaired { key: "org", needs: "bucket" }),
        (Some(_), None) => ("/api/v2/write", [("bucket", &config.bucket), ("org", &config.org)]),
        (None, Some(_)) => ("/write", [("db", &config.database), ("rp", &config.retention_policy)]),
        _ => return Err(ConfigError::Destination),
    };
    let mut url = config.url.expose().clone();
    // People paste the whole write URL as often as the server's.
    let path = format!("{}{route}", url.path().trim_end_matches('/').trim_end_matches(route));
    url.set_path(&path);
    let pasted = config.url.expose().query_pairs().filter(|(key, _)| !OUR_PARAMETERS.contains(&&**key));
    // No `precision`: every server's default is nanoseconds, while their names for it differ.
    let known = parameters.into_iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
    url.query_pairs_mut().clear().extend_pairs(pasted).extend_pairs(known);
    Ok(url)
}

fn token_header(token: &Secret) -> Result<HeaderValue, ConfigError> {
    let header = HeaderValue::try_from(format!("Token {}", token.expose())).ok();
    let mut header = header.filter(|_| token.expose().is_ascii()).ok_or(ConfigError::Token)?;
    header.set_sensitive(true);
    Ok(header)
}

async fn gzip(lines: &str) -> std::io::Result<Vec<u8>> {
    fn compress(lines: &str) -> std::io::Result<Vec<u8>> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(2));
        encoder.write_all(lines.as_bytes())?;
        encoder.finish()
    }

    if lines.len() <= MAX_INLINE_GZIP_BYTES {
        return compress(lines);
    }
    let lines = lines.to_owned();
    blocking(move || compress(&lines)).await
}
