//! One connection to the broker. Each has a client of its own, so that no reading waits in a queue through an outage.

use std::fmt::Display;
use std::sync::Arc;

use packwatch_config::Endpoint;
use rumqttc::{
    AsyncClient, ClientError, ConnectReturnCode, ConnectionError, Event, EventLoop, MqttOptions, Packet,
    PublishOptions, QoS,
};
use tokio::sync::{Notify, watch};

use super::publisher::Message;
use super::topics::{OFFLINE, ONLINE, Topics};
use crate::{DeliveryError, RetryClass};

/// A task serves it until it breaks or is dropped.
#[derive(Clone)]
pub(super) struct Connection {
    url: Endpoint,
    client: AsyncClient,
    pub(super) heard: Arc<Heard>,
    /// Why it has ended, once it has.
    end: watch::Receiver<Option<String>>,
}

/// What the connection has heard that calls for a message.
#[derive(Default)]
pub(super) struct Heard {
    /// Home Assistant has started.
    pub(super) birth: Notify,
    /// The will of an earlier connection, which a broker may notice to be dead only after this one is up.
    pub(super) own_will: Notify,
}

impl Connection {
    pub(super) async fn open(url: &Endpoint, options: &MqttOptions, topics: &Topics) -> Result<Self, DeliveryError> {
        let built = AsyncClient::builder(options.clone()).try_build();
        let (client, mut events) = built.map_err(|error| failure(RetryClass::Retry, url, error))?;
        if let Err(error) = events.poll().await {
            return Err(failure(retry_class(&error), url, explain(error)));
        }

        let heard = Arc::<Heard>::default();
        let (report_end, end) = watch::channel(None);
        tokio::spawn(serve(events, topics.status.clone(), heard.clone(), report_end));
        let connection = Self { url: url.clone(), client, heard, end };
        for topic in topics.birth().into_iter().chain([topics.status.clone()]) {
            connection.request(connection.client.subscribe(topic, QoS::AtMostOnce)).await?;
        }
        Ok(connection)
    }

    pub(super) async fn publish(&self, message: &Message) -> Result<(), DeliveryError> {
        let qos = if message.retain { QoS::AtLeastOnce } else { QoS::AtMostOnce };
        let options = PublishOptions::new(qos).retain(message.retain);
        self.request(self.client.publish(&message.topic, message.payload.clone(), options)).await
    }

    /// Says that the collector is offline, and disconnects.
    pub(super) async fn close(&self, status_topic: &str) -> Result<(), DeliveryError> {
        let options = PublishOptions::at_least_once().retained();
        let goodbye = self.request(self.client.publish_tracked(status_topic, OFFLINE, options)).await?;
        // A disconnect cancels the will and can overtake messages, so it waits for the broker's word.
        if goodbye.wait_async().await.is_ok() {
            self.request(self.client.disconnect()).await?;
            self.ended().await;
        }
        Ok(())
    }

    /// Waits until it has ended, and says why.
    pub(super) async fn ended(&self) -> DeliveryError {
        let mut end = self.end.clone();
        // This fails only after a panic of the task, which has ended the connection too.
        let _ = end.wait_for(Option::is_some).await;
        let cause = end.borrow().clone();
        failure(RetryClass::Retry, &self.url, cause.as_deref().unwrap_or("the connection broke"))
    }

    async fn request<T>(&self, request: impl Future<Output = Result<T, ClientError>>) -> Result<T, DeliveryError> {
        let refused = tokio::select! {
            biased;
            error = self.ended() => return Err(error),
            answer = request => match answer {
                Ok(answer) => return Ok(answer),
                Err(refused) => refused,
            },
        };
        if self.end.borrow().is_some() {
            return Err(self.ended().await);
        }
        Err(failure(RetryClass::Retry, &self.url, format_args!("cannot publish: {refused}; check the packs' names")))
    }
}

async fn serve(mut events: EventLoop, status_topic: String, heard: Arc<Heard>, end: watch::Sender<Option<String>>) {
    loop {
        let event = tokio::select! {
            event = events.poll() => event,
            () = end.closed() => return,
        };
        match event {
            Ok(Event::Incoming(Packet::Publish(message))) => {
                let is_own = message.topic == status_topic;
                if is_own && message.payload == OFFLINE {
                    heard.own_will.notify_one();
                } else if !is_own && message.payload == ONLINE {
                    heard.birth.notify_one();
                }
            }
            Ok(_) => {}
            Err(error) => {
                end.send_replace(Some(explain(error)));
                return;
            }
        }
    }
}

fn failure(class: RetryClass, url: &Endpoint, cause: impl Display) -> DeliveryError {
    DeliveryError::new(class, format_args!("{url}: {cause}"))
}

fn retry_class(error: &ConnectionError) -> RetryClass {
    match error {
        ConnectionError::ConnectionRefused(ConnectReturnCode::ServiceUnavailable) => RetryClass::Retry,
        ConnectionError::ConnectionRefused(_) => RetryClass::Blocked,
        _ => RetryClass::Retry,
    }
}

fn explain(error: ConnectionError) -> String {
    use ConnectReturnCode::{BadClientId, BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "the broker refused the login; check `username` and `password`".to_owned()
        }
        ConnectionError::ConnectionRefused(BadClientId) => {
            "the broker refused the client's id; set a `client_id` that it allows".to_owned()
        }
        ConnectionError::Tls(cause) => {
            format!("TLS failed ({cause}); check `tls.ca_file`, and that the certificate names this host")
        }
        ConnectionError::Io(cause) => format!("cannot reach the broker ({cause}); check `url` and that it runs"),
        other => format!(
            "the connection broke ({other}); check that the broker runs, whether its port needs `mqtts://`, and that \
             no other client has this `client_id`"
        ),
    }
}
