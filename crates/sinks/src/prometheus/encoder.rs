//! Feeds the crate's `TextEncoder` family by family, in batches, so that memory does not grow with the text.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::slice;

use prometheus::TextEncoder;

use crate::prometheus::family::{Batch, Family};
use crate::prometheus::subject::Subject;

/// A batch ends with the subject that takes it to this many series, which are few enough for the processor's cache.
const BATCH_SERIES: usize = 256;

/// The text of some families over some subjects, which is made as it is read.
pub(super) struct Encoder<T> {
    /// Those that are still to come, by name. The first may be partly done.
    families: VecDeque<Family<T>>,
    subjects: Vec<Subject<T>>,
    /// How many subjects are done for the first family.
    done_subjects: usize,
    /// Whether the first family's `# HELP` and `# TYPE` lines are out.
    has_heading: bool,
    batch: Batch,
    text: String,
    read_bytes: usize,
}

impl<T> Encoder<T> {
    pub(super) fn new(mut families: Vec<Family<T>>, subjects: Vec<Subject<T>>) -> Self {
        families.sort_by(|left, right| left.name.cmp(&right.name));
        Self {
            families: families.into(),
            subjects,
            done_subjects: 0,
            has_heading: false,
            batch: Batch::default(),
            text: String::new(),
            read_bytes: 0,
        }
    }

    /// Replaces the text with that of the next batch, which may be empty.
    fn advance(&mut self) -> prometheus::Result<()> {
        self.text.clear();
        self.read_bytes = 0;
        self.fill_batch();
        if self.batch.len() > 0 {
            TextEncoder::new().encode_utf8(slice::from_ref(self.batch.finish()), &mut self.text)?;
            // The crate starts each batch with the heading, which a family may have only once.
            if self.has_heading {
                let heading = self.text.split_inclusive('\n').take_while(|line| line.starts_with('#'));
                self.read_bytes = heading.map(str::len).sum();
            }
            self.has_heading = true;
        }
        if self.done_subjects == self.subjects.len() {
            self.families.pop_front();
            self.done_subjects = 0;
            self.has_heading = false;
        }
        Ok(())
    }

    fn fill_batch(&mut self) {
        let Some(family) = self.families.front() else { return };
        self.batch.restart(family);
        while self.batch.len() < BATCH_SERIES
            && let Some(subject) = self.subjects.get(self.done_subjects)
        {
            (family.collect)(&subject.state, &mut self.batch.series(&subject.labels));
            self.done_subjects += 1;
        }
    }
}

impl<T> Read for Encoder<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.read_bytes == self.text.len() && !self.families.is_empty() {
            self.advance().map_err(io::Error::other)?;
        }
        let mut unread = &self.text.as_bytes()[self.read_bytes..];
        let count = unread.read(buffer)?;
        self.read_bytes += count;
        Ok(count)
    }
}
