use std::time::Duration;

use packwatch_live::Metric;
use packwatch_model::Name;

use super::bisection::{AllRefused, Bisection, Losses};
use super::client::Client;
use super::config::{ConfigError, InfluxConfig};
use super::lines::Lines;
use super::stamp::Stamper;
use crate::quarantine::Quarantine;
use crate::{DeliveryError, Events, Outcome, Policy, Rejection, RunContext, Sink, SinkContext};

static LINES_STORED: Metric = Metric::counter("packwatch_influxdb_lines_total", "Lines that InfluxDB has accepted.");

/// How many events are held decoded at once while a batch is built.
const EVENTS_PER_READ: usize = 250;

/// A sink of the type `influxdb`.
#[derive(Clone)]
pub struct InfluxSink {
    client: Client,
    measurement: String,
    flush_interval: Duration,
    skip_refused: bool,
    quarantine: Quarantine,
}

/// Lines, and how far their delivery has got.
#[derive(Default)]
pub struct Batch {
    lines: Lines,
    /// What stamps the next event.
    stamper: Option<Stamper>,
    /// The delivery that an outage has interrupted.
    bisection: Option<Bisection>,
    /// Whether the server has answered for any of the lines.
    is_begun: bool,
}

impl Sink for InfluxSink {
    type Config = InfluxConfig;
    type ConfigError = ConfigError;
    type Feed = Events;
    type Batch = Batch;

    fn configure(config: &InfluxConfig, context: &SinkContext) -> Result<Self, ConfigError> {
        if !Name::new(&config.measurement).is_identifier() {
            return Err(ConfigError::Measurement);
        }
        Ok(Self {
            client: Client::new(config)?,
            measurement: config.measurement.clone(),
            flush_interval: config.flush_interval.0,
            skip_refused: config.skip_refused,
            quarantine: Quarantine::new(&context.data_dir, &context.id, "lp"),
        })
    }

    fn policy(&self) -> Policy {
        Policy { flush_interval: self.flush_interval, takes_unsynced: true, ..Policy::default() }
    }

    async fn fill(&mut self, batch: &mut Batch, feed: &mut Events, _: &RunContext) -> Result<(), DeliveryError> {
        if batch.bisection.is_some() {
            return Ok(());
        }
        let stamper = match &mut batch.stamper {
            Some(stamper) => stamper,
            None => batch.stamper.insert(Stamper::restore(feed.sink_state().await)),
        };
        while !batch.lines.is_full()
            && let Some(entries) = feed.next(EVENTS_PER_READ).await
        {
            for entry in &entries {
                let time_ns = stamper.time_ns(entry);
                batch.lines.push(&self.measurement, &entry.event, time_ns);
            }
        }
        feed.set_sink_state(stamper.save());
        Ok(())
    }

    async fn deliver(&mut self, batch: &mut Batch, context: &RunContext) -> Result<Outcome, DeliveryError> {
        let lines = &batch.lines;
        if lines.len() == 0 {
            return Ok(Outcome::NothingToSend);
        }
        let mut bisection = batch.bisection.take().unwrap_or_else(|| Bisection::new(lines, self.skip_refused));
        while let Some(request) = bisection.next_request(lines) {
            let answer = match self.client.write(lines.text(request)).await {
                Ok(answer) => answer,
                Err(error) => {
                    batch.bisection = Some(bisection);
                    return Err(if batch.is_begun { error.unsent(false) } else { error });
                }
            };
            batch.is_begun = true;
            // With this error the next attempt starts over, and has newer lines, which may fare better.
            bisection.handle_answer(answer, lines).map_err(nothing_accepted)?;
        }
        let losses = bisection.into_losses();
        let stored = (lines.len() - losses.refused.len()) as u64 - losses.expired;
        context.component.counter(&LINES_STORED, None).add(stored);
        Ok(Outcome::from_rejections(self.give_up(losses, lines).await))
    }
}

impl InfluxSink {
    async fn give_up(&self, losses: Losses, lines: &Lines) -> Vec<Rejection> {
        let mut rejections = Vec::new();
        if losses.expired > 0 {
            let message = "InfluxDB dropped points that are older than it keeps; lengthen its retention to have them";
            rejections.push(Rejection { reason: "retention", events: losses.expired, message: message.into() });
        }
        let Some((_, first_complaint)) = losses.refused.first() else { return rejections };

        // With the complaints as comments, the file can be written to InfluxDB as it is.
        let mut records = String::new();
        for (line, complaint) in &losses.refused {
            records.extend(["# ", complaint, "\n", lines.text(*line..line + 1)]);
        }
        let fate = match self.quarantine.add(records.into_bytes()).await {
            Ok(()) => format!("set aside in {}", self.quarantine.path().display()),
            Err(error) => format!("lost: {error}"),
        };
        let message = format!("{first_complaint}; the refused lines are {fate}");
        rejections.push(Rejection { reason: "refused", events: losses.refused.len() as u64, message });
        rejections
    }
}

fn nothing_accepted(AllRefused(complaint): AllRefused) -> DeliveryError {
    DeliveryError::blocked(format_args!(
        "{complaint}; it accepts no reading, so all are kept. Fix the cause, choose another `measurement` if this one \
         holds other types, or set `skip_refused = true` to give them up"
    ))
}
