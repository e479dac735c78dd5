use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Endpoint;
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Live, Metric};
use packwatch_model::alarm_names::DELIVERY_BLOCKED;
use packwatch_model::{Name, Severity};
use rumqttc::{
    AsyncClient, ClientError, ConnectReturnCode, ConnectionError, Event, EventLoop, LastWill, MqttOptions, Packet,
    PublishOptions, QoS,
};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::mqtt::publisher::{Message, Publisher};
use crate::mqtt::topics::{OFFLINE, ONLINE, Topics};
use crate::mqtt::{MqttConfig, MqttError};

static PUBLISHED: Metric = Metric::counter("packwatch_mqtt_messages_total", "Messages that were sent to the broker.");

/// How often the live state is looked at.
const LOOK_EVERY: Duration = Duration::from_millis(500);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(15);
/// How long the sink may take to say goodbye. Failing that, the last will says it.
const FAREWELL_WITHIN: Duration = Duration::from_secs(2);
/// Home Assistant asks devices not to answer its birth message all at once.
const LONGEST_BIRTH_DELAY: Duration = Duration::from_secs(1);

/// Publishes the live state to one broker.
pub struct MqttSink {
    url: Endpoint,
    options: MqttOptions,
    topics: Topics,
    interval: Duration,
}

/// What the connection has heard that calls for a message.
#[derive(Default)]
struct Heard {
    birth: Notify,
    /// The will of an earlier connection, which a broker may notice to be dead only after this one is up.
    own_will: Notify,
}

impl MqttSink {
    /// Checks the configuration and reads its secrets. `site` is this collector's, if it has one.
    pub fn new(config: &MqttConfig, site: Option<&Name>) -> Result<Self, MqttError> {
        let (mut options, topics) = (config.options()?, Topics::new(config, site)?);
        options.set_last_will(LastWill::new(&topics.status, OFFLINE, QoS::AtLeastOnce, true));
        Ok(Self { url: config.url.clone(), options, topics, interval: config.interval.0 })
    }

    /// Publishes until `cancel` fires, and connects again whenever it must.
    pub async fn run(&self, live: Arc<Live>, component: Arc<Component>, cancel: CancellationToken) {
        let mut publisher = Publisher::new(&self.topics, self.interval);
        let mut backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        loop {
            let started = Instant::now();
            let out_of_time = async {
                cancel.cancelled().await;
                tokio::time::sleep(FAREWELL_WITHIN).await;
            };
            tokio::select! {
                ended = self.session(&mut publisher, &live, &component, &cancel) => match ended {
                    Ok(()) => return,
                    Err(error) => component.failed(format_args!("{}: {error}", self.url)),
                },
                () = out_of_time => return,
            }
            // A broker that drops us right after each connect must not be hammered.
            if started.elapsed() > LONGEST_RETRY {
                backoff.reset();
            }
            if cancel.run_until_cancelled(tokio::time::sleep(backoff.next_delay())).await.is_none() {
                return;
            }
        }
    }

    /// One connection. Each has a client of its own, so that no reading waits in a queue through an outage.
    async fn session(
        &self,
        publisher: &mut Publisher<'_>,
        live: &Live,
        component: &Component,
        cancel: &CancellationToken,
    ) -> Result<(), String> {
        let built = AsyncClient::builder(self.options.clone()).try_build();
        let (client, mut connection) = built.map_err(|error| error.to_string())?;
        if let Err(error) = connection.poll().await {
            let is_refusal = matches!(error, ConnectionError::ConnectionRefused(code) if code != ConnectReturnCode::ServiceUnavailable);
            let problem = explain(error);
            if is_refusal {
                component.raise(DELIVERY_BLOCKED, Severity::Warning, &problem);
            }
            return Err(problem);
        }
        component.clear(DELIVERY_BLOCKED);
        component.working();
        publisher.start_over();
        let heard = Heard::default();
        let publish = async {
            self.publish(&client, publisher, (live, component), &heard, cancel).await?;
            // The connection ends once the goodbye is out.
            std::future::pending::<Result<(), ClientError>>().await
        };
        tokio::select! {
            ended = self.listen(&mut connection, &heard) => ended,
            failed = publish => failed.map_err(|error| format!("cannot publish: {error}; check the packs' names")),
        }
    }

    async fn listen(&self, connection: &mut EventLoop, heard: &Heard) -> Result<(), String> {
        loop {
            match connection.poll().await {
                Ok(Event::Incoming(Packet::Publish(message))) => {
                    let is_own = message.topic == self.topics.status;
                    if is_own && message.payload == OFFLINE {
                        heard.own_will.notify_one();
                    } else if !is_own && message.payload == ONLINE {
                        heard.birth.notify_one();
                    }
                }
                Ok(_) => {}
                Err(ConnectionError::RequestsDone) => return Ok(()),
                Err(error) => return Err(explain(error)),
            }
        }
    }

    async fn publish(
        &self,
        client: &AsyncClient,
        publisher: &mut Publisher<'_>,
        (live, component): (&Live, &Component),
        heard: &Heard,
        cancel: &CancellationToken,
    ) -> Result<(), ClientError> {
        let published = component.counter(&PUBLISHED, None);
        let send = async |messages: Vec<Message>| {
            for Message { topic, payload, retain } in messages {
                let qos = if retain { QoS::AtLeastOnce } else { QoS::AtMostOnce };
                client.publish(topic, payload, PublishOptions::new(qos).retain(retain)).await?;
                published.add(1);
            }
            Ok::<_, ClientError>(())
        };
        for topic in self.topics.birth().into_iter().chain([self.topics.status.clone()]) {
            client.subscribe(topic, QoS::AtMostOnce).await?;
        }
        let mut owes_online = true;
        loop {
            let is_last = cancel.is_cancelled();
            let packs = live.packs();
            for state in &packs {
                send(publisher.update(state, Instant::now())).await?;
            }
            send(publisher.retire(&packs, Instant::now())).await?;
            drop(packs);
            // It comes after the packs, whose retained availability may date from before a crash.
            if std::mem::take(&mut owes_online) {
                send(vec![Message::retained(self.topics.status.clone(), ONLINE)]).await?;
            }
            if is_last {
                break;
            }
            tokio::select! {
                () = tokio::time::sleep(LOOK_EVERY) => {}
                () = cancel.cancelled() => {}
                () = heard.own_will.notified() => owes_online = true,
                () = heard.birth.notified() => {
                    tokio::time::sleep(LONGEST_BIRTH_DELAY.mul_f64(fastrand::f64())).await;
                    publisher.start_over();
                }
            }
        }
        send(publisher.farewell()).await?;
        let goodbye = client.publish_tracked(&self.topics.status, OFFLINE, PublishOptions::at_least_once().retained());
        // A disconnect cancels the will and can overtake messages, so it waits for the broker's word.
        if goodbye.await?.wait_async().await.is_ok() {
            client.disconnect().await?;
        }
        Ok(())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_table_is_explained() {
        for (table, expected) in [
            ("url = 'http://host'", "must start with `mqtt://`"),
            ("url = 'mqtt://me:hunter2@host'", "put the rest in `username`"),
            ("url = 'mqtt://host'\npassword = 'hunter2'", "no `username`"),
            ("url = 'mqtt://host'\ndiscovery_prefix = '#'", "`discovery_prefix` cannot start a topic"),
            ("url = 'mqtt://host'\nclient_id = \"a\\u0000\"", "control character"),
        ] {
            let error = MqttSink::new(&toml::from_str(table).unwrap(), None).err().unwrap().to_string();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{table}: {error}");
        }
    }
}
