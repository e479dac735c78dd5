//! Sorts the events of one rotation into hidden files, one for each kind and date.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::path::PathBuf;

use packwatch_journal::codec::{Run, RunDecoder};
use packwatch_live::Component;
use packwatch_model::{Event, Kind, Timestamp};
use parquet::schema::types::SchemaDescriptor;

use super::columns::Columns;
use super::file::Staged;
use super::file::{OpenFile, parquet_schema};
use super::rows;

const DAY_MS: i64 = 86_400_000;
/// The memory for one row group: an hour of one 16-cell pack at 1 Hz, with all its extras.
const MAX_GROUP_BYTES: usize = 3 << 20;
/// A row group of this many rows ends with its pack, so that a reader can skip by pack. Smaller ones compress badly.
const MIN_GROUP_ROWS: usize = 2048;
/// The footer's entry for each row group stays in memory until its file ends.
const MAX_GROUPS: usize = 128;
const MAX_OPEN_FILES: usize = 16;

/// Days since 1970, in UTC.
type Day = i64;

/// The files of one rotation, while they are written.
pub struct Rotation {
    staging: PathBuf,
    journal_id: u64,
    file_bytes: u64,
    open: BTreeMap<(Kind, Day), OpenFile>,
    finished: Vec<Staged>,
    groups: usize,
    /// How many events have been written.
    pub events: u64,
    /// How many bytes they take.
    pub bytes: u64,
}

impl Rotation {
    /// A file ends with the row group that takes it to `file_bytes`.
    pub fn new(staging: PathBuf, journal_id: u64, file_bytes: u64) -> Self {
        Self {
            staging,
            journal_id,
            file_bytes,
            open: BTreeMap::new(),
            finished: Vec::new(),
            groups: 0,
            events: 0,
            bytes: 0,
        }
    }

    /// Writes the events of `runs`, and returns how many packs they come from.
    pub fn write(&mut self, mut runs: Vec<Run>, component: &Component) -> io::Result<usize> {
        // Stable, so that the runs of a pack stay in the journal's order.
        runs.sort_by(|left, right| (left.kind(), &left.pack().id).cmp(&(right.kind(), &right.pack().id)));
        for runs in runs.chunk_by(|left, right| left.kind() == right.kind()) {
            let (kind, mut decoder) = (runs[0].kind(), RunDecoder::default());
            let mut runs_by_day = BTreeMap::<Day, Vec<&Run>>::new();
            for run in runs {
                days(run, &mut decoder).into_iter().for_each(|day| runs_by_day.entry(day).or_default().push(run));
            }
            let schema = parquet_schema(kind)?;
            let mut group = Group { kind, day: 0, columns: Columns::new(&schema), schema, newest: Timestamp::MIN };
            for (day, runs) in runs_by_day {
                group.day = day;
                self.write_day(&mut group, &runs, &mut decoder, component)?;
            }
        }
        Ok(runs.chunk_by(|left, right| left.pack().id == right.pack().id).count())
    }

    /// Whether it should be published before it takes more.
    pub fn is_full(&self) -> bool {
        !self.finished.is_empty() || self.groups >= MAX_GROUPS
    }

    /// Completes and syncs every file.
    pub fn finish(mut self) -> io::Result<Vec<Staged>> {
        for file in self.open.into_values() {
            self.finished.push(file.finish(self.journal_id)?);
        }
        Ok(self.finished)
    }

    fn write_day(
        &mut self,
        group: &mut Group,
        runs: &[&Run],
        decoder: &mut RunDecoder,
        component: &Component,
    ) -> io::Result<()> {
        for runs in runs.chunk_by(|left, right| left.pack().id == right.pack().id) {
            for run in runs {
                let mut outcome = Ok(());
                let decoded = decoder.decode(run, |event| {
                    if outcome.is_ok() && day(event) == group.day {
                        outcome = self.push(group, event);
                    }
                });
                outcome?;
                if let Err(error) = decoded {
                    component.failed(format_args!("skipped events of {:?}: {error}", run.pack().id.to_string()));
                    component.lost("undecodable", 1);
                }
            }
            if group.columns.rows() >= MIN_GROUP_ROWS {
                self.flush(group)?;
            }
        }
        self.flush(group)
    }

    fn push(&mut self, group: &mut Group, event: &Event) -> io::Result<()> {
        rows::push(&mut group.columns, event);
        group.newest = group.newest.max(event.time.unwrap_or_default());
        let is_full = group.columns.rows().is_multiple_of(16) && group.columns.bytes() >= MAX_GROUP_BYTES;
        if is_full { self.flush(group) } else { Ok(()) }
    }

    fn flush(&mut self, group: &mut Group) -> io::Result<()> {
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
        file.write(&mut group.columns, std::mem::replace(&mut group.newest, Timestamp::MIN))?;
        (self.groups, self.events, self.bytes) =
            (self.groups + 1, self.events + rows, self.bytes + file.bytes() - bytes_before);
        if (file.bytes() >= self.file_bytes || self.open.len() > MAX_OPEN_FILES)
            && let Some(file) = self.open.remove(&key)
        {
            self.finished.push(file.finish(self.journal_id)?);
        }
        Ok(())
    }
}

/// The next row group of one file.
struct Group {
    kind: Kind,
    day: Day,
    schema: SchemaDescriptor,
    columns: Columns,
    newest: Timestamp,
}

fn days(run: &Run, decoder: &mut RunDecoder) -> Vec<Day> {
    let span_ms = run.span_ms();
    let mut days = vec![span_ms.start().div_euclid(DAY_MS)];
    if days[0] != span_ms.end().div_euclid(DAY_MS) {
        // An error comes again, and is reported, when the events are written.
        let _ = decoder.decode(run, |event| days.push(day(event)));
        days.sort_unstable();
        days.dedup();
    }
    days
}

fn day(event: &Event) -> Day {
    event.time.unwrap_or_default().as_millisecond().div_euclid(DAY_MS)
}
