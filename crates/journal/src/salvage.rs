//! Finds the records in a damaged database.
//!
//! SQLite gives up at a damaged header or inner page, and everything below it would be lost. So this reads every page
//! that looks like a leaf of a table (<https://www.sqlite.org/fileformat2.html>), and leaves it to each record's
//! checksum to tell a find from garbage. Records come in no order, some come twice, and some that were deleted come too.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use crate::log::{Frame, Log, PAGE, read_at};
use crate::record::{FILE, PAGE_BYTES, Record, mend_one_bit};

const TABLE_LEAF: u8 = 0x0d;
const LEAF_HEADER_BYTES: usize = 8;
/// Above any record, and low enough that a garbled length costs little.
const MAX_PAYLOAD_BYTES: usize = 32 << 20;

type Page = [u8; PAGE];

/// Shows `found` every record in the database in `folder`, with the id of its journal.
pub(crate) fn records<E: From<io::Error>>(
    folder: &Path,
    mut found: impl FnMut(u64, Record) -> Result<(), E>,
) -> Result<(), E> {
    let log = Log::open(folder);
    let pages = Pages::open(folder, log.as_ref())?;
    // A row never changes, so an earlier version of a page can stand in for a lost one. A deleted state must not return.
    for page in pages.superseded.iter().filter_map(|frame| pages.log?.content(frame)) {
        for blob in cells(&page).filter_map(|cell| pages.best_blob(cell)) {
            if let Some((journal_id, row @ Record::Row(..))) = Record::from_bytes(&blob) {
                found(journal_id, row)?;
            }
        }
    }
    let only_logged = pages.committed.keys().copied().filter(|number| *number > pages.in_database);
    let committed = (1..=pages.in_database).chain(only_logged).filter_map(|number| pages.committed_page(number));
    let doubtful = pages.doubtful.iter().filter_map(|frame| pages.log?.content(frame));
    for page in doubtful.chain(committed) {
        for blob in cells(&page).filter_map(|cell| pages.best_blob(cell)) {
            if let Some((journal_id, record)) = Record::from_bytes(&blob) {
                found(journal_id, record)?;
            }
        }
    }
    Ok(())
}

/// The latest generation of any state of a journal in the frames of its log that SQLite ignores.
pub(crate) fn latest_ignored_generation(log: &Log, journal_id: Option<u64>) -> Option<u64> {
    let (_, ignored) = log.accepted_and_ignored();
    let mut latest = None;
    for page in ignored.iter().filter_map(|frame| log.content(frame)) {
        // Each transaction saves the head, which is too short to spill into another page.
        for blob in cells(&page).filter_map(|cell| blob(cell, |_| None)) {
            if let Some((id, Record::State { generation, .. })) = Record::from_bytes(&blob)
                && journal_id.is_none_or(|journal_id| journal_id == id)
            {
                latest = latest.max(Some(generation));
            }
        }
    }
    latest
}

struct Pages<'a> {
    database: Option<File>,
    in_database: u32,
    log: Option<&'a Log>,
    /// The last intact and committed version of each page in the log.
    committed: BTreeMap<u32, Frame>,
    /// The versions before those.
    superseded: Vec<Frame>,
    /// The frames that are damaged, or whose commit may be.
    doubtful: Vec<Frame>,
}

impl<'a> Pages<'a> {
    fn open(folder: &Path, log: Option<&'a Log>) -> io::Result<Self> {
        let database = match File::open(folder.join(FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            file => Some(file?),
        };
        let database_bytes = database.as_ref().map(File::metadata).transpose()?.map_or(0, |metadata| metadata.len());

        let frames = log.map_or(&[][..], |log| &log.frames);
        // One more frame may belong to this round, with damage to its salt.
        let round_end = frames.iter().rposition(|frame| frame.is_of_this_round).map_or(0, |last| last + 2);
        let last_commit = frames.iter().rposition(|frame| frame.is_intact() && frame.is_commit());
        let mut committed = BTreeMap::new();
        let mut superseded = Vec::new();
        let mut doubtful = Vec::new();
        for (index, frame) in frames.iter().enumerate().take(round_end) {
            if frame.is_intact() && Some(index) <= last_commit {
                superseded.extend(committed.insert(frame.page, *frame));
            } else {
                doubtful.push(*frame);
            }
        }
        Ok(Self { database, in_database: (database_bytes / PAGE_BYTES) as u32, log, committed, superseded, doubtful })
    }

    fn committed_page(&self, number: u32) -> Option<Page> {
        match self.committed.get(&number) {
            Some(frame) => self.log?.content(frame),
            None => read_at(self.database.as_ref()?, u64::from(number.checked_sub(1)?) * PAGE_BYTES),
        }
    }

    fn doubtful_page(&self, number: u32) -> Option<Page> {
        match self.doubtful.iter().rfind(|frame| frame.page == number) {
            Some(frame) => self.log?.content(frame),
            None => self.committed_page(number),
        }
    }

    /// The record in a cell, from whichever version of its pages gives the right checksum.
    fn best_blob(&self, cell: &[u8]) -> Option<Vec<u8>> {
        let committed = blob(cell, |number| self.committed_page(number)).and_then(mend_one_bit);
        committed.or_else(|| blob(cell, |number| self.doubtful_page(number)).and_then(mend_one_bit))
    }
}

/// The cells of a page, each with all that follows it; none unless it is a leaf.
fn cells(page: &Page) -> impl Iterator<Item = &[u8]> {
    let count = if page[0] == TABLE_LEAF { u16::from_be_bytes([page[3], page[4]]) } else { 0 };
    let offsets = page[LEAF_HEADER_BYTES..].as_chunks().0.iter().take(count.into());
    offsets.filter_map(|offset| page.get(usize::from(u16::from_be_bytes(*offset))..))
}

/// A payload starts with the length of its header, and after that holds only the blob.
fn blob(cell: &[u8], page: impl Fn(u32) -> Option<Page>) -> Option<Vec<u8>> {
    let payload = payload(cell, page)?;
    Some(payload.get(usize::from(*payload.first()?)..)?.to_vec())
}

/// The payload of a cell, with the part of it that spilled into a chain of overflow pages.
fn payload(mut cell: &[u8], page: impl Fn(u32) -> Option<Page>) -> Option<Vec<u8>> {
    const MAX_LOCAL: usize = PAGE - 35;
    const MIN_LOCAL: usize = (PAGE - 12) * 32 / 255 - 23;

    let length = usize::try_from(varint(&mut cell)?).ok().filter(|length| *length <= MAX_PAYLOAD_BYTES)?;
    let _row_id = varint(&mut cell)?;
    if length <= MAX_LOCAL {
        return Some(cell.get(..length)?.to_vec());
    }
    let local = Some(MIN_LOCAL + (length - MIN_LOCAL) % (PAGE - 4)).filter(|local| *local <= MAX_LOCAL);
    let (local, rest) = cell.split_at_checked(local.unwrap_or(MIN_LOCAL))?;
    let mut payload = local.to_vec();
    let mut next = *rest.first_chunk()?;
    while payload.len() < length {
        let overflow = page(u32::from_be_bytes(next))?;
        let (link, content) = overflow.split_first_chunk()?;
        payload.extend_from_slice(content);
        next = *link;
    }
    payload.truncate(length);
    Some(payload)
}

/// SQLite's big-endian kind. Ours never need its ninth byte.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(8).position(|byte| *byte < 0x80)? + 1;
    Some(bytes.split_off(..length)?.iter().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}
