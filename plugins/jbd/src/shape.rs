//! Tells the registers apart by their data, since old boards do not name them and no checksum covers the name.

use packwatch_sdk::wire::Wire;

use crate::frame::{BASIC, CELLS, MODEL};

/// Where the probes begin in the basic information. Their count is the byte before.
pub(crate) const PROBES_OFFSET: usize = 23;

const REMAINING_OFFSET: usize = 4;
const TAIL_BYTES: usize = 9;
const HIGHEST_CELL_MV: u16 = 5000;

/// The register whose data this can be.
pub(crate) fn register_of(data: &[u8]) -> Option<u8> {
    if !data.is_empty() && data.iter().all(|byte| (b' '..=b'~').contains(byte)) {
        Some(MODEL)
    } else if after_probes(data).is_some_and(<[u8]>::is_empty) {
        Some(BASIC)
    } else if is_cells(data) {
        Some(CELLS)
    } else {
        tail(data).map(|_| BASIC)
    }
}

pub(crate) fn is_cells(data: &[u8]) -> bool {
    let (words, odd_byte) = data.as_chunks();
    !words.is_empty() && odd_byte.is_empty() && words.iter().all(|mv| u16::from_be_bytes(*mv) <= HIGHEST_CELL_MV)
}

/// JBD's tail of the basic information, which repeats the remaining charge. Clones put other values there.
pub(crate) fn tail(data: &[u8]) -> Option<&[u8]> {
    after_probes(data).filter(|tail| tail.len() >= TAIL_BYTES && tail.u16_be(5) == data.u16_be(REMAINING_OFFSET))
}

/// `None` if the data has no room for as many probes as it counts.
pub(crate) fn after_probes(data: &[u8]) -> Option<&[u8]> {
    let probe_count = data.u8_at(PROBES_OFFSET - 1)?;
    data.get(PROBES_OFFSET + 2 * usize::from(probe_count)..)
}
