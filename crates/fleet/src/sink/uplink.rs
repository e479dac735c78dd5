use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::jetstream::publish::PublishAck;
use async_nats::jetstream::response::Response;
use async_nats::{HeaderMap, Request, RequestErrorKind};
use packwatch_config::Period;
use packwatch_journal::{Entry, Position, Reader};
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Live, Metric};
use packwatch_model::{Kind, Timestamp};
use tokio::time::{Instant, sleep, timeout_at};

use super::NatsSink;
use crate::connection::{Connection, NatsError, backoff};
use crate::message::{Firing, Message, PackStatus, Status};
use crate::stream::{StreamSettings, ensure_stream};
use crate::subject::{subject, token};

static SENT_BYTES: Metric =
    Metric::counter("packwatch_nats_sent_bytes_total", "Bytes sent to NATS, without those of TCP and TLS.");

/// How many events are gathered at most, which bounds memory.
const MAX_GATHERED: usize = 2000;
/// The least time spent on gathering, so that a backlog goes out in full messages.
const READ_PATIENCE: Duration = Duration::from_millis(100);
/// The server's limit on a message includes its headers.
const HEADER_ROOM_BYTES: usize = 512;
const ACK_TIMEOUT: Duration = Duration::from_secs(5);
/// The slowest uplink that a message is given time for.
const SLOWEST_BYTES_PER_S: u32 = 2000;

/// A sink at work.
pub(super) struct Uplink<'a> {
    sink: &'a NatsSink,
    reader: Reader,
    live: &'a Live,
    component: &'a Component,
    backoff: Backoff,
    flush_due: Instant,
    status_due: Instant,
    /// Events that are read and not yet acknowledged, and the position after them.
    unsent: Vec<Entry>,
    end: Option<Position>,
    has_journal_ended: bool,
}

impl<'a> Uplink<'a> {
    pub(super) fn new(sink: &'a NatsSink, reader: Reader, live: &'a Live, component: &'a Component) -> Self {
        let (flush_due, status_due, backoff) = (Instant::now(), Instant::now(), backoff());
        let (unsent, end, has_journal_ended) = Default::default();
        Self { sink, reader, live, component, backoff, flush_due, status_due, unsent, end, has_journal_ended }
    }

    /// Nothing is read while there is no connection, so that the journal can still correct the clock.
    pub(super) async fn run(mut self) {
        while let Err(error) = self.connect_and_publish().await {
            self.component.failed(error);
            sleep(self.backoff.next_delay()).await;
        }
    }

    /// Returns once the journal has ended or the connection is of no more use.
    async fn connect_and_publish(&mut self) -> Result<(), NatsError> {
        let connection = self.sink.connector.connect().await?;
        self.status_due = Instant::now();
        let mut counted_bytes = 0;
        loop {
            if self.unsent.is_empty() {
                self.gather().await;
            }
            match self.publish_some(&connection).await {
                Ok(count) => drop(self.unsent.drain(..count)),
                Err(error) if connection.closed.is_cancelled() => return Err(error),
                Err(error) => {
                    self.component.failed(error);
                    sleep(self.backoff.next_delay()).await;
                    continue;
                }
            }
            self.backoff.reset();
            self.component.working();
            let sent_bytes = connection.client.statistics().out_bytes.load(Relaxed);
            self.component
                .counter(&SENT_BYTES, None)
                .add(sent_bytes - std::mem::replace(&mut counted_bytes, sent_bytes));
            if self.unsent.is_empty() {
                if let Some(end) = self.end.take() {
                    self.reader.commit(end).await;
                }
                if self.has_journal_ended {
                    return Ok(());
                }
            }
        }
    }

    /// Reads until a message is due: for the flush interval, the heartbeat, an alarm or its size.
    async fn gather(&mut self) {
        let mut due = self.status_due.max(Instant::now() + READ_PATIENCE);
        while self.unsent.len() < MAX_GATHERED
            && let Ok(read) = timeout_at(due, self.reader.next(MAX_GATHERED - self.unsent.len())).await
        {
            let Some(batch) = read else {
                self.has_journal_ended = true;
                break;
            };
            let has_alarm = batch.events.iter().any(|entry| entry.event.body.kind() == Kind::Alarm);
            let soon = Instant::now() + READ_PATIENCE;
            due = due.min(if has_alarm { soon } else { self.flush_due.max(soon) });
            self.unsent.extend(batch.events);
            self.end = Some(batch.end);
        }
        self.flush_due = Instant::now() + self.sink.config.flush_interval.0;
    }

    /// Publishes one message with as many of the events as fit, and returns how many it has dealt with.
    async fn publish_some(&mut self, connection: &Connection) -> Result<usize, NatsError> {
        let entries = &self.unsent;
        let first_sequence = entries.first().map_or(0, |entry| entry.sequence);
        let consecutive = entries.iter().zip(first_sequence..).take_while(|(entry, next)| entry.sequence == *next);
        let is_status_due = entries.is_empty() || Instant::now() >= self.status_due;
        let mut message = Message {
            journal: self.reader.journal_id(),
            first_sequence,
            sent: Timestamp::now(),
            is_of_earlier_run: entries.first().is_some_and(|entry| self.reader.is_of_earlier_run(entry)),
            status: is_status_due.then(|| self.status()),
            events: consecutive.map(|(entry, _)| entry.event.clone()).collect(),
        };
        let max_bytes = connection.client.max_payload().saturating_sub(HEADER_ROOM_BYTES);
        let payload = loop {
            match message.encode(max_bytes) {
                Ok(payload) => break payload,
                Err(_) if message.events.len() > 1 => message.events.truncate(message.events.len() / 2),
                // The status goes alone, and the event after it.
                Err(_) if message.status.is_some() && !message.events.is_empty() => message.events.clear(),
                Err(_) => {
                    self.component
                        .failed("a status or an event is too large for NATS; raise the server's `max_payload` to 1MB");
                    self.component.lost("oversized", message.events.len() as u64);
                    self.status_due = Instant::now() + self.sink.config.heartbeat.0;
                    return Ok(message.events.len());
                }
            }
        };
        let count = message.events.len();
        let id =
            (count > 0).then(|| format!("{}.{:x}.{first_sequence}.{count}", token(&self.sink.site), message.journal));
        let ack = self.publish(connection, id, payload).await?;
        if is_status_due && !ack.duplicate {
            self.status_due = Instant::now() + self.sink.config.heartbeat.0;
        }
        Ok(count)
    }

    async fn publish(
        &self,
        connection: &Connection,
        id: Option<String>,
        payload: Vec<u8>,
    ) -> Result<PublishAck, NatsError> {
        let stream = &self.sink.config.stream;
        let timeout = ACK_TIMEOUT + Duration::from_secs(payload.len() as u64) / SLOWEST_BYTES_PER_S;
        let mut headers = HeaderMap::new();
        id.into_iter().for_each(|id| headers.insert(async_nats::header::NATS_MESSAGE_ID, id));
        let payload = bytes::Bytes::from(payload);
        let request = || Request::new().headers(headers.clone()).payload(payload.clone()).timeout(Some(timeout));
        let send = || connection.client.send_request(subject(stream, &self.sink.site), request());

        let mut reply = send().await;
        match reply.as_ref().map_err(|error| error.kind()) {
            Err(RequestErrorKind::NoResponders) => {
                ensure_stream(connection, stream, StreamSettings::default()).await?;
                reply = send().await;
            }
            // A NAT may have forgotten the connection. If the client has closed, the caller sees that.
            Err(RequestErrorKind::TimedOut) => drop(connection.client.force_reconnect().await),
            _ => {}
        }
        let failure = |cause: &dyn std::fmt::Display| connection.failure("publish", cause);
        match serde_json::from_slice::<Response<PublishAck>>(&reply.map_err(|cause| failure(&cause))?.payload) {
            // Without a sequence number, "duplicate" only means that an earlier attempt is still undecided.
            Ok(Response::Ok(ack)) if ack.sequence > 0 => Ok(ack),
            Ok(Response::Err { error }) => Err(failure(&error)),
            _ => Err(failure(&"the answer is no acknowledgement")),
        }
    }

    fn status(&self) -> Status {
        let packs = self.live.packs().into_iter().map(|state| PackStatus {
            pack: (*state.pack).clone(),
            stale_after: Period(state.stale_after),
            totals: state.totals,
            alarms: state
                .alarms
                .iter()
                .map(|active| Firing { alarm: active.alarm.clone(), since: active.since })
                .collect(),
        });
        Status { heartbeat: self.sink.config.heartbeat, latency: self.sink.latency, packs: packs.collect() }
    }
}
