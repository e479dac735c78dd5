//! Reads SQLite's write-ahead log (<https://www.sqlite.org/fileformat2.html#walformat>).
//!
//! SQLite takes the first frame with a wrong checksum for the end of the log. That is right for a write that a power
//! cut tore, and after damage it discards synced transactions without a word. So every frame is judged by itself here.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::record::{LOG_FILE, PAGE_BYTES};

pub(crate) const PAGE: usize = PAGE_BYTES as usize;
const HEADER_BYTES: usize = 32;
const FRAME_HEADER_BYTES: usize = 24;
const FRAME_BYTES: usize = FRAME_HEADER_BYTES + PAGE;

/// The same for all frames since the log last started over. Those of earlier rounds lie behind them.
type Salt = u64;
type Checksum = [u32; 2];

pub(crate) struct Log {
    file: File,
    pub(crate) frames: Vec<Frame>,
    /// It has a fault that no torn write explains.
    pub(crate) is_garbled: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Frame {
    /// The number of the page that it holds.
    pub(crate) page: u32,
    /// The size of the database if the frame ends a transaction, and otherwise 0.
    pub(crate) database_pages: u32,
    pub(crate) is_of_this_round: bool,
    has_right_checksum: bool,
    offset: u64,
}

impl Log {
    /// `None` if there is none.
    pub(crate) fn open(folder: &Path) -> Option<Self> {
        let file = File::open(folder.join(LOG_FILE)).ok()?;
        let frame_count = file.metadata().ok()?.len().checked_sub(HEADER_BYTES as u64)? / FRAME_BYTES as u64;
        let header: [u8; HEADER_BYTES] = read_at(&file, 0).unwrap_or_default();
        let order = ByteOrder::of(&header);
        let has_right_header = order.is_some();
        let order = order.unwrap_or(ByteOrder::NATIVE);
        let mut salt = has_right_header.then(|| salt_at(&header, 16));
        // A header is written within one sector, so it is never torn. It can be missing, though.
        let mut is_garbled = !has_right_header && header != [0; HEADER_BYTES] && frame_count > 0;

        let mut frames: Vec<Frame> = Vec::new();
        let mut seed = checksum_at(&header, 24);
        let mut is_unbroken = true;
        for offset in (0..frame_count).map(|index| HEADER_BYTES as u64 + index * FRAME_BYTES as u64) {
            let bytes = FrameBytes(read_at(&file, offset).unwrap_or([0; FRAME_BYTES]));
            let has_right_checksum = bytes.has_right_checksum(seed, order);
            if has_right_checksum {
                salt.get_or_insert(bytes.salt());
            }
            let is_of_this_round = salt == Some(bytes.salt());
            let frame = Frame {
                page: bytes.page(),
                database_pages: bytes.database_pages(),
                is_of_this_round,
                has_right_checksum,
                offset,
            };
            if is_unbroken && !frame.is_intact() {
                is_unbroken = false;
                let next_salt = read_at(&file, offset + FRAME_BYTES as u64).map(|next| FrameBytes(next).salt());
                // The last frame of an unfinished transaction may be a new header before an old, similar page.
                is_garbled |= salt
                    .and_then(|salt| bytes.with_one_bit_mended(seed, salt, order))
                    .is_some_and(|mended| mended.database_pages() != 0 || next_salt == salt);
            }
            frames.push(frame);
            seed = checksum_at(&bytes.0, 16);
        }
        Some(Self { file, frames, is_garbled })
    }

    /// The frames that SQLite accepts, and those that it ignores.
    pub(crate) fn accepted_and_ignored(&self) -> (&[Frame], &[Frame]) {
        let unbroken = self.frames.iter().take_while(|frame| frame.is_intact()).count();
        let last_commit = self.frames[..unbroken].iter().rposition(Frame::is_commit);
        self.frames.split_at(last_commit.map_or(0, |index| index + 1))
    }

    pub(crate) fn content(&self, frame: &Frame) -> Option<[u8; PAGE]> {
        read_at(&self.file, frame.offset + FRAME_HEADER_BYTES as u64)
    }
}

impl Frame {
    pub(crate) fn is_intact(&self) -> bool {
        self.is_of_this_round && self.has_right_checksum
    }

    pub(crate) fn is_commit(&self) -> bool {
        self.database_pages != 0
    }
}

/// `None` past the end, and for a sector that cannot be read.
pub(crate) fn read_at<const N: usize>(file: &File, offset: u64) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
}

#[derive(Clone)]
struct FrameBytes([u8; FRAME_BYTES]);

impl FrameBytes {
    fn page(&self) -> u32 {
        word_at(&self.0, 0)
    }

    fn database_pages(&self) -> u32 {
        word_at(&self.0, 4)
    }

    fn salt(&self) -> Salt {
        salt_at(&self.0, 8)
    }

    /// `seed` is the checksum in the frame before.
    fn has_right_checksum(&self, seed: Checksum, order: ByteOrder) -> bool {
        let of_header = order.checksum(seed, &self.0[..8]);
        self.page() != 0 && order.checksum(of_header, &self.0[FRAME_HEADER_BYTES..]) == checksum_at(&self.0, 16)
    }

    /// The intact frame from which this differs by one bit, if there is one. A torn write differs by whole sectors.
    fn with_one_bit_mended(&self, seed: Checksum, salt: Salt, order: ByteOrder) -> Option<Self> {
        let mut mended = self.clone();
        for bit in 0..FRAME_BYTES * 8 {
            mended.0[bit / 8] ^= 1 << (bit % 8);
            if mended.salt() == salt && mended.has_right_checksum(seed, order) {
                return Some(mended);
            }
            mended.0[bit / 8] = self.0[bit / 8];
        }
        None
    }
}

/// That of the machine which began the log, in which the checksums are computed.
#[derive(Clone, Copy)]
enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    const NATIVE: Self = if cfg!(target_endian = "big") { Self::Big } else { Self::Little };

    /// `None` unless the header is intact.
    fn of(header: &[u8; HEADER_BYTES]) -> Option<Self> {
        let order = match word_at(header, 0) {
            0x377f_0682 => Self::Little,
            0x377f_0683 => Self::Big,
            _ => return None,
        };
        (order.checksum([0, 0], &header[..24]) == checksum_at(header, 24)).then_some(order)
    }

    fn checksum(self, [mut first, mut second]: Checksum, bytes: &[u8]) -> Checksum {
        let read = match self {
            Self::Little => u32::from_le_bytes,
            Self::Big => u32::from_be_bytes,
        };
        for [even, odd] in bytes.as_chunks().0.as_chunks().0 {
            first = first.wrapping_add(read(*even)).wrapping_add(second);
            second = second.wrapping_add(read(*odd)).wrapping_add(first);
        }
        [first, second]
    }
}

fn word_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_be_bytes(bytes.as_chunks().0[offset / 4])
}

fn checksum_at(bytes: &[u8], offset: usize) -> Checksum {
    [word_at(bytes, offset), word_at(bytes, offset + 4)]
}

fn salt_at(bytes: &[u8], offset: usize) -> Salt {
    u64::from_be_bytes(bytes.as_chunks().0[offset / 8])
}
