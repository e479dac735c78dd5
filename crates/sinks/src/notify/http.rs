//! Posts to a receiver, and decides what its answer means.

use std::time::Duration;

use crate::tls::describe_request_error;
use packwatch_config::Secret;
use packwatch_live::Component;
use packwatch_live::retry::Backoff;
use packwatch_model::Severity;
use packwatch_model::alarm_names::DELIVERY_BLOCKED;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue, RETRY_AFTER};
use reqwest::{Client, RequestBuilder, Response, Url};

use crate::notify::{NotifyConfig, NotifyError, SecretUrl};

const TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_millis(250);
/// Short, because an alarm should follow soon after the end of an outage.
const LONGEST_RETRY: Duration = Duration::from_secs(15);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(600);

/// A server, and the credentials for it.
pub(crate) struct Receiver {
    client: Client,
    url: Url,
    shown: SecretUrl,
    credentials: Credentials,
    headers: HeaderMap,
}

enum Credentials {
    None,
    Bearer(Secret),
    Basic(String, Option<Secret>),
}

/// A request that did not succeed. The answer's body is left out, since servers repeat the path there.
pub(crate) struct Failure {
    pub(crate) message: String,
    pub(crate) outlook: Outlook,
    retry_after: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outlook {
    Passing,
    NeedsPerson,
    /// The receiver will never take this body.
    Final,
}

impl Receiver {
    /// Posts will go to `url`, which is derived from `configured`.
    pub(crate) fn new(config: &NotifyConfig, configured: SecretUrl, url: Url) -> Result<Self, NotifyError> {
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
        let headers = config.headers.iter().map(|(name, value)| {
            let header = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value.expose()).ok());
            header.ok_or_else(|| NotifyError::Header(name.clone()))
        });
        let (headers, client) = (headers.collect::<Result<_, _>>()?, config.tls.http_client(&url, TIMEOUT)?);
        Ok(Self { client, url, shown: configured, credentials, headers })
    }

    /// Posts until the receiver has taken `body`, or has refused it for good; that returns `false`.
    pub(crate) async fn deliver(&self, body: &serde_json::Value, key: Option<&str>, component: &Component) -> bool {
        let mut backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        loop {
            let Err(failure) = self.attempt(body, key, component).await else { return true };
            if failure.outlook == Outlook::Final {
                return false;
            }
            tokio::time::sleep(backoff.next_delay().max(failure.retry_after)).await;
        }
    }

    /// Posts once, and notes the outcome as the health of `component`.
    pub(crate) async fn attempt(
        &self,
        body: &serde_json::Value,
        key: Option<&str>,
        component: &Component,
    ) -> Result<(), Failure> {
        let outcome = self.post(body, key).await;
        match &outcome {
            Ok(()) => {
                component.working();
                component.clear(DELIVERY_BLOCKED);
            }
            Err(failure) => {
                component.failed(&failure.message);
                if failure.outlook == Outlook::NeedsPerson {
                    component.raise(DELIVERY_BLOCKED, Severity::Warning, &failure.message);
                }
            }
        }
        outcome
    }

    /// Posts once. `key` lets the receiver recognise a repeat.
    pub(crate) async fn post(&self, body: &serde_json::Value, key: Option<&str>) -> Result<(), Failure> {
        let request = self.request().json(body);
        let request = if let Some(key) = key { request.header("Idempotency-Key", key) } else { request };
        match request.send().await {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(self.refusal(&response)),
            Err(error) => Err(Failure {
                message: format!(
                    "cannot reach {}: {}; check `url`, the network and, for https, `tls.ca_file`",
                    self.shown,
                    describe_request_error(error)
                ),
                outlook: Outlook::Passing,
                retry_after: Duration::ZERO,
            }),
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

    fn refusal(&self, response: &Response) -> Failure {
        let status = response.status();
        let (outlook, remedy) = match status.as_u16() {
            400 | 409 | 413 | 422 => {
                (Outlook::Final, "this notification is dropped; check that `type` fits the receiver")
            }
            401 | 403 | 407 => (Outlook::NeedsPerson, "check the token, or the user and password"),
            300..400 => (Outlook::NeedsPerson, "set `url` to the address that it redirects to"),
            408 | 425 | 429 | 500.. => (Outlook::Passing, "check the receiver if this goes on"),
            _ => (Outlook::NeedsPerson, "check `url`"),
        };
        let header = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after =
            header.and_then(|it| packwatch_live::retry::retry_after(it, LONGEST_RETRY_AFTER)).unwrap_or_default();
        Failure { message: format!("{} answered {status}; {remedy}", self.shown), outlook, retry_after }
    }
}
