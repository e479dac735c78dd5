//! Writes the readings of one file to hidden Parquet files.

use std::io;
use std::path::Path;
use std::sync::Arc;

use packwatch_model::{Event, Pack};

use crate::layout::Day;
use crate::write::{Staged, Writer};

/// It stands in the name of every imported file, where the collector's have their journal's id.
const ORIGIN_ID: u64 = 0xc5f;
const FILE_BYTES: u64 = 64 << 20;
/// The memory for readings that wait to be sorted.
const MAX_WAITING_BYTES: usize = 16 << 20;

/// A writer wants readings by day and pack. Those that come so pass straight through, and the others are sorted in
/// batches.
pub(super) struct Staging<'a> {
    folder: &'a Path,
    /// With the day and the pack of its last reading.
    open: Option<(Writer, Day, Arc<Pack>)>,
    waiting: Vec<Event>,
    waiting_bytes: usize,
    finished: Vec<Staged>,
}

impl<'a> Staging<'a> {
    pub(super) fn new(folder: &'a Path) -> Self {
        Self { folder, open: None, waiting: Vec::new(), waiting_bytes: 0, finished: Vec::new() }
    }

    pub(super) fn push(&mut self, event: Event) -> io::Result<()> {
        let follows =
            |(_, day, pack): &(Writer, Day, Arc<Pack>)| Day::of(&event) >= *day && Arc::ptr_eq(pack, &event.pack);
        if self.waiting.is_empty() && self.open.as_ref().is_none_or(follows) {
            return self.write(&event);
        }
        let values = event.reading().map_or(0, |it| it.cells_v.len() + it.temperatures_c.len() + it.extra.len());
        self.waiting_bytes += size_of::<Event>() + 40 * values;
        self.waiting.push(event);
        if self.waiting_bytes > MAX_WAITING_BYTES { self.write_waiting() } else { Ok(()) }
    }

    /// Completes and syncs every file.
    pub(super) fn finish(mut self) -> io::Result<Vec<Staged>> {
        self.write_waiting()?;
        self.close()?;
        Ok(self.finished)
    }

    fn write_waiting(&mut self) -> io::Result<()> {
        let mut events = std::mem::take(&mut self.waiting);
        self.waiting_bytes = 0;
        events.sort_by_cached_key(|event| (Day::of(event), event.pack.id.clone(), event.time));
        for event in &events {
            self.write(event)?;
        }
        Ok(())
    }

    fn write(&mut self, event: &Event) -> io::Result<()> {
        let day = Day::of(event);
        if self.open.as_ref().is_some_and(|(writer, open_day, _)| *open_day != day || writer.is_full()) {
            self.close()?;
        }
        let new = || (Writer::new(self.folder.into(), ORIGIN_ID, FILE_BYTES), day, event.pack.clone());
        let (writer, _, pack) = self.open.get_or_insert_with(new);
        pack.clone_from(&event.pack);
        writer.push(event)
    }

    fn close(&mut self) -> io::Result<()> {
        if let Some((writer, ..)) = self.open.take() {
            self.finished.extend(writer.finish()?);
        }
        Ok(())
    }
}
