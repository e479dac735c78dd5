//! Cuts a reply for several packs into their records.

use std::ops::RangeInclusive;

use crate::fields::Cursor;

/// How long a record is. It has a head that carries its own counts, and a tail whose length only the firmware knows.
pub(crate) struct RecordShape {
    /// Moves past a head, if there is one.
    pub(crate) skip_head: fn(&mut Cursor) -> Option<()>,
    pub(crate) tail_bytes: RangeInclusive<usize>,
}

impl RecordShape {
    /// The records in `info`, if it holds as many as its second byte says, and more than one. In a reply for one pack
    /// that byte is the address, but there is no room for a second record.
    pub(crate) fn cut<'a>(&self, info: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        let [_flags, count @ 2..=u8::MAX, body @ ..] = info else { return None };
        let count = usize::from(*count);
        let cuts = self.tail_bytes.clone().filter_map(|tail_bytes| self.cut_with_tail(body, count, tail_bytes));
        let fullest = cuts.max_by_key(|records| records.iter().map(|record| record.len()).sum::<usize>());
        fullest.or_else(|| self.cut_evenly(body, count))
    }

    fn cut_with_tail<'a>(&self, mut body: &'a [u8], count: usize, tail_bytes: usize) -> Option<Vec<&'a [u8]>> {
        let mut records = Vec::new();
        for _ in 0..count {
            let length = self.head_bytes(body)? + tail_bytes;
            records.push(body.split_off(..length)?);
        }
        Some(records)
    }

    /// A record that makes no sense then costs only its own pack.
    fn cut_evenly<'a>(&self, body: &'a [u8], count: usize) -> Option<Vec<&'a [u8]>> {
        let length = body.len() / count;
        let tail_bytes = length.checked_sub(self.head_bytes(body)?)?;
        let is_even = body.len().is_multiple_of(count) && self.tail_bytes.contains(&tail_bytes);
        is_even.then(|| body.chunks(length).collect())
    }

    fn head_bytes(&self, bytes: &[u8]) -> Option<usize> {
        let mut cursor = Cursor::new(bytes);
        (self.skip_head)(&mut cursor)?;
        Some(bytes.len() - cursor.rest().len())
    }
}

/// The head of a record in a reply to `44`.
pub(crate) fn skip_codes(cursor: &mut Cursor) -> Option<()> {
    cursor.codes().map(drop)
}
