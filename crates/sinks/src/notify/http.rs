//! Posts to a receiver, and decides what its answer means.

use std::time::Duration;

use packwatch_config::Secret;
use packwatch_live::retry::retry_after;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use reqwest::{Client, RequestBuilder, Response, Url};

use super::config::{NotifyConfig, NotifyError, SecretUrl};
use crate::tls::describe_request_error;
use crate::{DeliveryError, RetryClass};

const TIMEOUT: Duration = Duration::from_secs(15);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(600);

/// A server, and the credentials for it.
#[derive(Clone)]
pub(super) struct Receiver {
    client: Client,
    url: Url,
    shown: SecretUrl,
    credentials: Credentials,
    headers: HeaderMap,
}

#[derive(Clone)]
enum Credentials {
    None,
    Bearer(Secret),
    Basic(String, Option<Secret>),
}

/// An answer that trying again would not change.
pub(super) enum Reply {
    Taken,
    /// The receiver will never take this body.
    Refused(String),
}

impl Receiver {
    /// Posts will go to `url`, which is derived from `configured`.
    pub(super) fn new(config: &NotifyConfig, configured: SecretUrl, url: Url) -> Result<Self, NotifyError> {
        let token = Secret::resolve("token", config.token.as_ref(), config.token_file.as_ref())?;
        let password = Secret::resolve("password", config.password.as_ref(), config.password_file.as_ref())?;
        let is_user_in_url = !url.username().is_empty() || url.password().is_some();
        let credentials = match (token, &config.username, password) {
            (None, None, None) => Credentials::None,
            (_, None, Some(_)) => return Err(NotifyError::NoUsername),
            (Some(token), None, None) if !is_user_in_url => Credentials::Bearer(token),
            (None, Some(username), password) if !is_user_in_url => Credentials::Basic(username.clone(), password),
            _ => return Err(NotifyError::TwoCredentials),
        };
        let mut headers = HeaderMap::new();
        for (name, value) in &config.headers {
            let header_name = HeaderName::try_from(name).map_err(|_| NotifyError::Header(name.clone()))?;
            let value = HeaderValue::try_from(value.expose()).map_err(|_| NotifyError::Header(name.clone()))?;
            headers.append(header_name, value);
        }
        let client = config.tls.http_client(&url, TIMEOUT)?;
        Ok(Self { client, url, shown: configured, credentials, headers })
    }

    /// Posts once. `key` lets the receiver recognise a repeat.
    pub(super) async fn post(&self, body: &serde_json::Value, key: Option<&str>) -> Result<Reply, DeliveryError> {
        let mut request = self.request().json(body);
        if let Some(key) = key {
            request = request.header("Idempotency-Key", key);
        }
        match request.send().await {
            Ok(response) => self.interpret(&response),
            Err(error) => Err(DeliveryError::retry(format_args!(
                "cannot reach {}: {}; check `url`, the network and, for https, `tls.ca_file`",
                self.shown,
                describe_request_error(error)
            ))),
        }
    }

    fn request(&self) -> RequestBuilder {
        let request = self.client.post(self.url.clone()).headers(self.headers.clone());
        match &self.credentials {
            Credentials::None => request,
            Credentials::Bearer(token) => request.bearer_auth(token.expose()),
            Credentials::Basic(username, password) => {
                request.basic_auth(username, password.as_ref().map(Secret::expose))
            }
        }
    }

    /// The answer's body is left out of messages, since servers repeat the path there.
    fn interpret(&self, response: &Response) -> Result<Reply, DeliveryError> {
        let status = response.status();
        let message = |remedy| format!("{} answered {status}; {remedy}", self.shown);
        let (class, remedy) = match status.as_u16() {
            200..300 => return Ok(Reply::Taken),
            400 | 409 | 413 | 422 => {
                return Ok(Reply::Refused(message(
                    "this notification is dropped; check that `type` fits the receiver",
                )));
            }
            401 | 403 | 407 => (RetryClass::Blocked, "check the token, or the user and password"),
            300..400 => (RetryClass::Blocked, "set `url` to the address that it redirects to"),
            408 | 425 | 429 | 500.. => (RetryClass::Retry, "check the receiver if this goes on"),
            _ => (RetryClass::Blocked, "check `url`"),
        };
        let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let wait = header.and_then(|header| retry_after(header, LONGEST_RETRY_AFTER));
        Err(DeliveryError::new(class, message(remedy)).after(wait.unwrap_or_default()))
    }
}
