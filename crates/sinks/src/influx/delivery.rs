//! Gets a batch into InfluxDB, whatever it answers.
//!
//! A 400 can mean one bad line, or a server that refuses everything because of a wrong parameter, a proxy or a foreign
//! schema. Lines are therefore given up only when the server accepts a *witness*, another line of the same batch, both
//! before and after they are singled out. Otherwise the batch stays in the journal.

use std::ops::Range;
use std::time::Duration;

use crate::quarantine::Quarantine;
use packwatch_live::retry::Backoff;
use packwatch_live::{Component, Metric};
use packwatch_model::Severity;
use packwatch_model::alarm_names::DELIVERY_BLOCKED;

use crate::influx::answer::Answer;
use crate::influx::batch::Batch;
use crate::influx::client::Client;

static LINES_STORED: Metric = Metric::counter("packwatch_influxdb_lines_total", "Lines that InfluxDB has accepted.");

/// How many lines are tried as a witness in one attempt. The next attempt draws others.
const MAX_WITNESSES: usize = 8;
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

pub(crate) struct Delivery<'a> {
    client: &'a Client,
    component: &'a Component,
    quarantine: Quarantine,
    skip_refused: bool,
    backoff: Backoff,
    /// Whether any line of the present batch may be on the server.
    is_begun: bool,
}

/// Why a batch is not delivered yet.
pub(crate) enum Setback {
    /// None of it can be on the server.
    NotBegun,
    /// The server takes no witness, with this complaint. Newer lines may fare better.
    AllRefused(String),
}

/// The answers that trying again does not change.
enum Verdict {
    Stored { expired: u64 },
    TooOld,
    TooLarge(String),
    Refused(String),
}

/// What became of the lines of a batch that were not stored.
#[derive(Default)]
struct Losses {
    expired: u64,
    /// Each refused line, with what the server said of it.
    refused: Vec<(usize, String)>,
}

impl<'a> Delivery<'a> {
    pub(crate) fn new(
        client: &'a Client,
        component: &'a Component,
        quarantine: Quarantine,
        skip_refused: bool,
    ) -> Self {
        let backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        Self { client, component, quarantine, skip_refused, backoff, is_begun: false }
    }

    /// Succeeds once every line is stored or accounted for. A setback is reported, and returned after a pause.
    pub(crate) async fn deliver(&mut self, batch: &Batch<'_>) -> Result<(), Setback> {
        let setback = match self.sort_out(batch).await {
            Ok(losses) => {
                self.is_begun = false;
                self.backoff.reset();
                self.component.clear(DELIVERY_BLOCKED);
                self.component.working();
                self.account_for(batch, losses).await;
                return Ok(());
            }
            Err(setback) => setback,
        };
        if let Setback::AllRefused(complaint) = &setback {
            self.block(format!(
                "{complaint}; it accepts no reading, so all are kept. Fix the cause, choose another `measurement` if \
                 this one holds other types, or set `skip_refused = true` to give them up"
            ));
        }
        tokio::time::sleep(self.backoff.next_delay()).await;
        Err(setback)
    }

    /// Sends the batch, halving whatever is too large or refused.
    async fn sort_out(&mut self, batch: &Batch<'_>) -> Result<Losses, Setback> {
        let mut losses = Losses::default();
        let mut witness = None;
        let mut max_lines = batch.len();
        let mut pending = vec![Range { start: 0, end: batch.len() }];
        while let Some(lines) = pending.pop().filter(|lines| !lines.is_empty()) {
            if lines.len() <= max_lines {
                let complaint = match self.send(batch, lines.clone()).await? {
                    Verdict::Stored { expired } => {
                        losses.expired += expired.min(lines.len() as u64);
                        continue;
                    }
                    Verdict::TooOld => {
                        if self.are_all_too_old(batch, lines.clone()).await? {
                            losses.expired += lines.len() as u64;
                        } else {
                            pending.extend(halves(lines));
                        }
                        continue;
                    }
                    Verdict::TooLarge(_) if lines.len() > 1 => {
                        max_lines = lines.len().div_ceil(2);
                        pending.push(lines);
                        continue;
                    }
                    Verdict::TooLarge(complaint) | Verdict::Refused(complaint) => complaint,
                };
                if witness.is_none() && !self.skip_refused {
                    witness =
                        Some(self.find_witness(batch).await?.ok_or_else(|| Setback::AllRefused(complaint.clone()))?);
                }
                if lines.len() == 1 {
                    losses.refused.push((lines.start, complaint));
                    continue;
                }
            }
            pending.extend(halves(lines));
        }
        if let Some(line) = witness
            && let Verdict::Refused(complaint) | Verdict::TooLarge(complaint) = self.send(batch, line..line + 1).await?
        {
            return Err(Setback::AllRefused(complaint));
        }
        Ok(losses)
    }

    /// Of lines that were refused for age together, the newest tells. So a long backlog needs no request for each.
    async fn are_all_too_old(&mut self, batch: &Batch<'_>, lines: Range<usize>) -> Result<bool, Setback> {
        let newest = batch.newest(lines.clone());
        Ok(lines.len() == 1 || matches!(self.send(batch, newest..newest + 1).await?, Verdict::TooOld))
    }

    /// A line that the server accepts. Where there are readings it is one of them, since an accepted alarm says nothing
    /// about their measurement.
    async fn find_witness(&mut self, batch: &Batch<'_>) -> Result<Option<usize>, Setback> {
        let mut candidates: Vec<_> = (0..batch.len()).filter(|line| batch.is_reading(*line)).collect();
        if candidates.is_empty() {
            candidates.extend(0..batch.len());
        }
        // The newest goes first: it is the one to pass when the trouble is over.
        let newest = candidates.pop();
        fastrand::shuffle(&mut candidates);
        for line in newest.into_iter().chain(candidates).take(MAX_WITNESSES) {
            if let Verdict::Stored { expired: 0 } = self.send(batch, line..line + 1).await? {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// Once the batch is begun, repeats a request until the answer is about its lines.
    async fn send(&mut self, batch: &Batch<'_>, lines: Range<usize>) -> Result<Verdict, Setback> {
        loop {
            let answer = self.client.write(batch.text(lines.clone())).await;
            self.is_begun |= !matches!(answer, Answer::Unreachable(_) | Answer::Denied(_));
            let mut delay = Duration::ZERO;
            match answer {
                Answer::Stored { expired } => return Ok(Verdict::Stored { expired }),
                Answer::TooOld => return Ok(Verdict::TooOld),
                Answer::TooLarge(complaint) => return Ok(Verdict::TooLarge(complaint)),
                Answer::Refused(complaint) => return Ok(Verdict::Refused(complaint)),
                Answer::Denied(problem) => self.block(problem),
                Answer::Unreachable(problem) => self.component.failed(problem),
                Answer::Unavailable { problem, retry_after } => {
                    self.component.failed(problem);
                    delay = retry_after.unwrap_or_default();
                }
            }
            if !self.is_begun {
                return Err(Setback::NotBegun);
            }
            // The back-off comes on top, so that sites which were given the same time do not return in step.
            tokio::time::sleep(delay + self.backoff.next_delay()).await;
        }
    }

    fn block(&self, problem: String) {
        self.component.failed(&problem);
        self.component.raise(DELIVERY_BLOCKED, Severity::Warning, problem);
    }

    async fn account_for(&self, batch: &Batch<'_>, Losses { expired, refused }: Losses) {
        let stored = (batch.len() - refused.len()) as u64 - expired;
        self.component.counter(&LINES_STORED, None).add(stored);
        if expired > 0 {
            self.component.lost("retention", expired);
            self.component
                .failed("InfluxDB dropped points that are older than it keeps; lengthen its retention to have them");
        }
        let Some((_, first_complaint)) = refused.first() else { return };
        // With the complaints as comments, the file can be written to InfluxDB as it is.
        let records = refused.iter().map(|(line, complaint)| format!("# {complaint}\n{}", batch.text(*line..line + 1)));
        match self.quarantine.add(records.collect::<String>().into_bytes()).await {
            Ok(()) => {
                let path = self.quarantine.path().display();
                self.component.failed(format_args!("{first_complaint}; the refused lines are set aside in {path}"));
            }
            Err(error) => self.component.failed(format_args!("{first_complaint}; the refused lines are lost: {error}")),
        }
        self.component.lost("refused", refused.len() as u64);
    }
}

/// The later half comes first, for a stack.
fn halves(lines: Range<usize>) -> [Range<usize>; 2] {
    let middle = lines.start + lines.len() / 2;
    [middle..lines.end, lines.start..middle]
}
