use crate::{Output, RejectReason, Rejection};

/// Cuts a byte stream into frames, and finds its way back after noise.
///
/// ```
/// use packwatch_sdk::{Checksums, Framer, Output, Scan, checksum};
///
/// // A frame is `AA 55`, one byte of data and the sum of those three.
/// fn scan(bytes: &[u8]) -> Scan {
///     Scan::fixed(bytes, &[0xAA, 0x55], 4, |frame| Checksums::Verify.check(frame[3], checksum::sum8(&frame[..3])))
/// }
///
/// let mut framer = Framer::default();
/// let mut out = Output::default();
/// framer.push(&[0x13, 0xAA, 0x55]);
/// assert_eq!(framer.next_frame(scan, &mut out), None);
/// framer.push(&[0x07, 0x06]);
/// assert_eq!(framer.next_frame(scan, &mut out), Some(&[0xAA, 0x55, 0x07, 0x06][..]));
/// ```
#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    consumed: usize,
    flushing: bool,
}

impl Framer {
    /// The longest frame. A longer wait is taken for noise, which bounds the buffer.
    pub const MAX_FRAME_BYTES: usize = 4096;

    /// Adds received bytes. Call [`next_frame`](Self::next_frame) until it gives `None` before adding more.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.consumed);
        self.consumed = 0;
        self.flushing = false;
        self.buffer.extend_from_slice(bytes);
    }

    /// Stops waiting for the rest of a frame, after a timeout or at the end of input. Noise that looked like the start
    /// of a long frame can hide good ones behind it, which [`next_frame`](Self::next_frame) now gives.
    pub fn flush(&mut self) {
        self.flushing = true;
    }

    /// The next good frame. `scan` judges the bytes at the front, and is never given none. Bad frames are counted.
    #[inline]
    pub fn next_frame(&mut self, mut scan: impl FnMut(&[u8]) -> Scan, out: &mut Output) -> Option<&[u8]> {
        loop {
            let start = self.consumed;
            let waiting = self.buffer.get(start..).filter(|waiting| !waiting.is_empty())?;
            let give_up = self.flushing || waiting.len() >= Self::MAX_FRAME_BYTES;
            let passed = match scan(waiting) {
                Scan::Frame(length) => {
                    self.consumed += length.clamp(1, waiting.len());
                    return self.buffer.get(start..self.consumed);
                }
                Scan::Skip(count) => count.clamp(1, waiting.len()),
                Scan::MaybeHeader | Scan::Incomplete if !give_up => return None,
                Scan::MaybeHeader => 1,
                Scan::Incomplete => {
                    out.reject_frame(Rejection::new(RejectReason::Truncated, "a frame began but did not end"));
                    1
                }
                // One byte only, because the next good frame may begin inside the bad one.
                Scan::Reject(rejection) => {
                    out.reject_frame(rejection);
                    1
                }
            };
            self.consumed += passed;
        }
    }
}

/// What lies at the front of a [`Framer`]'s bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scan {
    /// A good frame of this many bytes.
    Frame(usize),
    /// This many bytes that belong to no frame.
    Skip(usize),
    /// Too few bytes to tell whether a frame starts here.
    MaybeHeader,
    /// The start of a frame.
    Incomplete,
    /// A bad frame.
    Reject(Rejection),
}

impl Scan {
    /// `None` if `bytes` start with `header`; otherwise how to get nearer to one.
    #[inline]
    pub fn seek(bytes: &[u8], header: &[u8]) -> Option<Self> {
        if bytes.starts_with(header) {
            return None;
        }
        if header.starts_with(bytes) {
            return Some(Self::MaybeHeader);
        }
        let next = memchr::memchr(*header.first()?, bytes.get(1..)?);
        Some(Self::Skip(next.map_or(bytes.len(), |offset| offset + 1)))
    }

    /// Judges a frame of `length` bytes that starts with `header`. `verify` is given exactly that many.
    #[inline]
    pub fn fixed(
        bytes: &[u8],
        header: &[u8],
        length: usize,
        verify: impl FnOnce(&[u8]) -> Result<(), Rejection>,
    ) -> Self {
        Self::seek(bytes, header).unwrap_or_else(|| Self::sized(bytes, length, verify))
    }

    /// Judges a frame that starts at the front and is `length` bytes long. `verify` is given exactly that many.
    #[inline]
    pub fn sized(bytes: &[u8], length: usize, verify: impl FnOnce(&[u8]) -> Result<(), Rejection>) -> Self {
        match bytes.get(..length).map(verify) {
            None => Self::Incomplete,
            Some(Ok(())) => Self::Frame(length),
            Some(Err(rejection)) => Self::Reject(rejection),
        }
    }
}
