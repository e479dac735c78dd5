//! The loop that every sink runs on.

use std::time::Duration;

use packwatch_journal::Journal;
use tokio_util::sync::CancellationToken;

use crate::context::RunContext;
use crate::contract::Sink;
use crate::feed::Cursor;
use crate::health::Health;
use crate::outcome::{DeliveryError, Outcome};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// Delivers until `stop` fires, or until the journal is sealed and a durable sink has delivered all of it.
pub async fn run<S: Sink>(sink: S, journal: &Journal, context: &RunContext, stop: &CancellationToken) {
    let mut delivery = Delivery::new(sink, journal, context);
    stop.run_until_cancelled(delivery.run()).await;
    delivery.close().await;
}

/// Makes a single attempt.
pub(crate) async fn run_once<S: Sink>(sink: S, journal: &Journal, context: &RunContext) {
    let mut delivery = Delivery::new(sink, journal, context);
    if let Err(error) = delivery.attempt().await {
        delivery.health.failed(&error);
    }
    delivery.close().await;
}

struct Delivery<'a, S: Sink> {
    sink: S,
    feed: S::Feed,
    context: &'a RunContext,
    health: Health<'a>,
    syncs_cursor: bool,
    batch: S::Batch,
    /// Whether an attempt may have left some of the batch at the destination.
    may_have_arrived: bool,
}

impl<'a, S: Sink> Delivery<'a, S> {
    fn new(sink: S, journal: &Journal, context: &'a RunContext) -> Self {
        let policy = sink.policy();
        Self {
            sink,
            feed: S::Feed::open(journal, &context.component, &policy),
            context,
            syncs_cursor: policy.syncs_cursor,
            health: Health::new(&context.component, policy),
            batch: S::Batch::default(),
            may_have_arrived: false,
        }
    }

    async fn run(&mut self) {
        while !self.feed.is_drained() {
            let Err(error) = self.attempt().await else { continue };
            let pause = self.health.failed(&error);
            if self.feed.is_drained() {
                return;
            }
            if error.is_unsent && !self.may_have_arrived {
                self.batch = S::Batch::default();
                self.feed.rewind();
            }
            tokio::time::sleep(pause).await;
        }
    }

    async fn attempt(&mut self) -> Result<(), DeliveryError> {
        self.feed.begin_fill();
        self.sink.fill(&mut self.batch, &mut self.feed, self.context).await?;
        if !self.feed.end_fill() {
            return Ok(());
        }
        self.health.attempting();
        let delivered = self.sink.deliver(&mut self.batch, self.context).await;
        self.may_have_arrived |= delivered.as_ref().is_err_and(|error| !error.is_unsent);
        let outcome = delivered?;

        // Losses are counted first, so that no stop can come between the commit and the count.
        self.health.count_losses(&outcome);
        self.feed.commit(self.syncs_cursor && outcome != Outcome::NothingToSend).await;
        self.may_have_arrived = false;
        let finished = self.sink.committed(std::mem::take(&mut self.batch), self.context).await;
        self.health.settled(&outcome, finished.is_ok());
        finished
    }

    async fn close(mut self) {
        // A destination that does not answer must not hold up the exit.
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, self.sink.close(self.context)).await;
        self.health.clear_alarms();
    }
}
