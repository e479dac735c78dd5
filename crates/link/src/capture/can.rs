//! CAN frames in the text logs of candump, Vector, PEAK, SavvyCAN and small programs.

mod candump;
mod labelled;
mod line;
mod peak;
mod savvycan;
mod vector;

use self::labelled::LabelledLog;
use self::line::Buses;
pub(super) use self::line::CanLine;
use self::vector::VectorLog;
use super::error::Damage;

#[derive(Default)]
pub(super) struct CanLog {
    vector: Option<VectorLog>,
    labelled: LabelledLog,
    buses: Buses,
}

impl CanLog {
    /// `follows_bytes` says that the log has held a byte stream, so that a doubtful line is more likely a part of that.
    pub(super) fn parse(&mut self, line: &str, follows_bytes: bool) -> Result<CanLine, Damage> {
        let words: Vec<_> = line.split_whitespace().collect();
        if self.vector.is_none() {
            self.vector = VectorLog::detect(&words);
        }
        if let Some(log) = &mut self.vector {
            return log.parse(&words, &mut self.buses);
        }
        candump::parse(&words, &mut self.buses)
            .or_else(|| peak::parse(&words, &mut self.buses))
            .or_else(|| savvycan::parse(line, &mut self.buses))
            .or_else(|| self.labelled.parse(line, follows_bytes))
            .unwrap_or(Ok(CanLine::Other))
    }

    /// Whether even a line of plain hex belongs to a frame.
    pub(super) fn expects_frames(&self) -> bool {
        self.vector.is_some() || self.labelled.awaits_data()
    }

    /// True once, when a second bus has been seen.
    pub(super) fn take_bus_warning(&mut self) -> bool {
        self.buses.take_warning()
    }
}
