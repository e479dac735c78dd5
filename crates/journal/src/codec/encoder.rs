use std::collections::HashMap;
use std::sync::Arc;

use packwatch_model::{Event, Kind, Pack};

use super::numbers::History;
use super::shape::{KINDS, Split, index, write_pack};
use super::wire::{Put, zigzag};
use super::{EncodeError, MAX_BATCH_WEIGHT, MAX_EVENT_WEIGHT, MAX_EVENTS, VERSION};
use crate::clock::Era;

/// Higher levels gain next to nothing on numbers that are already changes.
const ZSTD_LEVEL: i32 = 1;

/// Builds batches, one event at a time.
#[derive(Default)]
pub struct Encoder {
    runs: Vec<OpenRun>,
    /// By the address of the pack, which its run keeps alive.
    run_indices: HashMap<(usize, Kind, Era), usize>,
    shapes: Vec<Arc<[u8]>>,
    shape_indices: HashMap<Arc<[u8]>, usize>,
    order: Vec<u8>,
    events: usize,
    weight: usize,
    split: Split,
    compressor: zstd::bulk::Compressor<'static>,
}

impl Encoder {
    /// Adds an event. Its time is kept to the millisecond.
    pub fn push(&mut self, event: &Event) -> Result<(), EncodeError> {
        self.push_in(Era::TRUSTED, event)
    }

    pub(crate) fn push_in(&mut self, era: Era, event: &Event) -> Result<(), EncodeError> {
        if self.is_full() {
            return Err(EncodeError::Full);
        }
        self.split.of(&event.body);
        if self.split.weight() > MAX_EVENT_WEIGHT {
            return Err(EncodeError::TooLarge);
        }
        let run_index = self.run_index(era, event)?;
        let run = &mut self.runs[run_index];

        let is_new_shape = run.shape.is_none_or(|known| *self.shapes[known] != *self.split.shape);
        let time_ms = event.time.map_or(0, |time| time.as_millisecond());
        let change = zigzag(time_ms - run.last_ms.unwrap_or(time_ms));
        run.stream.unsigned(change << 2 | u64::from(event.time.is_some()) << 1 | u64::from(is_new_shape));
        run.earliest_ms = run.earliest_ms.min(time_ms);
        run.latest_ms = run.latest_ms.max(time_ms);
        if run.last_ms.is_none() {
            run.first_ms = time_ms;
        }
        run.last_ms = Some(time_ms);
        if is_new_shape {
            let shape = self.shape_indices.get(&*self.split.shape).copied().unwrap_or_else(|| {
                let shape = Arc::<[u8]>::from(&*self.split.shape);
                self.shape_indices.insert(shape.clone(), self.shapes.len());
                self.shapes.push(shape);
                self.shapes.len() - 1
            });
            run.stream.count(shape);
            run.shape = Some(shape);
        }
        run.history.write(&self.split.numbers, &mut run.stream);

        self.order.count(run_index);
        self.events += 1;
        self.weight += self.split.weight();
        Ok(())
    }

    /// How many events the batch holds.
    pub fn len(&self) -> usize {
        self.events
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.events == 0
    }

    /// Whether it must be finished before the next event.
    pub fn is_full(&self) -> bool {
        self.events >= MAX_EVENTS || self.weight >= MAX_BATCH_WEIGHT / 2
    }

    /// Returns the batch and begins the next.
    pub fn finish(&mut self) -> Vec<u8> {
        let batch = self.batch();
        self.shapes.clear();
        self.runs.clear();
        self.order.clear();
        self.run_indices.clear();
        self.shape_indices.clear();
        self.events = 0;
        self.weight = 0;
        batch
    }

    /// The batch of the events so far.
    pub(crate) fn batch(&mut self) -> Vec<u8> {
        let mut plain = Vec::new();
        plain.count(self.shapes.len());
        for shape in &self.shapes {
            plain.bytes(shape);
        }
        plain.count(self.runs.len());
        for run in &self.runs {
            plain.bytes(&run.description);
            plain.count(index(&KINDS, run.kind));
            plain.unsigned(run.era.0);
            plain.unsigned(zigzag(run.first_ms));
            plain.unsigned(run.first_ms.abs_diff(run.earliest_ms));
            plain.unsigned(run.first_ms.abs_diff(run.latest_ms));
            plain.bytes(&run.stream);
        }
        plain.count(self.events);
        plain.extend(&self.order);

        let frame = self.compressor.set_compression_level(ZSTD_LEVEL).and_then(|()| self.compressor.compress(&plain));
        [&[VERSION][..], &frame.expect("zstd fails only without memory, given a buffer of its own choosing")].concat()
    }

    fn run_index(&mut self, era: Era, event: &Event) -> Result<usize, EncodeError> {
        let key = (Arc::as_ptr(&event.pack).addr(), event.body.kind(), era);
        if let Some(index) = self.run_indices.get(&key) {
            return Ok(*index);
        }
        let mut description = Vec::with_capacity(64);
        write_pack(&event.pack, &mut description);
        if description.len() > MAX_EVENT_WEIGHT {
            return Err(EncodeError::TooLarge);
        }
        self.weight += description.len();
        self.run_indices.insert(key, self.runs.len());
        self.runs.push(OpenRun {
            _pack: event.pack.clone(),
            description,
            kind: event.body.kind(),
            era,
            first_ms: 0,
            last_ms: None,
            earliest_ms: i64::MAX,
            latest_ms: i64::MIN,
            shape: None,
            history: History::default(),
            stream: Vec::with_capacity(256),
        });
        Ok(self.runs.len() - 1)
    }
}

struct OpenRun {
    _pack: Arc<Pack>,
    description: Vec<u8>,
    kind: Kind,
    era: Era,
    first_ms: i64,
    last_ms: Option<i64>,
    earliest_ms: i64,
    latest_ms: i64,
    shape: Option<usize>,
    history: History,
    stream: Vec<u8>,
}
