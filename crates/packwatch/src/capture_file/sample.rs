//! The start of a capture, for trying protocols on.

use std::sync::Arc;

use packwatch_link::capture::{CaptureError, Chunk, Payload};
use packwatch_sdk::{Protocol, Setup};
use packwatch_source::{Choice, Decoder, Fit, PackNaming};

const MAX_BYTES: usize = 256 << 10;

pub(super) type Item = Result<Chunk, CaptureError>;

#[derive(Default)]
pub(crate) struct Sample {
    items: Vec<Item>,
    bytes: usize,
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

    /// The protocol that it is in, unless none fits or several do.
    pub(crate) fn best_fit(&self, protocols: &[Arc<dyn Protocol>]) -> Option<Arc<dyn Protocol>> {
        self.best_fit_with(protocols, &Setup::default())
    }

    /// A protocol that does not take the options of `setup` does not fit.
    pub(crate) fn best_fit_with(&self, protocols: &[Arc<dyn Protocol>], setup: &Setup) -> Option<Arc<dyn Protocol>> {
        match self.choose(protocols, setup) {
            Choice::One(fit) => Some(fit.protocol),
            Choice::Nothing | Choice::Ambiguous(_) => None,
        }
    }

    pub(crate) fn choose(&self, protocols: &[Arc<dyn Protocol>], setup: &Setup) -> Choice {
        Choice::for_same_traffic(protocols.iter().map(|protocol| self.fit_of(protocol, setup)).collect())
    }

    pub(crate) fn count_reports(&self, decoder: Decoder) -> usize {
        Fit::of(decoder, self.chunks()).reports
    }

    pub(super) fn fit_of(&self, protocol: &Arc<dyn Protocol>, setup: &Setup) -> Fit {
        let decoder = Decoder::new(protocol.clone(), setup.clone(), PackNaming::new("sample"), false);
        // A driver that knows that it was only guessed is stricter about look-alikes.
        Fit::of(decoder.among_strangers(Vec::new()), self.chunks())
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
}

impl FromIterator<Chunk> for Sample {
    fn from_iter<I: IntoIterator<Item = Chunk>>(chunks: I) -> Self {
        Self::take(&mut chunks.into_iter().map(Ok))
    }
}
