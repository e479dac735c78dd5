use packwatch_model::Timestamp;
use packwatch_sdk::CanFrame;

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

/// Which way a chunk went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// From the battery.
    Received,
    /// To the battery.
    Sent,
}
