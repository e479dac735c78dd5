//! The start of a capture, for trying protocols on.

use std::cmp::Reverse;
use std::sync::Arc;

use packwatch_link::capture::{CaptureError, Chunk, Payload};
use packwatch_model::Body;
use packwatch_sdk::{Protocol, Setup};
use packwatch_source::{Decoder, Outcome, PackNaming, Playback};

const MAX_BYTES: usize = 256 << 10;

pub(super) type Item = Result<Chunk, CaptureError>;

#[derive(Default)]
pub(crate) struct Sample {
    items: Vec<Item>,
    bytes: usize,
}

/// What one protocol makes of a sample.
#[derive(Default)]
pub(super) struct Fit {
    readings: usize,
    reports: usize,
    dropped_values: usize,
    /// JK's frames are the same over BLE and on a bus, where only the bus's driver knows whose they are.
    tells_packs_apart: bool,
    /// Good and damaged ones.
    pub(super) frames: usize,
}

impl Sample {
    /// Takes the start off `capture`. [`Sample::into_items`] gives it back.
    pub(crate) fn take(capture: &mut impl Iterator<Item = Item>) -> Self {
        let mut sample = Self::default();
        while !sample.is_full()
            && let Some(item) = capture.next()
        {
            sample.keep(item);
        }
        sample
    }

    pub(crate) fn into_items(self) -> impl Iterator<Item = Item> {
        self.items.into_iter()
    }

    /// The protocol that finds the most in it; of equals, the first.
    pub(crate) fn best_fit(&self, protocols: &[Arc<dyn Protocol>]) -> Option<Arc<dyn Protocol>> {
        self.best_fit_with(protocols, &Setup::default())
    }

    /// A protocol that does not take the options of `setup` does not fit.
    pub(crate) fn best_fit_with(&self, protocols: &[Arc<dyn Protocol>], setup: &Setup) -> Option<Arc<dyn Protocol>> {
        let fits = protocols.iter().map(|protocol| (protocol, self.fit_of(protocol, setup)));
        let best = fits.filter(|(_, fit)| fit.reports > 0).min_by_key(|(_, fit)| fit.rank());
        best.map(|(protocol, _)| protocol.clone())
    }

    pub(crate) fn count_reports(&self, decoder: Decoder) -> usize {
        self.fit(decoder).reports
    }

    pub(super) fn fit_of(&self, protocol: &Arc<dyn Protocol>, setup: &Setup) -> Fit {
        self.fit(Decoder::new(protocol.clone(), setup.clone(), PackNaming::new("sample"), false))
    }

    pub(super) fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.items.iter().flatten()
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
    }

    pub(super) fn keep(&mut self, item: Item) {
        if self.is_full() {
            return;
        }
        self.bytes += size_of::<Item>();
        if let Ok(Chunk { payload: Payload::Bytes(bytes), .. }) = &item {
            self.bytes += bytes.len();
        }
        self.items.push(item);
    }

    fn fit(&self, mut decoder: Decoder) -> Fit {
        let mut fit = Fit { tells_packs_apart: decoder.descriptor().shared_bus, ..Fit::default() };
        if decoder.start().is_err() {
            return fit;
        }
        let mut playback = Playback::default();
        let mut outcomes = Vec::new();
        for chunk in self.chunks() {
            playback.play(&mut decoder, chunk, &mut outcomes);
            fit.count(&mut outcomes);
        }
        decoder.finish(&mut outcomes);
        fit.count(&mut outcomes);
        fit
    }
}

impl FromIterator<Chunk> for Sample {
    fn from_iter<I: IntoIterator<Item = Chunk>>(chunks: I) -> Self {
        Self::take(&mut chunks.into_iter().map(Ok))
    }
}

impl Fit {
    fn count(&mut self, outcomes: &mut Vec<Outcome>) {
        for outcome in outcomes.drain(..) {
            match outcome {
                Outcome::Report(_, body) => {
                    self.reports += 1;
                    self.readings += usize::from(matches!(body, Body::Reading(_)));
                }
                Outcome::Dropped(_) => self.dropped_values += 1,
                Outcome::Accepted | Outcome::Rejected(_) => self.frames += 1,
                _ => {}
            }
        }
    }

    /// The lowest is the best. Each impossible value cancels a reading, since it suggests a wrong layout.
    fn rank(&self) -> impl Ord + use<> {
        let sound_readings = self.readings.saturating_sub(self.dropped_values);
        (
            self.readings == 0,
            Reverse(sound_readings),
            self.dropped_values,
            !self.tells_packs_apart,
            Reverse(self.reports),
        )
    }
}
