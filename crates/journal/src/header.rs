//! Checks the database's header before SQLite sees it.
//!
//! The header has no checksum, and SQLite believes it: one flipped bit makes the file read-only for good, and an empty
//! file makes it delete the log. The offsets are those of <https://www.sqlite.org/fileformat2.html>.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::Fault;
use crate::record::{APPLICATION_ID, FILE, FORMAT_VERSION, LOG_FILE, PAGE_BYTES};

const HEADER_BYTES: usize = 100;
const MAGIC: &[u8] = b"SQLite format 3\0";
/// No bytes reserved on a page, and the three payload fractions, which are fixed.
const PAGE_LAYOUT: [u8; 4] = [0, 64, 32, 32];

const CHANGE_COUNTER: usize = 24;
const USER_VERSION: usize = 60;
const APPLICATION: usize = 68;
const CHANGE_COUNTER_COPY: usize = 92;
/// The schema format, the cache size, the last table's root page, UTF-8, and incremental vacuum.
const FIXED_WORDS: [(usize, i32); 5] = [(44, 4), (48, 0), (52, 5), (56, 1), (64, 1)];

/// Whether `folder` holds a journal, or what is left of one.
pub(crate) fn has_journal(folder: &Path) -> bool {
    folder.join(FILE).exists() || folder.join(LOG_FILE).metadata().is_ok_and(|log| log.len() > 0)
}

/// Refuses a journal whose header is missing, damaged or of a later version.
pub(crate) fn check(folder: &Path) -> Result<(), Fault> {
    let mut header = [0; HEADER_BYTES];
    match File::open(folder.join(FILE)).and_then(|mut file| file.read_exact(&mut header)) {
        Ok(()) => check_fields(&header),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Fault::Damaged(format!("{FILE} is empty"))),
        Err(error) if error.kind() == io::ErrorKind::NotFound && has_journal(folder) => {
            Err(Fault::Damaged(format!("{FILE} is missing beside its log")))
        }
        Err(error) => Err(error.into()),
    }
}

/// No later format takes a number that one flipped bit makes of ours, or one that is absurdly high.
pub(crate) fn is_later_version(version: i32) -> bool {
    (FORMAT_VERSION..=i32::from(u16::MAX)).contains(&version) && (version ^ FORMAT_VERSION).count_ones() > 1
}

fn check_fields(header: &[u8; HEADER_BYTES]) -> Result<(), Fault> {
    let word = |offset: usize| i32::from_be_bytes(header.as_chunks().0[offset / 4]);
    if word(APPLICATION) == APPLICATION_ID && is_later_version(word(USER_VERSION)) {
        return Err(Fault::Newer(word(USER_VERSION)));
    }
    let is_sqlite = header.starts_with(MAGIC)
        && header[16..18] == (PAGE_BYTES as u16).to_be_bytes()
        // The versions for writing and reading: 2 with a log, and 1 in a copy that SQLite made.
        && matches!(header[18..20], [1, 1] | [2, 2])
        && header[20..24] == PAGE_LAYOUT
        && header[72..92] == [0; 20]
        && word(CHANGE_COUNTER) == word(CHANGE_COUNTER_COPY);
    let is_journal = word(APPLICATION) == APPLICATION_ID
        && word(USER_VERSION) == FORMAT_VERSION
        && FIXED_WORDS.iter().all(|(offset, value)| word(*offset) == *value);
    // Earlier releases made the tables in the log, where they stay until its first checkpoint.
    let is_blank = word(APPLICATION) == 0 && word(USER_VERSION) == 0;
    if is_sqlite && (is_journal || is_blank) { Ok(()) } else { Err(Fault::Damaged("its header is garbled".into())) }
}
