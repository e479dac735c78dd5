//! Counts what a capture held, and explains one that held nothing of use.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::capture::{CaptureError, Chunk, Payload};
use packwatch_model::{Body, Pack, Value, extra};
use packwatch_sdk::{Descriptor, Input, Protocol, RejectReason, Setup};
use packwatch_source::{Decoder, Outcome};

use super::echo::is_echo;
use super::sample::Sample;
use crate::failure::Failure;
use crate::protocols::Protocols;
use crate::table::printable;

const MAX_WARNINGS: u64 = 10;

#[derive(Default)]
pub(crate) struct Tally {
    good_frames: u64,
    reports: u64,
    readings: u64,
    lost_frames: u64,
    rejected: BTreeMap<RejectReason, Faults>,
    dropped_values: Option<Faults>,
    warnings: u64,
    /// What the reader said if it found no reply.
    no_reply: Option<CaptureError>,
    sample: Sample,
}

/// Faults of one kind.
struct Faults {
    count: u64,
    first: String,
}

impl Tally {
    /// Prints the counts, and fails with the likely cause if there was no good frame.
    pub(crate) fn conclude(&self, decoder: &Decoder, protocols: &Protocols) -> Result<(), Failure> {
        for (reason, Faults { count, first }) in &self.rejected {
            eprintln!("{count} rejected ({}); the first: {first}", reason.as_str());
        }
        if let Some(Faults { count, first }) = &self.dropped_values {
            eprintln!("{count} left out (impossible value); the first: {first}");
        }
        let rejected: u64 = self.rejected.values().map(|faults| faults.count).sum();
        let lost = if self.lost_frames > 0 { format!(", {} lost", self.lost_frames) } else { String::new() };
        eprintln!("frames: {} good, {rejected} rejected{lost}", self.good_frames);
        if self.readings > 0 {
            return Ok(());
        }
        let protocols = protocols.all();
        let descriptor = decoder.descriptor();
        let cause = match self.explain_silence(&protocols) {
            Some(cause) => cause,
            None if self.good_frames > 0 && (self.reports > 0 || rejected == 0) => return Ok(()),
            None => self.diagnose(descriptor, &protocols),
        };
        Err(anyhow!("no good `{}` frame: {cause}", descriptor.name).into())
    }

    /// Says why no protocol fits `sample`.
    pub(crate) fn explain_misfit(sample: Sample, protocols: &[Arc<dyn Protocol>]) -> Failure {
        let mut tally = Self::default();
        for item in sample.into_items() {
            match item {
                Ok(chunk) => tally.keep(chunk),
                Err(error) if error.is_fatal() => return error.into(),
                Err(warning) => tally.handle_warning(warning),
            }
        }
        let cause = tally.explain_silence(protocols).unwrap_or_else(|| {
            let fits = protocols.iter().rev().map(|protocol| tally.sample.fit_of(protocol, &Setup::default()));
            let nearest =
                fits.filter(|fit| fit.frames() > 0).max_by_key(|fit| (fit.reports, fit.good_frames, fit.frames()));
            match nearest {
                Some(fit) => format!("try --protocol {}, to be told why it fails", fit.protocol.descriptor().name),
                None => "name the likely one with --protocol, to be told why it fails".into(),
            }
        });
        anyhow!("the capture fits no protocol: {cause}").into()
    }

    pub(super) fn keep(&mut self, chunk: Chunk) {
        self.sample.keep(Ok(chunk));
    }

    pub(super) fn handle_warning(&mut self, warning: CaptureError) {
        match warning {
            CaptureError::OnlyEcho | CaptureError::OnlyRequests => self.no_reply = Some(warning),
            _ => self.warn(warning),
        }
    }

    pub(super) fn count(
        &mut self,
        outcomes: &mut Vec<Outcome>,
        mut on_report: impl FnMut(Arc<Pack>, Body) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        for outcome in outcomes.drain(..) {
            match outcome {
                Outcome::Report(pack, body) => {
                    self.count_report(&body);
                    on_report(pack, body)?;
                }
                Outcome::Accepted => self.good_frames += 1,
                Outcome::Lost(count) => self.lost_frames += u64::from(count),
                Outcome::Rejected(why) => {
                    self.rejected.entry(why.reason).or_insert(Faults { count: 0, first: why.detail }).count += 1;
                }
                Outcome::Dropped(value) => {
                    self.dropped_values.get_or_insert_with(|| Faults { count: 0, first: value.to_string() }).count += 1;
                }
                Outcome::Panicked(message) => self.warn(format!("the driver failed and was restarted: {message}")),
                Outcome::Send(_) | Outcome::GaveUp(_) => {}
            }
        }
        Ok(())
    }

    fn count_report(&mut self, body: &Body) {
        self.reports += 1;
        match body {
            Body::Reading(_) => self.readings += 1,
            Body::Info(info) => {
                if let Some(Value::Text(notice)) = info.extra.get(extra::NOTICE) {
                    eprintln!("note: {}", printable(notice));
                }
            }
            _ => {}
        }
    }

    /// The cause, if no battery speaks in the capture at all.
    fn explain_silence(&self, protocols: &[Arc<dyn Protocol>]) -> Option<String> {
        if let Some(cause) = &self.no_reply {
            return Some(cause.to_string());
        }
        if self.sample.chunks().next().is_some() {
            let is_only_echo = protocols.iter().any(|protocol| is_echo(&self.sample, protocol));
            return is_only_echo.then(|| CaptureError::OnlyEcho.to_string());
        }
        Some(match self.warnings {
            0 => "the input holds no hex bytes or CAN frames in a known form; check that it is the right file".into(),
            _ => "each line with data was skipped, for the reasons above".into(),
        })
    }

    fn diagnose(&self, descriptor: &Descriptor, protocols: &[Arc<dyn Protocol>]) -> String {
        let best_fit = self.sample.best_fit(protocols).map(|protocol| protocol.descriptor().name.clone());
        if let Some(other) = best_fit.filter(|other| *other != descriptor.name) {
            return format!("the capture fits `{other}`; try --protocol {other}");
        }
        let is_can = |chunk: &Chunk| matches!(chunk.payload, Payload::Can(_));
        let cause = match (self.rejected.keys().next(), descriptor.input) {
            (Some(RejectReason::Checksum), _) => "the checksum is wrong; --ignore-checksum decodes it all the same",
            (Some(RejectReason::Truncated), _) => "the frame is cut off; capture for longer, and copy all of it",
            (Some(_), _) => "every frame was rejected, for the reasons above",
            (None, Input::Can) if !self.sample.chunks().any(is_can) => {
                "this protocol reads CAN frames, and the input has none in a known form; write each as `351#1402F401`"
            }
            (None, Input::Can) => {
                "no frame has an id that this protocol reads; check that the log is of the battery's bus, and unfiltered"
            }
            (None, Input::Bytes) if self.sample.chunks().all(is_can) => {
                "this protocol reads bytes, and the input is CAN frames"
            }
            (None, Input::Bytes) if descriptor.baud_rates.is_empty() => {
                "nothing in it starts like a reply of the battery; check that its notifications were captured"
            }
            (None, Input::Bytes) => {
                "nothing in it starts like a reply of the battery; check the baud rate, and that RX was captured"
            }
        };
        cause.to_owned()
    }

    fn warn(&mut self, warning: impl std::fmt::Display) {
        self.warnings += 1;
        match self.warnings {
            ..MAX_WARNINGS => eprintln!("warning: {warning}"),
            MAX_WARNINGS => eprintln!("warning: {warning}; further warnings are not shown"),
            _ => {}
        }
    }
}
