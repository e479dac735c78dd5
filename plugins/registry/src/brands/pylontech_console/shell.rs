//! Cuts what the shell prints into replies: an echo, a line `@`, the body, a line `$$` and a prompt.

use packwatch_sdk::{RejectReason, Rejection};

const PROMPTS: [&[u8]; 3] = [b"pylon>", b"pylon_debug>", b"PYTES>"];
const COMPLETED: &str = "Command completed successfully";
const PAGER: &str = "Press [Enter] to be continued";
const PAGER_TAIL: &str = ",other key to exit";
/// Twice the widest table.
const MAX_LINE_BYTES: usize = 512;
const MAX_BODY_LINES: usize = 256;

pub(super) enum Event {
    Reply(Reply),
    /// A reply that cannot be used.
    Broken(Rejection),
    /// The shell waits for a line end before it goes on.
    Page,
}

#[derive(Default)]
pub(super) struct Reply {
    /// The command as the shell echoed it, without the prompt.
    pub(super) echo: String,
    /// Trimmed, and without the empty ones.
    pub(super) body: Vec<String>,
    /// Whether the command has succeeded.
    pub(super) is_completed: bool,
    /// Whether only the prompt is still to come.
    is_closed: bool,
}

#[derive(Default)]
pub(super) struct Shell {
    line: Vec<u8>,
    /// The last line that was not empty, which is the echo if a reply begins now.
    last_line: String,
    reply: Option<Reply>,
    has_prompted: bool,
}

impl Shell {
    pub(super) fn push(&mut self, byte: u8) -> Option<Event> {
        if matches!(byte, b'\r' | b'\n') {
            return self.end_line();
        }
        if self.line.len() == MAX_LINE_BYTES {
            self.line.clear();
            return self.reply.take().map(|_| Event::Broken(Rejection::malformed("a line of a reply is too long")));
        }
        self.line.push(byte);
        if self.line.ends_with(PAGER.as_bytes()) {
            self.has_prompted = true;
            return Some(Event::Page);
        }
        // Neither prompt nor pager has a line end behind it. Behind `$$`, any make's prompt will do.
        let is_closed = self.reply.as_ref().is_some_and(|reply| reply.is_closed);
        if byte == b'>' && (is_closed || PROMPTS.iter().any(|prompt| self.line.ends_with(prompt))) {
            self.has_prompted = true;
            self.line.clear();
            self.last_line.clear();
            return self.reply.take().map(Event::Reply);
        }
        None
    }

    /// Gives the reply that has begun, however far it has come.
    pub(super) fn flush(&mut self) -> Option<Reply> {
        let last_line = std::mem::take(&mut self.line);
        let mut reply = self.reply.take()?;
        reply.is_completed |= last_line.trim_ascii() == COMPLETED.as_bytes();
        Some(reply)
    }

    pub(super) fn has_prompted(&self) -> bool {
        self.has_prompted
    }

    fn end_line(&mut self) -> Option<Event> {
        let text = String::from_utf8_lossy(&self.line).replace(PAGER, "").replace(PAGER_TAIL, "");
        self.line.clear();
        let line = text.trim();
        if line.is_empty() {
            return None;
        }
        let previous = std::mem::replace(&mut self.last_line, line.into());
        if line == "@" {
            let echo = previous.rsplit('>').next().unwrap_or_default().trim().into();
            let unfinished = self.reply.replace(Reply { echo, ..Reply::default() })?;
            return Some(if unfinished.is_completed {
                Event::Reply(unfinished)
            } else {
                Event::Broken(Rejection::new(RejectReason::Truncated, "a reply began but did not end"))
            });
        }

        let reply = self.reply.as_mut()?;
        if reply.is_closed {
            return self.reply.take().map(Event::Reply);
        } else if line == "$$" {
            reply.is_closed = true;
        } else if line == COMPLETED {
            reply.is_completed = true;
        } else if reply.body.len() == MAX_BODY_LINES {
            self.reply = None;
            return Some(Event::Broken(Rejection::malformed("a reply has too many lines")));
        } else if !reply.is_completed {
            reply.body.push(line.into());
        }
        None
    }
}
