//! Plays a capture through a decoder, for the commands that read one.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::Path;
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::capture::{CaptureError, CaptureReader, Chunk, Payload};
use packwatch_model::{Body, Pack};
use packwatch_sdk::{Input, Protocol, RejectReason, Setup};
use packwatch_source::{Decoder, Outcome, PackNaming, Playback};

use crate::failure::Failure;
use crate::protocols::Protocols;

/// How much of a capture is kept to try the other protocols on.
const SAMPLE_BYTES: usize = 256 << 10;
const MAX_WARNINGS: u64 = 10;

/// Opens a file, or standard input for none or `-`.
pub(crate) fn open(path: Option<&Path>) -> Result<CaptureReader<'static>, Failure> {
    let input: Box<dyn Read + Send> = match path.filter(|path| *path != Path::new("-")) {
        Some(path) if path.is_dir() => {
            return Err(Failure::usage(format!("{} is a folder; name a file", path.display())));
        }
        Some(path) => Box::new(
            File::open(path).map_err(|cause| anyhow!("cannot read {}: {cause}; check the path", path.display()))?,
        ),
        None => {
            if std::io::stdin().is_terminal() {
                eprintln!("Paste the capture, then press Ctrl-D.");
            }
            Box::new(std::io::stdin())
        }
    };
    Ok(CaptureReader::new(input))
}

/// What a capture held.
#[derive(Default)]
pub(crate) struct Tally {
    good_frames: u64,
    reports: u64,
    lost_frames: u64,
    /// For each reason, the count and the first one's detail.
    rejected: BTreeMap<RejectReason, (u64, String)>,
    warnings: u64,
    sample: Sample,
}

/// Plays all of `capture`, and gives `on_report` the reports that each chunk yields.
pub(crate) fn play(
    capture: impl Iterator<Item = Result<Chunk, CaptureError>>,
    decoder: &mut Decoder,
    mut on_report: impl FnMut(&Playback, Arc<Pack>, Body) -> Result<(), Failure>,
) -> Result<Tally, Failure> {
    let (mut tally, mut playback, mut outcomes) = (Tally::default(), Playback::default(), Vec::new());
    for item in capture {
        match item {
            Ok(chunk) => {
                playback.wake_before(decoder, &chunk, &mut outcomes);
                tally.count(&mut outcomes, |pack, body| on_report(&playback, pack, body))?;
                playback.play(decoder, &chunk, &mut outcomes);
                tally.count(&mut outcomes, |pack, body| on_report(&playback, pack, body))?;
                tally.sample.keep(chunk);
            }
            Err(error) if error.is_fatal() => return Err(error.into()),
            Err(warning) => tally.warn(warning),
        }
    }
    decoder.finish(&mut outcomes);
    tally.count(&mut outcomes, |pack, body| on_report(&playback, pack, body))?;
    Ok(tally)
}

impl Tally {
    /// Prints the counts, and fails with the likely cause if there was no good frame.
    pub(crate) fn conclude(&self, decoder: &Decoder, protocols: &Protocols) -> Result<(), Failure> {
        for (reason, (count, first)) in &self.rejected {
            eprintln!("{count} rejected ({}); the first: {first}", reason.as_str());
        }
        let rejected: u64 = self.rejected.values().map(|(count, _)| count).sum();
        let lost = if self.lost_frames > 0 { format!(", {} lost", self.lost_frames) } else { String::new() };
        eprintln!("frames: {} good, {rejected} rejected{lost}", self.good_frames);
        if self.good_frames > 0 && (self.reports > 0 || rejected == 0) {
            return Ok(());
        }
        Err(anyhow!("no good `{}` frame: {}", decoder.descriptor().name, self.diagnose(decoder, protocols)).into())
    }

    fn count(
        &mut self,
        outcomes: &mut Vec<Outcome>,
        mut on_report: impl FnMut(Arc<Pack>, Body) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        for outcome in outcomes.drain(..) {
            match outcome {
                Outcome::Report(pack, body) => {
                    self.reports += 1;
                    on_report(pack, body)?;
                }
                Outcome::Accepted => self.good_frames += 1,
                Outcome::Lost(count) => self.lost_frames += u64::from(count),
                Outcome::Rejected(why) => self.rejected.entry(why.reason).or_insert((0, why.detail)).0 += 1,
                Outcome::Panicked(message) => self.warn(format!("the driver failed and was restarted: {message}")),
                _ => {}
            }
        }
        Ok(())
    }

    fn diagnose(&self, decoder: &Decoder, protocols: &Protocols) -> String {
        let is_can = |chunk: &Chunk| matches!(chunk.payload, Payload::Can(_));
        let best_fit = self.sample.best_fit(&protocols.all()).map(|protocol| protocol.descriptor().name.clone());
        if let Some(other) = best_fit.filter(|other| *other != decoder.descriptor().name) {
            return format!("the capture fits `{other}`; try --protocol {other}");
        }
        match (self.rejected.keys().next(), decoder.descriptor().input) {
            _ if self.sample.chunks.is_empty() => {
                "the input holds no hex bytes or CAN frames; check that it is the right file"
            }
            (Some(RejectReason::Checksum), _) => "the checksum is wrong; --ignore-checksum decodes it all the same",
            (Some(RejectReason::Truncated), _) => "the frame is cut off; capture for longer, and copy all of it",
            (Some(_), _) => "every frame was rejected, for the reasons above",
            (None, Input::Can) if !self.sample.chunks.iter().any(is_can) => {
                "this protocol reads CAN frames, and the input has none"
            }
            (None, Input::Bytes) if self.sample.chunks.iter().all(is_can) => {
                "this protocol reads bytes, and the input is CAN frames"
            }
            (None, _) => {
                "nothing in it starts like a reply of the battery; check the baud rate, and that RX was captured"
            }
        }
        .to_owned()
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

/// The start of a capture, for trying protocols on.
#[derive(Default)]
pub(crate) struct Sample {
    chunks: Vec<Chunk>,
    bytes: usize,
    /// What ended it early, if it was taken from a reader.
    error: Option<CaptureError>,
}

impl Sample {
    /// Takes the start off `reader`. [`Sample::into_items`] gives it back.
    pub(crate) fn take(reader: &mut CaptureReader<'_>) -> Self {
        let mut sample = Self::default();
        while sample.bytes < SAMPLE_BYTES {
            match reader.next() {
                Some(Ok(chunk)) => sample.keep(chunk),
                Some(Err(error)) if error.is_fatal() => sample.error = Some(error),
                Some(Err(warning)) => eprintln!("warning: {warning}"),
                None => break,
            }
        }
        sample
    }

    pub(crate) fn into_items(self) -> impl Iterator<Item = Result<Chunk, CaptureError>> {
        self.chunks.into_iter().map(Ok).chain(self.error.map(Err))
    }

    /// The protocol that finds the most in it; of equals, the first.
    pub(crate) fn best_fit(&self, protocols: &[Arc<dyn Protocol>]) -> Option<Arc<dyn Protocol>> {
        let decoder =
            |protocol: &Arc<_>| Decoder::new(Arc::clone(protocol), Setup::default(), PackNaming::new("sample"), false);
        let fits = protocols.iter().rev().map(|protocol| (self.count_reports(decoder(protocol)), protocol));
        fits.filter(|(reports, _)| *reports > 0)
            .max_by_key(|(reports, _)| *reports)
            .map(|(_, protocol)| protocol.clone())
    }

    pub(crate) fn count_reports(&self, mut decoder: Decoder) -> usize {
        let (mut playback, mut outcomes) = (Playback::default(), Vec::new());
        self.chunks.iter().for_each(|chunk| playback.play(&mut decoder, chunk, &mut outcomes));
        decoder.finish(&mut outcomes);
        outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Report(..))).count()
    }

    fn keep(&mut self, chunk: Chunk) {
        if self.bytes < SAMPLE_BYTES {
            self.bytes += size_of::<Chunk>() + if let Payload::Bytes(bytes) = &chunk.payload { bytes.len() } else { 0 };
            self.chunks.push(chunk);
        }
    }
}
