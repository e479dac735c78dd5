//! What the database holds: three tables of `(id INTEGER PRIMARY KEY, record BLOB)`.
//!
//! A record says what it is and checks itself, so that it can be salvaged from a file whose tables are lost.
//!
//! ```text
//! record = CRC-32 of the rest (4 bytes), table (1), journal id (8), then
//!   in `events` (0) and `alarms` (1): first position (8), first sequence number (8), count (2), a batch,
//!                                     50 2A 4D 18 08 00 00 00, run id (8)
//!   in `state` (2):                   generation (8), length of the key (4), key, value
//! ```
//!
//! Integers are little-endian. The id of a row of events is the position after its last event. The run id is
//! in a skippable zstd frame, so releases that do not know it take it for part of the batch. Their own rows have none,
//! and count as one run with the journal's id.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// SQLite's `user_version`.
pub(crate) const FORMAT_VERSION: i32 = 1;
/// SQLite's `application_id`: "pkwj".
pub(crate) const APPLICATION_ID: i32 = 0x706b_776a;
pub(crate) const FILE: &str = "journal.db";
pub(crate) const LOG_FILE: &str = "journal.db-wal";
/// A sync writes whole pages, so small ones spare the SD card, and they pack rows of about a kilobyte more tightly.
pub(crate) const PAGE_BYTES: u64 = 1024;

const STATE_TABLE: u8 = 2;
const RUN_ID_TAG: [u8; 8] = [0x50, 0x2a, 0x4d, 0x18, 8, 0, 0, 0];
/// In a longer record, worse damage would too often pass for one flipped bit.
const MAX_MENDED_BYTES: usize = 8 << 10;
const CRC_POLYNOMIAL: u32 = 0xedb8_8320;

/// A series of events, numbered without gaps by their positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Lane {
    /// Every event.
    Events,
    /// A copy of each alarm, so that an undelivered notification does not keep the readings after it.
    Alarms,
}

impl Lane {
    pub(crate) const ALL: [Self; 2] = [Self::Events, Self::Alarms];

    pub(crate) fn table(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::Alarms => "alarms",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PerLane<T>([T; 2]);

impl<T> Index<Lane> for PerLane<T> {
    type Output = T;

    fn index(&self, lane: Lane) -> &T {
        &self.0[lane as usize]
    }
}

impl<T> IndexMut<Lane> for PerLane<T> {
    fn index_mut(&mut self, lane: Lane) -> &mut T {
        &mut self.0[lane as usize]
    }
}

/// A batch of events with consecutive positions and sequence numbers.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) run_id: u64,
    pub(crate) first: u64,
    pub(crate) sequence: u64,
    pub(crate) count: u16,
    pub(crate) batch: Arc<[u8]>,
}

impl Row {
    pub(crate) fn end(&self) -> u64 {
        self.first + u64::from(self.count)
    }
}

pub(crate) enum Record<'a> {
    Row(Lane, Row),
    /// Of two records with one key, that of the later generation counts.
    State {
        generation: u64,
        key: &'a str,
        value: &'a [u8],
    },
}

impl<'a> Record<'a> {
    pub(crate) fn to_bytes(&self, journal_id: u64) -> Vec<u8> {
        let id = journal_id.to_le_bytes();
        let rest = match self {
            Self::Row(lane, Row { run_id, first, sequence, count, batch }) => {
                let numbers = [&first.to_le_bytes()[..], &sequence.to_le_bytes(), &count.to_le_bytes()].concat();
                [&[*lane as u8][..], &id, &numbers, batch, &RUN_ID_TAG, &run_id.to_le_bytes()].concat()
            }
            Self::State { generation, key, value } => {
                let key_length = (key.len() as u32).to_le_bytes();
                [&[STATE_TABLE][..], &id, &generation.to_le_bytes(), &key_length, key.as_bytes(), value].concat()
            }
        };
        [&crc32fast::hash(&rest).to_le_bytes()[..], &rest].concat()
    }

    /// Adds it to a series of records, each after its length.
    pub(crate) fn append_to(&self, series: &mut Vec<u8>, journal_id: u64) {
        let record = self.to_bytes(journal_id);
        series.extend((record.len() as u32).to_le_bytes());
        series.extend(record);
    }

    /// Takes the first from such a series.
    pub(crate) fn take_from(series: &mut &'a [u8]) -> Option<(u64, Self)> {
        let length = u32::from_le_bytes(take(series)?);
        Self::from_bytes(series.split_off(..length as usize)?)
    }

    /// The journal's id and the record, unless it is damaged.
    pub(crate) fn from_bytes(mut bytes: &'a [u8]) -> Option<(u64, Self)> {
        let bytes = &mut bytes;
        if u32::from_le_bytes(take(bytes)?) != crc32fast::hash(bytes) {
            return None;
        }
        let [table] = take(bytes)?;
        let journal_id = u64::from_le_bytes(take(bytes)?);
        let record = if table == STATE_TABLE {
            let generation = u64::from_le_bytes(take(bytes)?);
            let key_length = u32::from_le_bytes(take(bytes)?) as usize;
            let (key, value) = bytes.split_at_checked(key_length)?;
            Self::State { generation, key: str::from_utf8(key).ok()?, value }
        } else {
            let row = Row {
                run_id: take_run_id(bytes).unwrap_or(journal_id),
                first: u64::from_le_bytes(take(bytes)?),
                sequence: u64::from_le_bytes(take(bytes)?),
                count: u16::from_le_bytes(take(bytes)?),
                batch: (*bytes).into(),
            };
            Self::Row(*Lane::ALL.get(usize::from(table))?, row)
        };
        Some((journal_id, record))
    }
}

/// The bytes of a record if its checksum is right, or becomes right with one bit flipped back.
pub(crate) fn mend_one_bit(mut bytes: Vec<u8>) -> Option<Vec<u8>> {
    let (stored, rest) = bytes.split_first_chunk_mut()?;
    let computed = crc32fast::hash(rest);
    let difference = u32::from_le_bytes(*stored) ^ computed;
    if difference.count_ones() <= 1 {
        *stored = computed.to_le_bytes();
        return Some(bytes);
    }
    if rest.len() > MAX_MENDED_BYTES {
        return None;
    }
    // What a flipped bit does to a CRC depends only on how far from the end it is.
    let mut effect = 1;
    for bit in (0..rest.len() * 8).rev() {
        effect = (effect >> 1) ^ ((effect & 1) * CRC_POLYNOMIAL);
        if effect == difference {
            rest[bit / 8] ^= 1 << (bit % 8);
            return Some(bytes);
        }
    }
    None
}

/// Takes it from the end.
fn take_run_id(bytes: &mut &[u8]) -> Option<u64> {
    let (tagged, run_id) = bytes.split_last_chunk()?;
    *bytes = tagged.strip_suffix(&RUN_ID_TAG)?;
    Some(u64::from_le_bytes(*run_id))
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
