//! Reads captured traffic in the forms that people have, and writes packwatch's own recordings.
//!
//! Everything streams: memory does not grow with the size of a capture.

mod btsnoop;
mod can_line;
mod hex_line;
mod reader;
mod recorder;
mod text;

use packwatch_model::Timestamp;
use packwatch_sdk::CanFrame;
pub use reader::CaptureReader;
pub use recorder::Recorder;

/// What arrived on a link at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chunk {
    /// When, if that is known. Where a capture counts from its own start, that start is the Unix epoch.
    pub time: Option<Timestamp>,
    /// What.
    pub payload: Payload,
}

impl Chunk {
    /// The time, unless it only counts from the start of the capture.
    pub fn wall_time(&self) -> Option<Timestamp> {
        const YEAR_2000_S: i64 = 946_684_800;
        self.time.filter(|time| time.as_second() >= YEAR_2000_S)
    }
}

/// The content of a [`Chunk`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Payload {
    /// A piece of a byte stream.
    Bytes(Vec<u8>),
    /// One CAN frame.
    Can(CanFrame),
}

/// Why a capture, or a part of it, could not be read.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum CaptureError {
    #[error("cannot read the capture: {0}")]
    Io(std::io::Error),
    #[error("line {line} is longer than the limit of 16 MiB; break it into shorter lines")]
    LineTooLong { line: u64 },
    #[error(
        "line {line} holds binary data, but the capture began as text; cut the file there and read each part alone"
    )]
    Binary { line: u64 },
    #[error("this is {0}")]
    Unsupported(&'static str),
    #[error("line {line} was skipped: {cause}")]
    DamagedLine { line: u64, cause: &'static str },
    #[error("the log ends in the middle of a packet; the packets before it were read")]
    CutOff,
    #[error(
        "the log holds notifications from several connections, which are read as one pack; log one battery at a time"
    )]
    SeveralConnections,
    #[error("the log holds several CAN buses, which are read as one pack; keep the lines of one, as with `grep can0`")]
    SeveralBuses,
}

impl CaptureError {
    /// Whether the rest of the capture cannot be read. Any other error is a warning, after which reading goes on.
    pub fn is_fatal(&self) -> bool {
        !matches!(self, Self::DamagedLine { .. } | Self::CutOff | Self::SeveralConnections | Self::SeveralBuses)
    }
}

impl From<std::io::Error> for CaptureError {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error)
    }
}
