//! Writes events to Parquet files, one for each kind and date.

mod columns;
mod file;
mod rows;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use columns::Columns;
pub use file::Staged;
use file::{OpenFile, parquet_schema};
use packwatch_model::{Event, Kind, Pack, Timestamp};
use parquet::schema::types::SchemaDescriptor;

use crate::layout::Day;

/// The memory for one row group: an hour of one 16-cell pack at 1 Hz, with all its extras.
const MAX_GROUP_BYTES: usize = 3 << 20;
/// Adding up a row group's memory takes as long as adding a row, so it is done once in this many rows.
const ROWS_PER_SIZE_CHECK: usize = 16;
/// A row group of this many rows ends with its pack, so that a reader can skip by pack. Smaller ones compress badly.
const MIN_GROUP_ROWS: usize = 2048;
/// The footer's entry for each row group stays in memory until its file ends.
const MAX_GROUPS: usize = 128;
const MAX_OPEN_FILES: usize = 16;

/// Writes events to hidden files in a staging folder. The caller moves them to their places after [`Writer::finish`].
///
/// It takes events in any order, but the files are small only if they come sorted by kind, then by [`Day`], then by
/// pack: each step back in that order ends a row group.
pub struct Writer {
    files: Files,
    group: Option<RowGroup>,
}

impl Writer {
    /// `origin_id`, such as that of a journal, goes into the names of the files. A file ends with the row group that
    /// takes it to `file_bytes`.
    pub fn new(staging: PathBuf, origin_id: u64, file_bytes: u64) -> Self {
        let files = Files { staging, origin_id, file_bytes, ..Files::default() };
        Self { files, group: None }
    }

    /// Adds one event.
    pub fn push(&mut self, event: &Event) -> io::Result<()> {
        let kind = event.body.kind();
        let day = Day::of(event);
        if self.group.as_ref().is_some_and(|group| group.kind != kind) {
            self.flush()?;
        }
        let group = match &mut self.group {
            Some(group) => group,
            None => self.group.insert(RowGroup::new(event)?),
        };
        if group.day != day || group.ends_before(&event.pack) {
            self.files.write(group)?;
            group.day = day;
        }
        group.push(event);
        if group.is_full() {
            self.files.write(group)?;
        }
        Ok(())
    }

    /// Writes the events that it still holds, and frees their memory.
    pub fn flush(&mut self) -> io::Result<()> {
        match self.group.take() {
            Some(mut group) => self.files.write(&mut group),
            None => Ok(()),
        }
    }

    /// How many events have been written.
    pub fn events(&self) -> u64 {
        self.files.events
    }

    /// How many bytes they take.
    pub fn bytes(&self) -> u64 {
        self.files.bytes
    }

    /// Whether it should be finished before it takes more.
    pub fn is_full(&self) -> bool {
        !self.files.finished.is_empty() || self.files.groups >= MAX_GROUPS
    }

    /// Completes and syncs every file.
    pub fn finish(mut self) -> io::Result<Vec<Staged>> {
        self.flush()?;
        let mut finished = self.files.finished;
        for file in self.files.open.into_values() {
            finished.push(file.finish(self.files.origin_id)?);
        }
        Ok(finished)
    }
}

/// The next row group of one file.
struct RowGroup {
    kind: Kind,
    day: Day,
    schema: SchemaDescriptor,
    columns: Columns,
    last_pack: Arc<Pack>,
    newest: Timestamp,
}

impl RowGroup {
    /// An empty one that `first` fits into.
    fn new(first: &Event) -> io::Result<Self> {
        let kind = first.body.kind();
        let schema = parquet_schema(kind)?;
        let columns = Columns::new(&schema);
        Ok(Self { kind, day: Day::of(first), schema, columns, last_pack: first.pack.clone(), newest: Timestamp::MIN })
    }

    /// The rows of a group are sorted by pack, and a group that is large enough takes no further pack.
    fn ends_before(&self, next: &Arc<Pack>) -> bool {
        if Arc::ptr_eq(next, &self.last_pack) || next.id == self.last_pack.id {
            return false;
        }
        next.id < self.last_pack.id || self.columns.rows() >= MIN_GROUP_ROWS
    }

    fn push(&mut self, event: &Event) {
        rows::push(&mut self.columns, event);
        self.newest = self.newest.max(event.time.unwrap_or_default());
        if !Arc::ptr_eq(&event.pack, &self.last_pack) {
            self.last_pack = event.pack.clone();
        }
    }

    fn is_full(&self) -> bool {
        self.columns.rows().is_multiple_of(ROWS_PER_SIZE_CHECK) && self.columns.bytes() >= MAX_GROUP_BYTES
    }
}

/// The files so far, and what has gone into them.
#[derive(Default)]
struct Files {
    staging: PathBuf,
    origin_id: u64,
    file_bytes: u64,
    open: BTreeMap<(Kind, Day), OpenFile>,
    finished: Vec<Staged>,
    groups: usize,
    events: u64,
    bytes: u64,
}

impl Files {
    /// Moves the rows of `group` into the file of their kind and day.
    fn write(&mut self, group: &mut RowGroup) -> io::Result<()> {
        let rows = group.columns.rows() as u64;
        if rows == 0 {
            return Ok(());
        }
        let key = (group.kind, group.day);
        let file = match self.open.entry(key) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(OpenFile::create(&self.staging, group.kind, &group.schema)?),
        };
        let bytes_before = file.bytes();
        file.write(&mut group.columns, group.newest)?;
        group.newest = Timestamp::MIN;
        self.groups += 1;
        self.events += rows;
        self.bytes += file.bytes() - bytes_before;

        let should_end = file.bytes() >= self.file_bytes || self.open.len() > MAX_OPEN_FILES;
        if should_end && let Some(file) = self.open.remove(&key) {
            self.finished.push(file.finish(self.origin_id)?);
        }
        Ok(())
    }
}
