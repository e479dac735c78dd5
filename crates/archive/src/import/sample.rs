//! A bounded sample of a file's rows, and the numbers in it.

use super::unit::Unit;

/// Rows are kept in runs, so that steps from one row to the next can be seen.
const RUN_ROWS: u64 = 16;
const MAX_ROWS: usize = 4096;
const MAX_BYTES: usize = 8 << 20;

/// Keeps runs of rows that are spread evenly over all that it is offered.
pub(super) struct Sampler<T> {
    kept: Vec<Kept<T>>,
    bytes: usize,
    offered: u64,
    /// One run in this many is kept.
    stride: u64,
}

struct Kept<T> {
    run: u64,
    bytes: usize,
    row: T,
}

impl<T> Sampler<T> {
    pub(super) fn new() -> Self {
        Self { kept: Vec::new(), bytes: 0, offered: 0, stride: 1 }
    }

    pub(super) fn offer(&mut self, bytes: usize, copy: impl FnOnce() -> T) {
        let run = self.offered / RUN_ROWS;
        self.offered += 1;
        if !run.is_multiple_of(self.stride) {
            return;
        }
        self.kept.push(Kept { run, bytes, row: copy() });
        self.bytes += bytes;
        if run > 0 && (self.kept.len() > MAX_ROWS || self.bytes > MAX_BYTES) {
            self.stride *= 2;
            self.kept.retain(|kept| kept.run.is_multiple_of(self.stride));
            self.bytes = self.kept.iter().map(|kept| kept.bytes).sum();
        }
    }

    pub(super) fn finish(self) -> Vec<T> {
        self.kept.into_iter().map(|kept| kept.row).collect()
    }
}

/// The numbers of one pack at one time, as they are written.
#[derive(Clone)]
pub(super) struct Row {
    pub pack: usize,
    pub time_ms: i64,
    pub values: Vec<f64>,
}

/// What recognition goes by.
pub(super) struct Sample {
    pub titles: Vec<String>,
    /// For each column, the unit that stands with its values.
    pub units: Vec<Option<Unit>>,
    /// The columns that hold the time or the pack.
    pub taken: Vec<usize>,
    pub rows: Vec<Row>,
}

/// The value below which `share` of the numbers lie.
pub(super) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().filter(|value| value.is_finite()).collect();
    let index = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(index, f64::total_cmp).1)
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}
