//! What each protocol makes of some traffic, and which of them it is in. Probes and `decode` both choose here.

use std::fmt;
use std::sync::Arc;

use packwatch_link::capture::Chunk;
use packwatch_model::{Body, Info, Reading};
use packwatch_sdk::Protocol;

use crate::{Decoder, Outcome, Plausibility, Playback};

/// What one protocol makes of some traffic.
pub struct Fit {
    /// The protocol.
    pub protocol: Arc<dyn Protocol>,
    /// How many readings, device infos and settings it gave.
    pub reports: usize,
    /// The latest of its most plausible readings.
    pub(crate) reading: Option<Reading>,
    pub(crate) info: Option<Info>,
    /// Among strangers, where packs are known to be.
    pub(crate) addresses: Vec<u8>,
    /// How many frames it accepted.
    pub good_frames: usize,
    rejected_frames: usize,
}

impl Fit {
    /// Plays `chunks` as a capture. A driver that does not start, for want of options, makes nothing of them.
    pub fn of<'a>(mut decoder: Decoder, chunks: impl IntoIterator<Item = &'a Chunk>) -> Self {
        let mut fit = Self::new(decoder.protocol().clone());
        if decoder.start().is_err() {
            return fit;
        }
        let mut playback = Playback::default();
        let mut outcomes = Vec::new();
        for chunk in chunks {
            playback.play(&mut decoder, chunk, &mut outcomes);
            fit.add_all(&mut outcomes);
        }
        fit.finish(&mut decoder);
        fit
    }

    /// How many frames it found, good or damaged.
    pub fn frames(&self) -> usize {
        self.good_frames + self.rejected_frames
    }

    pub(crate) fn new(protocol: Arc<dyn Protocol>) -> Self {
        Self {
            protocol,
            reports: 0,
            reading: None,
            info: None,
            addresses: Vec::new(),
            good_frames: 0,
            rejected_frames: 0,
        }
    }

    /// That of its best reading, if it gave any.
    pub(crate) fn plausibility(&self) -> Option<Plausibility> {
        self.reading.as_ref().map(Plausibility::of)
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.plausibility() == Some(Plausibility::Confirmed)
    }

    pub(crate) fn is_refuted(&self) -> bool {
        self.plausibility() == Some(Plausibility::Impossible)
    }

    pub(crate) fn add_all(&mut self, outcomes: &mut Vec<Outcome>) {
        for outcome in outcomes.drain(..) {
            self.add(outcome);
        }
    }

    pub(crate) fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Report(_, body) => {
                self.reports += 1;
                match body {
                    Body::Reading(reading) if Some(Plausibility::of(&reading)) >= self.plausibility() => {
                        self.reading = Some(reading);
                    }
                    Body::Info(info) => self.info = Some(info),
                    _ => {}
                }
            }
            Outcome::Accepted => self.good_frames += 1,
            Outcome::Rejected(_) => self.rejected_frames += 1,
            _ => {}
        }
    }

    /// Ends the decoder's input, and adds what it still held.
    pub(crate) fn finish(&mut self, decoder: &mut Decoder) {
        let mut outcomes = Vec::new();
        decoder.finish(&mut outcomes);
        self.add_all(&mut outcomes);
        self.addresses.extend(decoder.known_addresses());
        self.addresses.sort_unstable();
        self.addresses.dedup();
    }

    /// Whether both have taken the same values from the traffic, so that they cannot differ in layout.
    fn agrees_with(&self, other: &Self) -> bool {
        self.reading == other.reading && self.info == other.info
    }
}

/// The protocol that some traffic is in.
pub enum Choice {
    /// No protocol reads it as a battery's.
    Nothing,
    /// This one does, and better than any other.
    One(Box<Fit>),
    /// These do, equally well.
    Ambiguous(Rivals),
}

impl Choice {
    /// Chooses among protocols that were all given the same traffic. Of equally plausible ones, that which understands
    /// the most frames wins.
    pub fn for_same_traffic(mut fits: Vec<Fit>) -> Self {
        keep_most_plausible(&mut fits);
        // JK's frames are the same over BLE and on a bus, where only the bus's driver knows whose they are.
        let is_shared = |fit: &Fit| fit.protocol.descriptor().shared_bus;
        if fits.iter().all(|fit| fit.agrees_with(&fits[0])) {
            keep_best(&mut fits, is_shared);
        }
        keep_best(&mut fits, |fit| fit.good_frames);
        keep_best(&mut fits, |fit| std::cmp::Reverse(fit.rejected_frames));
        Self::among(fits)
    }

    /// Chooses among protocols that each had a conversation of their own, whose length says nothing.
    pub(crate) fn for_own_traffic(mut fits: Vec<Fit>) -> Self {
        keep_most_plausible(&mut fits);
        Self::among(fits)
    }

    fn among(mut fits: Vec<Fit>) -> Self {
        if fits.len() > 1 {
            return Self::Ambiguous(Rivals(fits.iter().map(|fit| fit.protocol.descriptor().name.clone()).collect()));
        }
        fits.pop().map_or(Self::Nothing, |fit| Self::One(Box::new(fit)))
    }
}

/// The names of protocols that cannot be told apart. It prints them as a list.
#[derive(Debug, PartialEq, Eq)]
pub struct Rivals(Vec<String>);

impl fmt::Display for Rivals {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "`{}`", self.0.join("` and `"))
    }
}

/// A fit with no reading, but with device info or settings, counts for less than any other that is not refuted.
fn keep_most_plausible(fits: &mut Vec<Fit>) {
    fits.retain(|fit| fit.reports > 0 && !fit.is_refuted());
    keep_best(fits, Fit::plausibility);
}

fn keep_best<K: Ord>(fits: &mut Vec<Fit>, key: impl Fn(&Fit) -> K) {
    if let Some(best) = fits.iter().map(&key).max() {
        fits.retain(|fit| key(fit) == best);
    }
}
