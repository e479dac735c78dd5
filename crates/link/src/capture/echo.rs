//! Notices a log in which the battery never speaks.

use super::chunk::{Direction, Payload};
use super::error::CaptureError;

/// An echo comes right behind its request, so only the last requests are kept.
const MAX_SENT_BYTES: usize = 1024;

#[derive(Default)]
pub(super) struct EchoWatch {
    sent: Vec<u8>,
    has_echo: bool,
    has_reply: bool,
}

impl EchoWatch {
    pub(super) fn observe(&mut self, direction: Direction, payload: &Payload) {
        match (direction, payload) {
            _ if self.has_reply => {}
            (Direction::Sent, Payload::Bytes(bytes)) => {
                self.sent.drain(..self.sent.len().saturating_sub(MAX_SENT_BYTES));
                self.sent.extend_from_slice(bytes);
            }
            (Direction::Received, Payload::Bytes(bytes)) if memchr::memmem::find(&self.sent, bytes).is_some() => {
                self.has_echo = true;
            }
            _ => self.has_reply = true,
        }
    }

    /// What to say at the end of the log.
    pub(super) fn warning(&self) -> Option<CaptureError> {
        if self.has_reply || self.sent.is_empty() {
            None
        } else if self.has_echo {
            Some(CaptureError::OnlyEcho)
        } else {
            Some(CaptureError::OnlyRequests)
        }
    }
}
