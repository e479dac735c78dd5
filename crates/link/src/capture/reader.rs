use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::btsnoop::{self, BtsnoopReader};
use super::chunk::{Chunk, Direction, Payload};
use super::echo::EchoWatch;
use super::error::CaptureError;
use super::lines::is_binary;
use super::text::TextReader;

const BUFFER_BYTES: usize = 64 << 10;

const UNSUPPORTED: [(&[u8], &str); 5] = [
    (b"\x1F\x8B\x08", "a gzip file; pipe it through `zcat`"),
    (b"PK\x03\x04", "a zip archive; unpack the capture in it"),
    (b"\xD4\xC3\xB2\xA1", "a pcap file; export it from Wireshark as btsnoop or candump"),
    (b"\x0A\x0D\x0D\x0A", "a pcapng file; export it from Wireshark as btsnoop or candump"),
    (b"LOGG", "a Vector BLF file; convert it to `.asc`"),
];

type Input<'a> = BufReader<Box<dyn Read + Send + 'a>>;
type Item = Result<(Direction, Chunk), CaptureError>;

/// The chunks that were received in a capture: text, a btsnoop log or raw bytes, told apart by their start.
pub struct CaptureReader<'a> {
    format: Format<'a>,
    /// What one line or packet held, and has not been taken yet.
    items: VecDeque<Item>,
    echo_watch: EchoWatch,
}

enum Format<'a> {
    Unknown(Box<dyn Read + Send + 'a>),
    Text(Box<TextReader<Input<'a>>>),
    Btsnoop(BtsnoopReader<Input<'a>>),
    Raw(Input<'a>),
    Ended,
}

impl<'a> CaptureReader<'a> {
    /// Reads from `input`, which needs no buffering of its own.
    pub fn new(input: impl Read + Send + 'a) -> Self {
        Self { format: Format::Unknown(Box::new(input)), items: VecDeque::new(), echo_watch: EchoWatch::default() }
    }

    /// Gives what was sent to the battery too, where the capture marks it.
    pub fn with_requests(mut self) -> impl Iterator<Item = Result<(Direction, Chunk), CaptureError>> {
        std::iter::from_fn(move || self.next_item())
    }

    fn next_item(&mut self) -> Option<Item> {
        while self.items.is_empty() {
            match self.read() {
                Ok(true) => {}
                Ok(false) => {
                    self.format = Format::Ended;
                    return std::mem::take(&mut self.echo_watch).warning().map(Err);
                }
                Err(error) if error.is_fatal() => {
                    self.format = Format::Ended;
                    self.echo_watch = EchoWatch::default();
                    return Some(Err(error));
                }
                Err(warning) => return Some(Err(warning)),
            }
        }
        let item = self.items.pop_front()?;
        if let Ok((direction, chunk)) = &item {
            self.echo_watch.observe(*direction, &chunk.payload);
        }
        Some(item)
    }

    /// Reads one line or packet. False at the end.
    fn read(&mut self) -> Result<bool, CaptureError> {
        match &mut self.format {
            Format::Unknown(input) => {
                self.format = detect(std::mem::replace(input, Box::new(io::empty())))?;
                Ok(true)
            }
            Format::Text(reader) => reader.read(&mut self.items),
            Format::Btsnoop(reader) => reader.read(&mut self.items),
            Format::Raw(input) => {
                let bytes = input.fill_buf()?.to_vec();
                if bytes.is_empty() {
                    return Ok(false);
                }
                input.consume(bytes.len());
                self.items.push_back(Ok((Direction::Received, Chunk { time: None, payload: Payload::Bytes(bytes) })));
                Ok(true)
            }
            Format::Ended => Ok(false),
        }
    }
}

impl Iterator for CaptureReader<'_> {
    type Item = Result<Chunk, CaptureError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.next_item()? {
                Ok((Direction::Sent, chunk)) if !is_modbus_read(&chunk) => {}
                item => return Some(item.map(|(_, chunk)| chunk)),
            }
        }
    }
}

/// Such a request is passed on with what was received, since its reply does not say which registers it holds.
fn is_modbus_read(chunk: &Chunk) -> bool {
    matches!(&chunk.payload, Payload::Bytes(bytes) if packwatch_sdk::modbus::Read::parse(bytes).is_some())
}

fn detect<'a>(mut input: Box<dyn Read + Send + 'a>) -> Result<Format<'a>, CaptureError> {
    let head = read_head(&mut input)?;
    if let Some((_, what)) = UNSUPPORTED.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(CaptureError::Unsupported(what));
    }
    let is_btsnoop = head.starts_with(btsnoop::MAGIC);
    let encoding = text_encoding(&head);
    let whole = Cursor::new(head).chain(input);
    let buffered = |input: Box<dyn Read + Send + 'a>| BufReader::with_capacity(BUFFER_BYTES, input);
    Ok(match encoding {
        _ if is_btsnoop => Format::Btsnoop(BtsnoopReader::new(buffered(Box::new(whole)))?),
        Some(encoding) if encoding == UTF_8 => Format::Text(Box::new(TextReader::new(buffered(Box::new(whole))))),
        Some(utf16) => {
            let decoded = DecodeReaderBytesBuilder::new().encoding(Some(utf16)).build(whole);
            Format::Text(Box::new(TextReader::new(buffered(Box::new(decoded)))))
        }
        None => Format::Raw(buffered(Box::new(whole))),
    })
}

/// Enough to judge the format by, without waiting on a live pipe for more than a line or so.
fn read_head(input: &mut impl Read) -> io::Result<Vec<u8>> {
    const ENOUGH_BYTES: usize = 32;
    let mut head = vec![0; BUFFER_BYTES];
    let mut filled = 0;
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
