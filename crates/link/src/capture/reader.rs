use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::capture::btsnoop::{self, BtsnoopReader};
use crate::capture::text::{TextReader, is_binary};
use crate::capture::{CaptureError, Chunk, Payload};

const BUFFER_BYTES: usize = 64 << 10;

const UNSUPPORTED: [(&[u8], &str); 5] = [
    (b"\x1F\x8B\x08", "a gzip file; pipe it through `zcat`"),
    (b"PK\x03\x04", "a zip archive; unpack the capture in it"),
    (b"\xD4\xC3\xB2\xA1", "a pcap file; export it from Wireshark as btsnoop or candump"),
    (b"\x0A\x0D\x0D\x0A", "a pcapng file; export it from Wireshark as btsnoop or candump"),
    (b"LOGG", "a Vector BLF file; convert it to `.asc`"),
];

pub(crate) type Input<'a> = BufReader<Box<dyn Read + Send + 'a>>;

/// The chunks of a capture: hex text, candump or Vector text, a btsnoop log or raw bytes, told apart by their start.
pub struct CaptureReader<'a>(Format<'a>);

enum Format<'a> {
    Unknown(Box<dyn Read + Send + 'a>),
    Text(TextReader<'a>),
    Btsnoop(BtsnoopReader<'a>),
    Raw(Input<'a>),
    Ended,
}

impl<'a> CaptureReader<'a> {
    /// Reads from `input`, which needs no buffering of its own.
    pub fn new(input: impl Read + Send + 'a) -> Self {
        Self(Format::Unknown(Box::new(input)))
    }

    fn read(&mut self) -> Result<Option<Chunk>, CaptureError> {
        match &mut self.0 {
            Format::Unknown(input) => {
                self.0 = detect(std::mem::replace(input, Box::new(io::empty())))?;
                self.read()
            }
            Format::Text(reader) => reader.read(),
            Format::Btsnoop(reader) => reader.read(),
            Format::Raw(input) => {
                let bytes = input.fill_buf()?.to_vec();
                input.consume(bytes.len());
                Ok((!bytes.is_empty()).then_some(Chunk { time: None, payload: Payload::Bytes(bytes) }))
            }
            Format::Ended => Ok(None),
        }
    }
}

impl Iterator for CaptureReader<'_> {
    type Item = Result<Chunk, CaptureError>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = self.read().transpose();
        if item.as_ref().is_some_and(|item| item.as_ref().is_err_and(CaptureError::is_fatal)) {
            self.0 = Format::Ended;
        }
        item
    }
}

fn detect<'a>(mut input: Box<dyn Read + Send + 'a>) -> Result<Format<'a>, CaptureError> {
    let head = read_head(&mut input)?;
    if let Some((_, what)) = UNSUPPORTED.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(CaptureError::Unsupported(what));
    }
    let (is_btsnoop, encoding) = (head.starts_with(btsnoop::MAGIC), text_encoding(&head));
    let whole = Cursor::new(head).chain(input);
    let buffered = |input: Box<dyn Read + Send + 'a>| BufReader::with_capacity(BUFFER_BYTES, input);
    Ok(match encoding {
        _ if is_btsnoop => Format::Btsnoop(BtsnoopReader::new(buffered(Box::new(whole)))?),
        Some(encoding) if encoding == UTF_8 => Format::Text(TextReader::new(buffered(Box::new(whole)))),
        Some(utf16) => {
            let decoded = DecodeReaderBytesBuilder::new().encoding(Some(utf16)).build(whole);
            Format::Text(TextReader::new(buffered(Box::new(decoded))))
        }
        None => Format::Raw(buffered(Box::new(whole))),
    })
}

/// Enough to judge the format by, without waiting on a live pipe for more than a line or so.
fn read_head(input: &mut impl Read) -> io::Result<Vec<u8>> {
    const ENOUGH_BYTES: usize = 32;
    let (mut head, mut filled) = (vec![0; BUFFER_BYTES], 0);
    while filled < ENOUGH_BYTES {
        match input.read(&mut head[filled..])? {
            0 => break,
            count => filled += count,
        }
    }
    head.truncate(filled);
    Ok(head)
}

/// Legacy code pages count as UTF-8 here: the digits are the same, and the rest is only ever a prefix or a comment.
fn text_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let start = head.split(|byte| *byte == 0).next().unwrap_or_default();
    let is_text_before_nuls =
        start.contains(&b'\n') && start.iter().filter(|byte| byte.is_ascii_hexdigit()).count() * 2 > start.len();
    if !is_binary(head) || (is_text_before_nuls && !is_binary(start)) {
        return Some(UTF_8);
    }
    [UTF_16LE, UTF_16BE].into_iter().find(|encoding| {
        let (text, _) = encoding.decode_with_bom_removal(head);
        !is_binary(text.as_bytes()) && text.chars().filter(char::is_ascii).count() * 2 > text.chars().count()
    })
}
