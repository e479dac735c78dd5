//! The sink of the type `nats`, which publishes a site's journal.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use packwatch_config::Period;
use packwatch_journal::Entry;
use packwatch_live::{Live, Metric, PackState};
use packwatch_model::{Kind, Name, Timestamp};
use packwatch_sinks::{DeliveryError, Events, Outcome, Policy, Rejection, RunContext, Sink, SinkContext, SinkType};
use tokio::time::Instant;

use crate::config::NatsConfig;
use crate::connection::{Connection, Connector, FIRST_RETRY, LONGEST_RETRY};
use crate::error::ConfigError;
use crate::message::{Firing, Message, PackStatus, Status};
use crate::publish::publish;
use crate::subject::token;

inventory::submit!(SinkType::of::<NatsSink>("nats"));

static SENT_BYTES: Metric =
    Metric::counter("packwatch_nats_sent_bytes_total", "Bytes sent to NATS, without those of TCP and TLS.");

/// How many events are gathered at most, which bounds memory.
const MAX_GATHERED: usize = 2000;
/// The server's limit on a message includes its headers.
const HEADER_ROOM_BYTES: usize = 512;

#[derive(Clone)]
struct NatsSink {
    connector: Connector,
    stream: String,
    site: Name,
    flush_interval: Duration,
    heartbeat: Period,
    /// How long an event may wait here when all is well.
    latency: Period,
    connection: Option<Connection>,
    /// How many of that connection's bytes are in the metric.
    counted_bytes: u64,
    status_due: Instant,
}

#[derive(Default)]
struct Batch {
    /// That of this process, which a heartbeat carries.
    run_id: u64,
    previous_run_id: Option<u64>,
    /// The events that are not yet acknowledged.
    unsent: Vec<Entry>,
    /// The sequence number of the last one that is from before this process started.
    last_of_earlier_run: Option<u64>,
    rejections: Vec<Rejection>,
}

impl Sink for NatsSink {
    type Config = NatsConfig;
    type ConfigError = ConfigError;
    type Feed = Events;
    type Batch = Batch;

    fn configure(config: &NatsConfig, context: &SinkContext) -> Result<Self, ConfigError> {
        if config.heartbeat.0 < Duration::from_secs(1) {
            return Err(ConfigError::Range { key: "heartbeat", range: "1s or more" });
        }
        let site = context.site.clone().ok_or(ConfigError::NoSite)?;
        Ok(Self {
            connector: config.connector()?.for_site(&site),
            stream: config.stream.clone(),
            site,
            flush_interval: config.flush_interval.0,
            heartbeat: config.heartbeat,
            latency: Period(config.flush_interval.0 + context.sync_interval),
            connection: None,
            counted_bytes: 0,
            status_due: Instant::now(),
        })
    }

    fn policy(&self) -> Policy {
        Policy {
            first_retry: FIRST_RETRY,
            longest_retry: LONGEST_RETRY,
            flush_interval: self.flush_interval,
            takes_unsynced: true,
            ..Policy::default()
        }
    }

    /// Reads until a message is due: for the flush interval, the heartbeat, an alarm or its size.
    async fn fill(&mut self, batch: &mut Batch, feed: &mut Events, _: &RunContext) -> Result<(), DeliveryError> {
        // Nothing is read while there is no connection, so that the journal can still correct the clock.
        self.connect().await?;
        if !batch.unsent.is_empty() {
            return Ok(());
        }
        batch.previous_run_id = feed.previous_run_id();
        batch.run_id = feed.run_id();
        feed.due_by(self.status_due);
        while batch.unsent.len() < MAX_GATHERED
            && let Some(entries) = feed.next(MAX_GATHERED - batch.unsent.len()).await
        {
            if entries.iter().any(|entry| entry.event.body.kind() == Kind::Alarm) {
                feed.due_by(Instant::now());
            }
            if let Some(entry) = entries.iter().rfind(|entry| feed.is_of_earlier_run(entry)) {
                batch.last_of_earlier_run = Some(entry.sequence);
            }
            batch.unsent.extend(entries);
        }
        Ok(())
    }

    /// A batch without events is a heartbeat.
    async fn deliver(&mut self, batch: &mut Batch, context: &RunContext) -> Result<Outcome, DeliveryError> {
        let connection = self.connect().await?;
        loop {
            self.publish_some(batch, &connection, &context.live).await?;
            let sent_bytes = connection.client.statistics().out_bytes.load(Relaxed);
            context.component.counter(&SENT_BYTES, None).add(sent_bytes - self.counted_bytes);
            self.counted_bytes = sent_bytes;
            if batch.unsent.is_empty() {
                return Ok(Outcome::from_rejections(std::mem::take(&mut batch.rejections)));
            }
        }
    }
}

impl NatsSink {
    /// The present connection, or a new one if its client has given up.
    async fn connect(&mut self) -> Result<Connection, DeliveryError> {
        if let Some(connection) = self.connection.as_ref().filter(|connection| !connection.closed.is_cancelled()) {
            return Ok(connection.clone());
        }
        let connection = self.connector.connect().await?;
        self.connection = Some(connection.clone());
        self.counted_bytes = 0;
        self.status_due = Instant::now();
        Ok(connection)
    }

    /// Publishes one message with as many of the events as fit, and takes those out of the batch.
    async fn publish_some(
        &mut self,
        batch: &mut Batch,
        connection: &Connection,
        live: &Live,
    ) -> Result<(), DeliveryError> {
        let is_status_due = batch.unsent.is_empty() || Instant::now() >= self.status_due;
        let mut message = batch.next_message(is_status_due.then(|| self.status(batch.previous_run_id, live)));
        let max_bytes = connection.client.max_payload().saturating_sub(HEADER_ROOM_BYTES);
        let payload = shrink_to_fit(&mut message, max_bytes);
        let count = message.events.len();
        if let Some(payload) = payload {
            let id = format!("{}.{:x}.{}.{count}", token(&self.site), message.journal, message.first_sequence);
            let ack = publish(connection, &self.stream, &self.site, (count > 0).then_some(id), payload).await?;
            if is_status_due && !ack.duplicate {
                self.status_due = Instant::now() + self.heartbeat.0;
            }
        } else {
            let message = "a status or an event is too large for NATS; raise the server's `max_payload` to 1MB";
            batch.rejections.push(Rejection { reason: "oversized", events: count as u64, message: message.into() });
            self.status_due = Instant::now() + self.heartbeat.0;
        }
        batch.unsent.drain(..count);
        Ok(())
    }

    fn status(&self, previous_run: Option<u64>, live: &Live) -> Status {
        let packs = live.packs().iter().map(|state| pack_status(state)).collect();
        Status { previous_run, heartbeat: self.heartbeat, latency: self.latency, packs }
    }
}

impl Batch {
    /// It has the first events, as far as they are of one run and their sequence numbers follow on.
    fn next_message(&self, status: Option<Status>) -> Message {
        let first_sequence = self.unsent.first().map(|entry| entry.sequence);
        let run_id = self.unsent.first().map_or(self.run_id, |entry| entry.run_id);
        let numbered = self.unsent.iter().zip(first_sequence.unwrap_or_default()..);
        let consecutive =
            numbered.take_while(|(entry, expected)| entry.run_id == run_id && entry.sequence == *expected);
        Message {
            journal: run_id,
            first_sequence: first_sequence.unwrap_or_default(),
            sent: Timestamp::now(),
            is_of_earlier_run: first_sequence.zip(self.last_of_earlier_run).is_some_and(|(first, last)| first <= last),
            status,
            events: consecutive.map(|(entry, _)| entry.event.clone()).collect(),
        }
    }
}

/// Drops events from the end until the message fits. `None` if its status or its one event alone is too large.
fn shrink_to_fit(message: &mut Message, max_bytes: usize) -> Option<Vec<u8>> {
    loop {
        match message.encode(max_bytes) {
            Ok(payload) => return Some(payload),
            Err(_) if message.events.len() > 1 => message.events.truncate(message.events.len() / 2),
            // The status goes alone, and the event after it.
            Err(_) if message.status.is_some() && !message.events.is_empty() => message.events.clear(),
            Err(_) => return None,
        }
    }
}

fn pack_status(state: &PackState) -> PackStatus {
    let alarms = state.alarms.iter().map(|active| Firing { alarm: active.alarm.clone(), since: active.since });
    PackStatus {
        pack: (*state.pack).clone(),
        stale_after: Period(state.stale_after),
        totals: state.totals,
        alarms: alarms.collect(),
    }
}
