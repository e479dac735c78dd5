use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::{ConsumerErrorKind, Stream};
use async_nats::jetstream::{self, ErrorCode};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::TryStreamExt;
use packwatch_live::Metric;
use packwatch_model::Timestamp;

use super::sites::{Refusal, Sites};
use super::{Context, Progress, state};
use crate::connection::{Connection, NatsError, backoff};
use crate::message::MAX_MESSAGE_BYTES;

static RECEIVED: Metric = Metric::counter("packwatch_hub_messages_total", "Messages received from sites.");
static REFUSED: Metric =
    Metric::counter("packwatch_hub_messages_refused_total", "Messages set aside, wholly or in part, by reason.");

/// How long one request for a message waits. Silence is noticed at this pace.
const PULL_WAIT: Duration = Duration::from_secs(3);
/// When a message that was not acknowledged comes again. A slower sync only causes a repeat, which is dropped.
const ACK_WAIT: Duration = Duration::from_secs(5);
/// A failure that lasts this long has probably kept the sites from publishing too.
const OUTAGE: Duration = Duration::from_secs(5);
/// How often a hub asks for a partition that another holds.
const STANDBY_INTERVAL: Duration = Duration::from_secs(10);
/// Counting walks every site, which is too much to do after each message.
const COUNT_INTERVAL: Duration = Duration::from_secs(1);

/// The consumer of one partition, with the sites in it.
pub(super) struct Partition<'a> {
    number: u8,
    context: &'a Context<'a>,
    sites: Sites<'a>,
    /// When nothing was last known to wait in the partition.
    empty_at: Option<Instant>,
    counted_at: Option<Instant>,
}

/// What came of asking for a partition.
enum Claim {
    Granted(Box<PullConsumer>),
    HeldByAnother,
    NoStream,
}

/// What the names of the consumers of this journal start with, in any run and in any clone of it.
pub(super) fn consumer_prefix(context: &Context<'_>) -> String {
    format!("hub-{:016x}-", context.pipeline.journal().id())
}

/// The name holds the id of the run, since two clones of a hub would otherwise share a consumer and each get half.
pub(super) fn consumer_name(context: &Context<'_>, partition: u8) -> String {
    format!("{}{:016x}-{partition}", consumer_prefix(context), context.pipeline.journal().run_id())
}

impl<'a> Partition<'a> {
    pub(super) fn restore(number: u8, context: &'a Context<'a>) -> Self {
        let prefix = format!("{}{number}/", state::prefix(context.component.id()));
        Self { number, context, sites: Sites::restore(prefix, context), empty_at: None, counted_at: None }
    }

    /// Forgets the sites, which another hub looks after now.
    pub(super) fn hand_over(&mut self) {
        self.sites.hand_over();
        self.update(|progress| *progress = Progress::default());
    }

    pub(super) fn note_failure(&self) {
        self.update(|progress| *progress.failing_since.get_or_insert_with(Instant::now));
    }

    /// Consumes for as long as the stream exists.
    pub(super) async fn consume(&mut self, connection: &Connection, stream: &Stream) {
        let mut backoff = backoff();
        loop {
            let error = match self.claim(connection, stream).await {
                Ok(Claim::Granted(consumer)) => loop {
                    match self.step(connection, &consumer).await {
                        Ok(()) => backoff.reset(),
                        Err(error) => break error,
                    }
                },
                Ok(Claim::HeldByAnother) => {
                    self.hand_over();
                    tokio::time::sleep(STANDBY_INTERVAL).await;
                    continue;
                }
                Ok(Claim::NoStream) => return,
                Err(error) => error,
            };
            self.context.component.failed(error);
            self.note_failure();
            tokio::time::sleep(backoff.next_delay()).await;
        }
    }

    async fn claim(&mut self, connection: &Connection, stream: &Stream) -> Result<Claim, NatsError> {
        let config = pull::Config {
            durable_name: Some(consumer_name(self.context, self.number)),
            filter_subject: format!("{}.{}.>", self.context.config.stream, self.number),
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: 1,
            inactive_threshold: self.context.config.takeover_after.0,
            ..pull::Config::default()
        };
        let error = match stream.create_consumer(config).await {
            Ok(consumer) => {
                self.update(|progress| progress.is_held = true);
                if self.update(|progress| progress.failing_since).is_some_and(|since| since.elapsed() > OUTAGE) {
                    self.sites.excuse();
                }
                return Ok(Claim::Granted(Box::new(consumer)));
            }
            Err(error) => error,
        };
        let code = if let ConsumerErrorKind::JetStream(error) = error.kind() { Some(error.error_code()) } else { None };
        match code {
            Some(ErrorCode::CONSUMER_WQ_CONSUMER_NOT_UNIQUE) => Ok(Claim::HeldByAnother),
            Some(ErrorCode::STREAM_NOT_FOUND) => Ok(Claim::NoStream),
            _ => Err(connection.failure("claim a partition", error)),
        }
    }

    /// Deals with one message, or with the lack of one.
    async fn step(&mut self, connection: &Connection, consumer: &PullConsumer) -> Result<(), NatsError> {
        self.context.pipeline.journal().room().await;
        let pull = async { consumer.batch().max_messages(1).expires(PULL_WAIT).messages().await?.try_next().await };
        let message = pull.await.map_err(|cause| connection.failure("fetch a message", cause))?;
        let waiting_messages = match message {
            Some(message) => self.take(connection, message).await?,
            None => {
                let asked_at = Instant::now();
                let info = consumer.get_info().await.map_err(|cause| connection.failure("reach a partition", cause))?;
                let waiting_messages = info.num_pending + info.num_ack_pending as u64;
                if waiting_messages == 0 {
                    self.empty_at = Some(asked_at);
                    self.sites.check_health(asked_at);
                }
                waiting_messages
            }
        };
        self.update(|progress| {
            progress.is_held = true;
            progress.failing_since = None;
            progress.waiting_messages = waiting_messages;
        });
        if self.counted_at.is_none_or(|at| at.elapsed() >= COUNT_INTERVAL) {
            self.count_sites();
        }
        Ok(())
    }

    fn count_sites(&mut self) {
        self.counted_at = Some(Instant::now());
        let sites = self.sites.len();
        let largest_skew_s = self.sites.largest_skew_s();
        self.update(|progress| {
            progress.sites = sites;
            progress.largest_skew_s = largest_skew_s;
        });
    }

    /// Stores a message, acknowledges it once it is on disk, and returns how many more wait.
    async fn take(&mut self, connection: &Connection, message: jetstream::Message) -> Result<u64, NatsError> {
        let now = Instant::now();
        let info = message.info().map_err(|cause| connection.failure("read a message", cause))?;
        let published = Timestamp::from_nanosecond(info.published.unix_timestamp_nanos()).unwrap_or_default();
        // The server's clock may differ from ours, but no message has waited since before the partition was empty.
        let age: Duration = Timestamp::now().duration_since(published).try_into().unwrap_or_default();
        let queued_for = age.min(self.empty_at.map_or(Duration::MAX, |at| now - at));
        self.context.component.counter(&RECEIVED, None).add(1);

        if let Err(refusal) = self.sites.receive(&message.subject, &message.payload, now, queued_for) {
            self.set_aside(&message, refusal).await;
        }
        // A hub that is far behind judges no silence, since the message that ends it may be waiting already.
        if let Some(heard_up_to) =
            now.checked_sub(queued_for).filter(|_| queued_for <= self.context.config.late_after.0)
        {
            self.sites.check_health(heard_up_to);
        }
        if info.pending == 0 {
            self.empty_at = Some(now);
        }
        let mut backoff = backoff();
        while let Err(error) = self.context.pipeline.journal().synced().await {
            self.context
                .component
                .failed(format_args!("messages wait in the stream until the journal can be written: {error}"));
            self.note_failure();
            tokio::time::sleep(backoff.next_delay()).await;
        }
        message.ack().await.map_err(|cause| connection.failure("acknowledge a message", cause))?;
        Ok(info.pending)
    }

    async fn set_aside(&self, message: &jetstream::Message, refusal: Refusal) {
        let Context { component, quarantine, .. } = self.context;
        let record = serde_json::json!({
            "time": Timestamp::now(),
            "subject": message.subject.as_str(),
            "reason": refusal.reason(),
            "error": refusal.to_string(),
            "bytes": message.payload.len(),
            "payload": BASE64_STANDARD.encode(&message.payload[..message.payload.len().min(MAX_MESSAGE_BYTES)]),
        });
        let fate = match quarantine.add(format!("{record}\n").into_bytes()).await {
            Ok(()) => format!("It is set aside in {}", quarantine.path().display()),
            Err(error) => format!("It is lost: {error}"),
        };
        component.failed(format_args!(
            "refused a message on {:?}: {refusal}. {fate}",
            format!("{:.200}", message.subject.as_str())
        ));
        component.counter(&REFUSED, Some(("reason", refusal.reason()))).add(1);
    }

    fn update<T>(&self, change: impl FnOnce(&mut Progress) -> T) -> T {
        change(&mut self.context.progress.lock()[usize::from(self.number)])
    }
}
