//! Sorts changes by pack and time in bounded memory: sorted runs go to a temporary file, and are merged from there.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;

use super::text::source::FilePart;

/// About 12 MiB.
const RUN_CHANGES: usize = 1 << 19;
const CHANGE_BYTES: usize = 20;

/// One sensor's new value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Change {
    pub pack: u16,
    pub time_ms: i64,
    pub sensor: u16,
    pub value: f64,
}

impl Change {
    fn key(&self) -> (u16, i64) {
        (self.pack, self.time_ms)
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.pack.to_le_bytes())?;
        out.write_all(&self.time_ms.to_le_bytes())?;
        out.write_all(&self.sensor.to_le_bytes())?;
        out.write_all(&self.value.to_le_bytes())
    }

    fn read(input: &mut impl Read) -> io::Result<Self> {
        Ok(Self {
            pack: u16::from_le_bytes(take(input)?),
            time_ms: i64::from_le_bytes(take(input)?),
            sensor: u16::from_le_bytes(take(input)?),
            value: f64::from_le_bytes(take(input)?),
        })
    }
}

fn take<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

pub(super) struct Spill {
    file: File,
    /// The bytes of each run.
    runs: Vec<Range<u64>>,
    waiting: Vec<Change>,
    run_changes: usize,
}

impl Spill {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, runs: Vec::new(), waiting: Vec::new(), run_changes: RUN_CHANGES })
    }

    pub(super) fn push(&mut self, change: Change) -> io::Result<()> {
        self.waiting.push(change);
        if self.waiting.len() >= self.run_changes { self.end_run() } else { Ok(()) }
    }

    /// All changes so far. Those of the same pack and time keep their order.
    pub(super) fn sorted(&mut self) -> io::Result<Sorted<'_>> {
        self.end_run()?;
        let run = |bytes: &Range<u64>| Run {
            left: (bytes.end - bytes.start) / CHANGE_BYTES as u64,
            input: BufReader::new(FilePart::new(&self.file, bytes.clone())),
            next: None,
        };
        let mut sorted = Sorted { runs: self.runs.iter().map(run).collect(), order: BinaryHeap::new() };
        for index in 0..sorted.runs.len() {
            sorted.advance(index)?;
        }
        Ok(sorted)
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.waiting.sort_by_key(Change::key);
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + (self.waiting.len() * CHANGE_BYTES) as u64);
        let mut out = BufWriter::new(&self.file);
        for change in self.waiting.drain(..) {
            change.write(&mut out)?;
        }
        out.flush()
    }
}

pub(super) struct Sorted<'a> {
    runs: Vec<Run<'a>>,
    /// The key of each run's next change, with the run.
    order: BinaryHeap<Reverse<((u16, i64), usize)>>,
}

struct Run<'a> {
    input: BufReader<FilePart<'a>>,
    left: u64,
    next: Option<Change>,
}

impl Sorted<'_> {
    pub(super) fn next(&mut self) -> io::Result<Option<Change>> {
        let Some(Reverse((_, index))) = self.order.pop() else { return Ok(None) };
        let change = self.runs[index].next.take();
        self.advance(index)?;
        Ok(change)
    }

    fn advance(&mut self, index: usize) -> io::Result<()> {
        let run = &mut self.runs[index];
        if run.left > 0 {
            run.left -= 1;
            let change = run.next.insert(Change::read(&mut run.input)?);
            self.order.push(Reverse((change.key(), index)));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_are_merged_and_equal_times_keep_their_order() {
        let mut spill = Spill { run_changes: 3, ..Spill::new().unwrap() };
        for (sensor, time_ms) in (0..).zip([5, 1, 9, 1, 7, 3, 1, 8]) {
            spill.push(Change { pack: u16::from(time_ms == 3), time_ms, sensor, value: 0.5 }).unwrap();
        }
        for _ in 0..2 {
            let mut sorted = spill.sorted().unwrap();
            let sensors: Vec<_> = std::iter::from_fn(|| sorted.next().unwrap()).map(|change| change.sensor).collect();
            assert_eq!(sensors, [1, 3, 6, 0, 4, 7, 2, 5]);
        }
    }
}
