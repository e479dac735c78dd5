//! Sends a round of knocks, and finds out whose a reply is.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

use super::line::{Line, MAX_BURST_BYTES, as_chunk};
use super::listen::MIN_MESSAGE_BYTES;
use super::plan::{Knock, Plan, Round};
use super::trial;
use crate::probe::request::Request;
use crate::probe::result::{Detected, ProbeError};
use crate::{Choice, Fit};

/// The slowest boards take 2 s to answer.
const LATEST_REPLY: Duration = Duration::from_millis(2200);
/// The wait at the end of a round for the reply to any request but a driver's first.
const LATE_REPLY: Duration = Duration::from_millis(700);

pub(super) struct Knocker<'a, L> {
    request: &'a Request<'a>,
    line: &'a mut L,
    /// The requests of known protocols that we have not sent. Whoever sends one is another master.
    unsent: BTreeSet<&'a [u8]>,
    open: Vec<OpenKnock<'a>>,
    /// What the trials of this round have found.
    found: Vec<Fit>,
}

/// A knock whose reply may yet come.
struct OpenKnock<'a> {
    knock: &'a Knock,
    sent_at: Instant,
    is_echoed: bool,
    /// Its request and all that has come since, as a capture would hold them.
    exchange: Vec<u8>,
}

impl<'a, L: Line> Knocker<'a, L> {
    pub(super) fn new(request: &'a Request<'a>, line: &'a mut L, plan: &'a Plan) -> Self {
        let unsent = plan.known_requests.iter().map(Vec::as_slice).filter(|known| known.len() >= MIN_MESSAGE_BYTES);
        Self { request, line, unsent: unsent.collect(), open: Vec::new(), found: Vec::new() }
    }

    /// Ends at once with a battery whose cells add up. Any other must stand up to the rest of the round's protocols.
    pub(super) async fn run(
        &mut self,
        round: &'a Round,
        on_attempt: &mut impl FnMut(&str, Option<u32>),
    ) -> Result<Option<Detected>, ProbeError> {
        self.line.tune(round.baud).await?;
        self.open.clear();
        let mut end = Instant::now();
        for knock in &round.knocks {
            if self.is_certain() {
                break;
            }
            if self.has_found(knock) {
                continue;
            }
            if knock.depth == 0 {
                on_attempt(&knock.protocol.descriptor().name, round.baud);
            }
            let sent_at = self.send(knock).await?;
            let patience = if knock.depth == 0 { knock.timeout.clamp(LATE_REPLY, LATEST_REPLY) } else { LATE_REPLY };
            end = end.max(sent_at + patience);
            self.take_replies(sent_at + knock.window).await?;
        }
        self.take_replies(end).await?;
        Detected::choose(self.request, std::mem::take(&mut self.found), round.baud, Choice::for_own_traffic)
    }

    fn is_certain(&self) -> bool {
        self.found.iter().any(Fit::is_confirmed)
    }

    fn has_found(&self, knock: &Knock) -> bool {
        self.found.iter().any(|fit| fit.protocol.descriptor().name == knock.protocol.descriptor().name)
    }

    async fn send(&mut self, knock: &'a Knock) -> Result<Instant, ProbeError> {
        self.line.send(&knock.request).await?;
        let sent_at = Instant::now();
        self.unsent.remove(&knock.request[..]);
        self.open.retain(|open| sent_at < open.sent_at + LATEST_REPLY);
        self.open.push(OpenKnock { knock, sent_at, is_echoed: false, exchange: knock.request.clone() });
        Ok(sent_at)
    }

    async fn take_replies(&mut self, deadline: Instant) -> Result<(), ProbeError> {
        while Instant::now() < deadline && !self.is_certain() {
            let mut burst = self.line.receive_burst(deadline).await?;
            self.remove_echoes(&mut burst.bytes);
            if burst.bytes.is_empty() {
                continue;
            }
            if burst.is_endless || self.unsent.iter().any(|known| position(&burst.bytes, known).is_some()) {
                return Err(ProbeError::Busy);
            }
            let leads = self.take_leads(&burst.bytes);
            self.follow(leads).await?;
        }
        Ok(())
    }

    /// A half-duplex adapter hears its own requests, and a reply would be paired with the latest of them.
    fn remove_echoes(&mut self, bytes: &mut Vec<u8>) {
        for open in self.open.iter_mut().filter(|open| !open.is_echoed) {
            if let Some(start) = position(bytes, &open.knock.request) {
                bytes.drain(start..start + open.knock.request.len());
                open.is_echoed = true;
            }
        }
    }

    /// Closes the knocks whose drivers take `bytes` for their reply, and gives them, the latest first.
    fn take_leads(&mut self, bytes: &[u8]) -> Vec<(&'a Knock, Fit)> {
        let mut leads: Vec<(&Knock, Fit)> = Vec::new();
        let mut still_open = Vec::new();
        while let Some(mut open) = self.open.pop() {
            open.exchange.extend(bytes);
            let protocol = &open.knock.protocol;
            let decoder = self.request.decoder(protocol, self.request.capture_setup());
            let fit = Fit::of(decoder, &[as_chunk(open.exchange.clone())]);
            if fit.good_frames == 0 && fit.reports == 0 {
                if open.exchange.len() < MAX_BURST_BYTES {
                    still_open.insert(0, open);
                }
            } else if !(fit.is_refuted() && self.request.config.is_auto()) {
                leads.push((open.knock, fit));
            }
        }
        self.open = still_open;
        leads
    }

    async fn follow(&mut self, leads: Vec<(&'a Knock, Fit)>) -> Result<(), ProbeError> {
        let first_name = leads.first().map(|(knock, _)| &knock.protocol.descriptor().name);
        let is_contested = leads.iter().any(|(knock, _)| Some(&knock.protocol.descriptor().name) != first_name);
        for (knock, lead) in leads {
            if self.is_certain() || self.has_found(knock) {
                continue;
            }
            // A reply that two protocols claim is evidence for neither, since it answers only one of their requests.
            let evidence = if is_contested { Fit::new(knock.protocol.clone()) } else { lead };
            let fit = trial::run(self.request, self.line, knock, evidence).await?;
            // The trial's requests can come back late too.
            self.unsent.clear();
            if fit.reading.is_some() && !(fit.is_refuted() && self.request.config.is_auto()) {
                self.found.push(fit);
            }
        }
        Ok(())
    }
}

fn position(bytes: &[u8], wanted: &[u8]) -> Option<usize> {
    bytes.windows(wanted.len()).position(|window| window == wanted)
}
