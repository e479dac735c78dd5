//! Keeps the wanted events of a journal's tail in memory, in the journal's own small form.

use std::collections::BTreeMap;
use std::io;

use packwatch_archive::{Waiting, Wanted};
use packwatch_journal::TailDecoder;
use packwatch_journal::codec::{self, Encoder, RunDecoder};
use packwatch_model::{Event, Kind};

/// This many are unpacked at a time.
const BATCH_EVENTS: usize = 512;
/// Weeks of four packs at 1 Hz, or hours of a thousand.
const MAX_BYTES: usize = 256 << 20;

pub(super) struct Packer<'a> {
    wanted: &'a Wanted<'a>,
    parts: TailDecoder,
    runs: RunDecoder,
    batches: BTreeMap<Kind, Batches>,
}

impl<'a> Packer<'a> {
    pub(super) fn new(wanted: &'a Wanted<'a>) -> Self {
        Self { wanted, parts: TailDecoder::default(), runs: RunDecoder::default(), batches: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, part: &[u8]) -> io::Result<()> {
        let decoded = self.parts.decode(part, |run| {
            if !(self.wanted)(run.kind(), &run.pack().id, &run.span_ms()) {
                return Ok(());
            }
            let batches = self.batches.entry(run.kind()).or_default();
            self.runs.decode(run, |event| batches.push(event))
        });
        decoded.map_err(io::Error::other)?;
        if self.batches.values().map(|batches| batches.bytes).sum::<usize>() > MAX_BYTES {
            let limit_mib = MAX_BYTES >> 20;
            let cause = format!("more than {limit_mib} MiB of them wait for Parquet; choose fewer packs or less time");
            return Err(io::Error::other(cause));
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Vec<Waiting> {
        let mut waiting = Vec::new();
        for (kind, mut batches) in self.batches {
            batches.close(kind);
            waiting.append(&mut batches.closed);
        }
        waiting
    }
}

/// The events of one kind.
#[derive(Default)]
struct Batches {
    open: Encoder,
    /// The earliest and the latest time in `open`.
    span_ms: Option<(i64, i64)>,
    closed: Vec<Waiting>,
    bytes: usize,
}

impl Batches {
    fn push(&mut self, event: &Event) {
        let Some(time_ms) = event.time.map(|time| time.as_millisecond()) else { return };
        // It came out of a batch, so it fits into one.
        let _ = self.open.push(event);
        let (earliest_ms, latest_ms) = self.span_ms.unwrap_or((time_ms, time_ms));
        self.span_ms = Some((earliest_ms.min(time_ms), latest_ms.max(time_ms)));
        if self.open.len() >= BATCH_EVENTS || self.open.is_full() {
            self.close(event.body.kind());
        }
    }

    fn close(&mut self, kind: Kind) {
        let Some((earliest_ms, latest_ms)) = self.span_ms.take() else { return };
        let count = self.open.len() as u64;
        let batch = self.open.finish();
        self.bytes += batch.len();
        let unpack = Box::new(move || codec::decode(&batch).map_err(io::Error::other));
        self.closed.push(Waiting { kind, count, span_ms: earliest_ms..=latest_ms, unpack });
    }
}
