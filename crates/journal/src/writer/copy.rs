//! Copies a journal that is in use, in parts so small that no sync waits long.
//!
//! Rows never change, so they are read in any number of steps. The last step takes the newest rows and the whole state
//! at one moment, and the copy is the journal of that moment. A part is a series of records, each after its length.

use std::fs;
use std::path::{Path, PathBuf};

use super::Writer;
use crate::database::{Changes, Database};
use crate::disk::FOLDER;
use crate::error::Fault;
use crate::record::{Lane, PerLane, Record, Row};
use crate::state::State;
use crate::{Journal, JournalError};

const PART_BYTES: usize = 1 << 20;

/// Reads the parts of a copy.
pub struct CopyReader {
    journal: Journal,
    /// The positions up to which the rows have been read; `None` after the last part.
    copied: Option<PerLane<u64>>,
}

/// Makes a journal of the parts that a [`CopyReader`] gave.
pub struct CopyWriter {
    data_dir: PathBuf,
    database: Database,
    state: State,
}

struct Part {
    journal_id: u64,
    bytes: Vec<u8>,
    copied: PerLane<u64>,
    is_last: bool,
}

impl CopyReader {
    /// Begins a copy of `journal`.
    pub fn new(journal: Journal) -> Self {
        Self { journal, copied: Some(PerLane::default()) }
    }

    /// The next part, or `None` after the last. What a failing disk keeps waiting in memory is copied too.
    pub async fn next_part(&mut self) -> Result<Option<Vec<u8>>, JournalError> {
        let Some(copied) = self.copied else { return Ok(None) };
        let answer = self.journal.shared().ask(move |writer| writer.copy_part(copied)).await;
        let part = answer.ok_or(JournalError::Closed)??;
        self.copied = (!part.is_last).then_some(part.copied);
        Ok(Some(part.bytes))
    }
}

impl Writer {
    fn copy_part(&mut self, copied: PerLane<u64>) -> Result<Part, JournalError> {
        if self.disk.is_damaged() {
            self.sync(false);
        }
        let mut part = Part { journal_id: self.id, bytes: Vec::new(), copied, is_last: false };
        self.copy_saved_rows(&mut part, PART_BYTES)?;
        if part.bytes.len() >= PART_BYTES {
            return Ok(part);
        }
        // This also brings the cursors and the totals in the state up to date.
        self.sync(false);
        self.copy_saved_rows(&mut part, usize::MAX)?;
        for lane in Lane::ALL {
            for row in self.unsynced.rows(lane) {
                part.add_row(lane, row.clone());
            }
        }
        for (key, value) in self.state.under("") {
            part.add(&Record::State { generation: self.state.generation, key, value });
        }
        part.is_last = true;
        Ok(part)
    }

    fn copy_saved_rows(&mut self, part: &mut Part, max_bytes: usize) -> Result<(), JournalError> {
        for lane in Lane::ALL {
            let position = part.copied[lane].max(self.head.floor[lane]);
            if position < self.synced[lane] {
                self.disk.read(lane, position, |row| {
                    part.add_row(lane, row);
                    part.bytes.len() < max_bytes
                })?;
            }
        }
        Ok(())
    }
}

impl Part {
    fn add_row(&mut self, lane: Lane, row: Row) {
        self.copied[lane] = row.end();
        self.add(&Record::Row(lane, row));
    }

    fn add(&mut self, record: &Record) {
        record.append_to(&mut self.bytes, self.journal_id);
    }
}

impl CopyWriter {
    /// Begins a journal in `data_dir`, which must have none.
    pub fn create(data_dir: &Path) -> Result<Self, JournalError> {
        let folder = data_dir.join(FOLDER);
        fs::create_dir(&folder).map_err(|error| Fault::from(error).at(data_dir))?;
        let database = Database::open_to_write(&folder).map_err(|fault| fault.at(data_dir))?;
        Ok(Self { data_dir: data_dir.to_owned(), database, state: State::default() })
    }

    /// Checks the next part and saves it.
    pub fn add_part(&mut self, part: &[u8]) -> Result<(), JournalError> {
        self.save(part).map_err(|fault| fault.at(&self.data_dir))
    }

    fn save(&mut self, mut part: &[u8]) -> Result<(), Fault> {
        let mut rows = Vec::new();
        let mut journal_id = 0;
        while !part.is_empty() {
            let (id, record) = Record::take_from(&mut part).ok_or(Fault::Other("a record arrived damaged".into()))?;
            journal_id = id;
            match record {
                Record::Row(lane, row) => rows.push((lane, row)),
                Record::State { key, value, .. } => self.state.set(key, Some(value.to_vec())),
            }
        }
        self.database.commit(&Changes {
            journal_id,
            rows: rows.iter().map(|(lane, row)| (*lane, row)).collect(),
            state: &self.state,
            floor: PerLane::default(),
            max_bytes: u64::MAX,
        })?;
        Ok(())
    }
}
