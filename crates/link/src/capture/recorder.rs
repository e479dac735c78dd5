use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;

use packwatch_model::Timestamp;
use packwatch_sdk::{CanId, Framer, Protocol};

use super::chunk::Payload;

/// Past this, a driver that keeps bytes back is made to blank them as they are.
const MAX_HELD_BYTES: usize = 4 * Framer::MAX_FRAME_BYTES;

/// Writes a link's traffic as text, with its times and chunk boundaries, and with passwords blanked.
///
/// A received chunk is a line `(seconds) HEX`, a request `(seconds) tx HEX`, and a CAN frame is in candump's log form.
pub struct Recorder<W> {
    output: W,
    protocol: Arc<dyn Protocol>,
    /// Received bytes that are not written yet. The first `safe_bytes` of them are blanked.
    held: Vec<u8>,
    safe_bytes: usize,
    lines: VecDeque<(Timestamp, Line)>,
}

enum Line {
    /// This many of the held bytes.
    Received(usize),
    Ready(String),
}

impl<W: Write> Recorder<W> {
    /// Starts a recording of `protocol`.
    pub fn new(mut output: W, protocol: Arc<dyn Protocol>) -> io::Result<Self> {
        writeln!(output, "# packwatch recording, format 1, protocol {}", protocol.descriptor().name)?;
        Ok(Self { output, protocol, held: Vec::new(), safe_bytes: 0, lines: VecDeque::new() })
    }

    /// Records what arrived. Bytes are written once the driver has seen enough to blank them.
    pub fn received(&mut self, time: Timestamp, payload: &Payload) -> io::Result<()> {
        let line = match payload {
            Payload::Bytes(bytes) => {
                self.held.extend_from_slice(bytes);
                Line::Received(bytes.len())
            }
            Payload::Can(frame) => {
                let id = match frame.id {
                    CanId::Standard(id) => format!("{id:03X}"),
                    CanId::Extended(id) => format!("{id:08X}"),
                };
                let fd_flags = if frame.data.len() > 8 { "#0" } else { "" };
                Line::Ready(format!("can {id}#{fd_flags}{}", hex::encode_upper(&frame.data)))
            }
        };
        self.lines.push_back((time, line));
        self.write_safe_lines(self.held.len() - self.safe_bytes > MAX_HELD_BYTES)
    }

    /// Records a request, with its passwords blanked.
    pub fn sent(&mut self, time: Timestamp, request: &[u8]) -> io::Result<()> {
        let mut request = request.to_vec();
        self.protocol.blank_request(&mut request);
        self.lines.push_back((time, Line::Ready(format!("tx {}", hex::encode_upper(request)))));
        self.write_safe_lines(false)
    }

    /// Writes what is held back, at the end of a connection.
    pub fn finish(&mut self) -> io::Result<()> {
        self.write_safe_lines(true)
    }

    fn write_safe_lines(&mut self, at_end: bool) -> io::Result<()> {
        let unchecked = &mut self.held[self.safe_bytes..];
        let blanked = self.protocol.blank_secrets(unchecked, at_end).min(unchecked.len());
        self.safe_bytes += if at_end { unchecked.len() } else { blanked };
        let is_safe = |line: &Line, safe_bytes| !matches!(line, Line::Received(length) if *length > safe_bytes);
        while let Some((time, line)) = self.lines.pop_front_if(|(_, line)| is_safe(line, self.safe_bytes)) {
            let text = match line {
                Line::Ready(text) => text,
                Line::Received(length) => {
                    self.safe_bytes -= length;
                    hex::encode_upper(self.held.drain(..length))
                }
            };
            writeln!(self.output, "({}.{:06}) {text}", time.as_second(), time.subsec_microsecond())?;
        }
        self.output.flush()
    }
}
