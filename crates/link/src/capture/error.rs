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
    DamagedLine { line: u64, cause: Damage },
    #[error("the log ends in the middle of a packet; the packets before it were read")]
    CutOff,
    #[error(
        "the log holds notifications from several connections, which are read as one pack; log one battery at a time"
    )]
    SeveralConnections,
    #[error("the log holds several CAN buses, which are read as one pack; keep the lines of one, as with `grep can0`")]
    SeveralBuses,
    #[error(
        "all the bytes in the log are marked as sent, so it holds only requests and no reply; \
         check that the BMS is awake, the wiring, and that RX was captured"
    )]
    OnlyRequests,
    #[error(
        "only the request came back, as an echo, and the battery did not answer; \
         check that the BMS is awake, that TX and RX (or A and B) are not joined or swapped, and the baud rate"
    )]
    OnlyEcho,
}

impl CaptureError {
    /// Whether the rest of the capture cannot be read. Any other error is a warning, after which reading goes on.
    pub fn is_fatal(&self) -> bool {
        matches!(self, Self::Io(_) | Self::LineTooLong { .. } | Self::Binary { .. } | Self::Unsupported(_))
    }
}

impl From<std::io::Error> for CaptureError {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error)
    }
}

/// Why a line that holds data cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Damage {
    #[error("it has an odd number of hex digits, or a character that is not hex")]
    Hex,
    #[error("it seems to hold bytes, but in a form that is not known; rewrite them as plain hex")]
    UnknownForm,
    #[error("its string of bytes is cut off, or has a broken escape")]
    Literal,
    #[error("it is a dump in octal or decimal; make one in hex, with `xxd` or `od -Ax -tx1`")]
    OctalDump,
    #[error("the offsets do not say how many rows a `*` stands for; dump with `-v`")]
    Repeats,
    #[error("its CAN data are cut off or not hex")]
    CanData,
    #[error("its CAN id is not a number; save the log with numeric ids")]
    CanId,
}
