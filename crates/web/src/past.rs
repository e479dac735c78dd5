//! What the server needs of the stored history.

use std::io::{self, Write};
use std::ops::Range;

use packwatch_model::PackId;

use crate::api::{History, Series, Timeline};

/// The stored history. It is called where it may block, and spans are in Unix milliseconds.
pub trait Past: Send + Sync {
    /// At most `points` points. Where nothing is stored, the `samples` in the server's memory stand in.
    fn series(&self, id: &PackId, span_ms: Range<i64>, points: usize, samples: &History) -> Result<Series, PastError>;

    /// The latest `limit` events that touch the span, of one pack or of all.
    fn timeline(&self, id: Option<&PackId>, span_ms: Range<i64>, limit: usize) -> Result<Timeline, PastError>;

    /// Writes the readings as CSV. A refusal comes before the first byte.
    fn export(&self, id: &PackId, span_ms: Range<i64>, out: &mut dyn Write) -> Result<(), PastError>;
}

/// Why a question about the past has no answer.
#[derive(Debug, thiserror::Error)]
pub enum PastError {
    /// The span holds more than one request may cost.
    #[error("the span holds more than about {0} readings; choose a shorter one, or use `packwatch export`")]
    TooLarge(u64),
    /// The span holds nothing.
    #[error("there are no readings in this span; choose another")]
    NoReadings,
    /// The history cannot be read, or the answer not be sent.
    #[error(transparent)]
    Io(#[from] io::Error),
}
