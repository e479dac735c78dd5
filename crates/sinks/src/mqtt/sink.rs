use std::collections::VecDeque;
use std::time::{Duration, Instant};

use packwatch_config::Endpoint;
use packwatch_live::{Counter, Live, Metric};
use packwatch_model::alarm_names::BROKER_UNREACHABLE;
use rumqttc::{LastWill, MqttOptions, QoS};
use tokio::time::sleep;

use super::config::{MqttConfig, MqttError};
use super::connection::Connection;
use super::publisher::{Message, Publisher};
use super::topics::{OFFLINE, ONLINE, Topics};
use crate::{DeliveryError, LiveState, Outcome, Policy, RunContext, Sink, SinkContext, StallAlarm};

static PUBLISHED: Metric = Metric::counter("packwatch_mqtt_messages_total", "Messages that were sent to the broker.");

/// How often the live state is looked at.
const LOOK_EVERY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(15);
/// Longer than the restart of a broker takes.
const UNREACHABLE_AFTER: Duration = Duration::from_secs(60);
/// Home Assistant asks devices not to answer its birth message all at once.
const LONGEST_BIRTH_DELAY: Duration = Duration::from_secs(1);

/// A sink of the type `mqtt`. One batch is one look at the live state.
#[derive(Clone)]
pub(super) struct MqttSink {
    url: Endpoint,
    options: MqttOptions,
    topics: Topics,
    publisher: Publisher,
    connection: Option<Connection>,
    /// What the publisher takes for sent, and the client does not have yet. A stop may come in between.
    outbox: VecDeque<Message>,
    owes_online: bool,
}

impl Sink for MqttSink {
    type Config = MqttConfig;
    type ConfigError = MqttError;
    type Feed = LiveState;
    /// The messages are made pack by pack as they are sent, since a fleet's discovery would take much memory.
    type Batch = ();

    fn configure(config: &MqttConfig, context: &SinkContext) -> Result<Self, MqttError> {
        let mut options = config.options()?;
        let topics = Topics::new(config, context.site.as_ref())?;
        options.set_last_will(LastWill::new(&topics.status, OFFLINE, QoS::AtLeastOnce, true));
        Ok(Self {
            url: config.url.clone(),
            options,
            publisher: Publisher::new(topics.clone(), config.interval.0),
            topics,
            connection: None,
            outbox: VecDeque::new(),
            owes_online: false,
        })
    }

    fn policy(&self) -> Policy {
        Policy {
            longest_retry: LONGEST_RETRY,
            // A broker that drops us right after each connect must not be hammered.
            steady_after: LONGEST_RETRY,
            stall_alarm: Some(StallAlarm { rule: BROKER_UNREACHABLE, after: UNREACHABLE_AFTER, covers_blocked: false }),
            ..Policy::default()
        }
    }

    async fn fill(&mut self, _: &mut (), _: &mut LiveState, _: &RunContext) -> Result<(), DeliveryError> {
        let Some(connection) = self.connection.clone() else { return self.connect().await };
        tokio::select! {
            () = sleep(LOOK_EVERY) => {}
            () = connection.heard.own_will.notified() => self.owes_online = true,
            () = connection.heard.birth.notified() => {
                sleep(LONGEST_BIRTH_DELAY.mul_f64(fastrand::f64())).await;
                self.publisher.start_over();
            }
            error = connection.ended() => {
                self.connection = None;
                return Err(error);
            }
        }
        Ok(())
    }

    async fn deliver(&mut self, _: &mut (), context: &RunContext) -> Result<Outcome, DeliveryError> {
        let published = context.component.counter(&PUBLISHED, None);
        if let Err(error) = self.publish_changes(&context.live, &published).await {
            self.connection = None;
            return Err(error);
        }
        Ok(Outcome::Delivered)
    }

    async fn close(&mut self, context: &RunContext) {
        // Where this fails, the last will says goodbye.
        let _ = self.say_goodbye(context).await;
    }
}

impl MqttSink {
    async fn connect(&mut self) -> Result<(), DeliveryError> {
        self.connection = Some(Connection::open(&self.url, &self.options, &self.topics).await?);
        self.outbox.clear();
        self.publisher.start_over();
        self.owes_online = true;
        Ok(())
    }

    async fn publish_changes(&mut self, live: &Live, published: &Counter) -> Result<(), DeliveryError> {
        let packs = live.packs();
        for state in &packs {
            self.outbox.extend(self.publisher.update(state, Instant::now()));
            self.flush(published).await?;
        }
        self.outbox.extend(self.publisher.retire(&packs, Instant::now()));
        // It comes after the packs, whose retained availability may date from before a crash.
        if self.owes_online {
            self.owes_online = false;
            self.outbox.push_back(Message::retained(self.topics.status.clone(), ONLINE));
        }
        self.flush(published).await
    }

    async fn say_goodbye(&mut self, context: &RunContext) -> Result<(), DeliveryError> {
        let Some(connection) = self.connection.clone() else { return Ok(()) };
        let published = context.component.counter(&PUBLISHED, None);
        self.publish_changes(&context.live, &published).await?;
        self.outbox.extend(self.publisher.farewell());
        self.flush(&published).await?;
        connection.close(&self.topics.status).await
    }

    async fn flush(&mut self, published: &Counter) -> Result<(), DeliveryError> {
        while let Some(connection) = &self.connection
            && let Some(message) = self.outbox.front()
        {
            connection.publish(message).await?;
            self.outbox.pop_front();
            published.add(1);
        }
        Ok(())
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
            let context = SinkContext::new("mqtt", std::path::Path::new("data"));
            let error = MqttSink::configure(&toml::from_str(table).unwrap(), &context).err().unwrap().to_string();
            assert!(error.contains(expected) && !error.contains("hunter2"), "{table}: {error}");
        }
    }
}
