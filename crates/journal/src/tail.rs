//! The end of the journal that a destination does not have yet, for whoever wants to look at it.
//!
//! Looking moves no cursor and causes no sync. The tail comes in small parts, which can be sent to another process.
//! Each is a series of records: the clock's corrections, and then rows.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::bookmark::Bookmark;
use crate::codec::{DecodeError, Run, Unpacker};
use crate::corrections::Corrections;
use crate::database::Database;
use crate::disk::FOLDER;
use crate::error::{Fault, JournalError};
use crate::header::has_journal;
use crate::log::read_at;
use crate::record::{FILE, LOG_FILE, Lane, Record, Row};
use crate::state::CORRECTIONS;

/// Keeps one read from holding up a sync.
const PART_BYTES: usize = 128 << 10;

/// Shows a function the saved rows from a position on, for as long as it returns true.
pub(crate) type ReadRows<'a> = dyn FnMut(u64, &mut dyn FnMut(Row) -> bool) -> Result<(), JournalError> + 'a;

/// How far the reading of a tail has got.
#[derive(Default)]
pub(crate) struct TailPosition {
    journal_id: u64,
    bookmarks: Vec<Bookmark>,
    /// `None` before the first part.
    next: Option<u64>,
    pub(crate) is_at_end: bool,
}

impl TailPosition {
    /// The tail is what none of `bookmarks` has passed. Those of other journals do not count.
    pub(crate) fn new(journal_id: u64, bookmarks: Vec<Bookmark>) -> Self {
        let bookmarks = bookmarks.into_iter().map(|saved| Bookmark::resume(journal_id, Some(saved))).collect();
        Self { journal_id, bookmarks, next: None, is_at_end: false }
    }

    /// The next part of the rows at the `saved` positions.
    pub(crate) fn next_part(
        &mut self,
        saved: Range<u64>,
        corrections: Option<&[u8]>,
        read: &mut ReadRows,
    ) -> Result<Vec<u8>, JournalError> {
        let start = match self.next {
            Some(position) => position,
            None => self.find_start(saved.clone(), read)?,
        };
        self.next = Some(start);
        let mut part = Vec::new();
        if let Some(value) = corrections {
            Record::State { generation: 0, key: CORRECTIONS, value }.append_to(&mut part, self.journal_id);
        }
        let limit = part.len() + PART_BYTES;
        if start < saved.end {
            read(start, &mut |row| {
                self.add(row, &mut part);
                part.len() < limit
            })?;
        }
        self.is_at_end = part.len() < limit;
        Ok(part)
    }

    /// Adds `row` to `part`, unless it has been given out.
    pub(crate) fn add(&mut self, row: Row, part: &mut Vec<u8>) {
        if self.next < Some(row.end()) {
            self.next = Some(row.end());
            Record::Row(Lane::Events, row).append_to(part, self.journal_id);
        }
    }

    /// Bisects, since a slower sink may keep weeks of rows before the tail. A destination gets rows in their order.
    fn find_start(&self, mut candidates: Range<u64>, read: &mut ReadRows) -> Result<u64, JournalError> {
        while !candidates.is_empty() {
            let middle = candidates.start.midpoint(candidates.end);
            let mut found = None;
            read(middle, &mut |row| {
                found = Some(row);
                false
            })?;
            match found.filter(|row| self.bookmarks.iter().any(|bookmark| bookmark.has_passed(row))) {
                Some(row) => candidates.start = row.end(),
                None => candidates.end = middle,
            }
        }
        Ok(candidates.start)
    }
}

/// Reads a tail from the files of a journal that this process does not have open.
///
/// It changes no file and takes no lock, so a collector can start meanwhile.
pub struct StoredTail {
    data_dir: PathBuf,
    database: Database,
    stamp: Stamp,
    saved: Range<u64>,
    corrections: Option<Vec<u8>>,
    position: TailPosition,
}

impl StoredTail {
    /// Whether `data_dir` has a journal.
    pub fn exists(data_dir: &Path) -> bool {
        has_journal(&data_dir.join(FOLDER))
    }

    /// Begins with the first event that none of `bookmarks` has passed.
    pub fn open(data_dir: &Path, bookmarks: Vec<Bookmark>) -> Result<Self, JournalError> {
        let folder = data_dir.join(FOLDER);
        let stamp = Stamp::of(&folder);
        let database = Database::open_to_read(&folder).map_err(|fault| fault.at(data_dir))?;
        let snapshot = database.snapshot().map_err(|fault| fault.at(data_dir))?;
        let position = TailPosition::new(snapshot.id.unwrap_or_default(), bookmarks);
        let (head, state) = snapshot.into_parts();
        let saved = head.floor[Lane::Events]..head.end[Lane::Events];
        let corrections = state.get(CORRECTIONS).map(<[u8]>::to_vec);
        Ok(Self { data_dir: data_dir.to_owned(), database, stamp, saved, corrections, position })
    }

    /// The next part, or `None` after the last. It fails if a collector has overwritten what was being read.
    pub fn next_part(&mut self) -> Result<Option<Vec<u8>>, JournalError> {
        if self.position.is_at_end {
            return Ok(None);
        }
        let part = self.position.next_part(self.saved.clone(), self.corrections.as_deref(), &mut |position, visit| {
            self.database.read(Lane::Events, position, visit).map_err(|fault| fault.at(&self.data_dir))
        });
        if Stamp::of(&self.data_dir.join(FOLDER)) != self.stamp {
            return Err(Fault::InUse.at(&self.data_dir));
        }
        part.map(Some)
    }
}

/// It stays the same while a collector only adds to the log, which leaves earlier pages as they are.
#[derive(PartialEq)]
struct Stamp {
    modified: Option<SystemTime>,
    log_header: Option<[u8; 32]>,
}

impl Stamp {
    fn of(folder: &Path) -> Self {
        Self {
            modified: fs::metadata(folder.join(FILE)).and_then(|file| file.modified()).ok(),
            log_header: File::open(folder.join(LOG_FILE)).ok().and_then(|log| read_at(&log, 0)),
        }
    }
}

/// Unpacks the parts of a tail.
#[derive(Default)]
pub struct TailDecoder(Unpacker);

impl TailDecoder {
    /// Shows `visit` the events of `part`, with the times that the destination will get.
    pub fn decode(
        &mut self,
        mut part: &[u8],
        mut visit: impl FnMut(&Run) -> Result<(), DecodeError>,
    ) -> Result<(), DecodeError> {
        let mut corrections = Corrections::default();
        while !part.is_empty() {
            match Record::take_from(&mut part).ok_or(DecodeError::Malformed)? {
                (_, Record::State { value, .. }) => corrections = serde_json::from_slice(value).unwrap_or_default(),
                (_, Record::Row(_, row)) => {
                    let mut unpacked = self.0.unpack(&row.batch)?;
                    unpacked.shift(|era| corrections.whole_shift_ms(era));
                    for run in unpacked.into_runs() {
                        visit(&run)?;
                    }
                }
            }
        }
        Ok(())
    }
}
