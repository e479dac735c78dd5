//! Finds the records in a damaged database.
//!
//! SQLite gives up at a damaged header or inner page, and everything below it would be lost. So this reads every page
//! that looks like a leaf of a table (<https://www.sqlite.org/fileformat2.html>), and leaves it to each record's
//! checksum to tell a find from garbage. Records come in no order, and some that were deleted come too.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::database::{FILE, LOG_FILE, PAGE_BYTES};
use crate::record::Record;

const PAGE: usize = PAGE_BYTES as usize;
const TABLE_LEAF: u8 = 0x0d;
const LEAF_HEADER_BYTES: usize = 8;
const LOG_HEADER_BYTES: u64 = 32;
const FRAME_HEADER_BYTES: u64 = 24;
/// Above any record, and low enough that a garbled length costs little.
const MAX_PAYLOAD_BYTES: usize = 32 << 20;

/// Shows `found` every record in the database in `folder`, with the id of its journal.
pub(crate) fn records<E: From<io::Error>>(
    folder: &Path,
    mut found: impl FnMut(u64, Record) -> Result<(), E>,
) -> Result<(), E> {
    let pages = Pages::open(folder)?;
    for leaf in (1..=pages.count).filter_map(|number| pages.get(number)).filter(|page| page[0] == TABLE_LEAF) {
        let cell_count = usize::from(u16::from_be_bytes([leaf[3], leaf[4]]));
        for offset in leaf[LEAF_HEADER_BYTES..].as_chunks().0.iter().take(cell_count) {
            let payload = leaf.get(usize::from(u16::from_be_bytes(*offset))..).and_then(|cell| pages.payload(cell));
            // The payload starts with the length of its header, and after that holds only the blob.
            let blob = payload.as_ref().and_then(|payload| payload.get(usize::from(*payload.first()?)..));
            if let Some((journal_id, record)) = blob.and_then(Record::from_bytes) {
                found(journal_id, record)?;
            }
        }
    }
    Ok(())
}

struct Pages {
    database: File,
    log: Option<File>,
    /// Where the log holds the last committed version of a page.
    logged: HashMap<u32, u64>,
    count: u32,
}

impl Pages {
    fn open(folder: &Path) -> io::Result<Self> {
        let database = File::open(folder.join(FILE))?;
        let log = File::open(folder.join(LOG_FILE)).ok();
        let logged = log.as_ref().map(committed_frames).unwrap_or_default();
        let in_database = (database.metadata()?.len() / PAGE_BYTES) as u32;
        // The log can only have added as many pages as it holds, whatever a garbled frame says.
        Ok(Self { database, log, count: in_database.saturating_add(logged.len() as u32), logged })
    }

    fn get(&self, number: u32) -> Option<[u8; PAGE]> {
        match self.log.as_ref().zip(self.logged.get(&number)) {
            Some((log, offset)) => read_at(log, *offset),
            None => read_at(&self.database, u64::from(number.checked_sub(1)?) * PAGE_BYTES),
        }
    }

    /// The payload of a cell, with the part of it that spilled into a chain of overflow pages.
    fn payload(&self, mut cell: &[u8]) -> Option<Vec<u8>> {
        let length = usize::try_from(varint(&mut cell)?).ok().filter(|length| *length <= MAX_PAYLOAD_BYTES)?;
        let _row_id = varint(&mut cell)?;
        let max_local = PAGE - 35;
        let min_local = (PAGE - 12) * 32 / 255 - 23;
        if length <= max_local {
            return Some(cell.get(..length)?.to_vec());
        }
        let local = Some(min_local + (length - min_local) % (PAGE - 4)).filter(|local| *local <= max_local);
        let (local, rest) = cell.split_at_checked(local.unwrap_or(min_local))?;
        let mut payload = local.to_vec();
        let mut next = *rest.first_chunk()?;
        while payload.len() < length {
            let page = self.get(u32::from_be_bytes(next))?;
            let (link, content) = page.split_first_chunk()?;
            payload.extend_from_slice(content);
            next = *link;
        }
        payload.truncate(length);
        Some(payload)
    }
}

/// The frames of the log's present round, which share the salt of its first, up to the last commit.
fn committed_frames(log: &File) -> HashMap<u32, u64> {
    let mut committed = HashMap::new();
    let mut pending = Vec::new();
    let mut first_salt = None;
    for offset in (LOG_HEADER_BYTES..).step_by(FRAME_HEADER_BYTES as usize + PAGE) {
        let Some(header) = read_at::<16>(log, offset) else { break };
        let [page, pages_after_commit, salt @ ..] = [0, 1, 2, 3].map(|at| u32::from_be_bytes(header.as_chunks().0[at]));
        if *first_salt.get_or_insert(salt) == salt {
            pending.push((page, offset + FRAME_HEADER_BYTES));
            if pages_after_commit != 0 {
                committed.extend(pending.drain(..));
            }
        }
    }
    committed
}

/// `None` past the end, and for a sector that cannot be read.
fn read_at<const N: usize>(file: &File, offset: u64) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
}

/// SQLite's big-endian kind. Ours never need its ninth byte.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(8).position(|byte| *byte < 0x80)? + 1;
    Some(bytes.split_off(..length)?.iter().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}
