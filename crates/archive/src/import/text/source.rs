//! A file as a stream of text that can be read more than once.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::import::refusal::Refusal;
use crate::read::progress_bar;

/// How other files start, what they are, and what to do with them.
const OTHER_FORMATS: [(&[u8], &str, &str); 5] = [
    (b"PK\x03\x04", "a zip file or a spreadsheet", "unpack it, or save it as CSV"),
    (b"\xD0\xCF\x11\xE0", "a spreadsheet", "save it as CSV"),
    (b"\x1F\x8B", "packed with gzip", "unpack it"),
    (b"PAR1", "Parquet", "copy it into the history's folder"),
    (b"{", "JSON", "export it as CSV"),
];

/// An open file. What a logger adds to it from now on is not seen, so every pass has the same rows.
pub(in crate::import) struct Source {
    file: File,
    bytes: u64,
    /// UTF-16 is turned into UTF-8. Any other encoding keeps its bytes.
    pub utf16: Option<&'static Encoding>,
}

impl Source {
    pub(in crate::import) fn open(path: &Path) -> Result<Self, Refusal> {
        let mut file = File::open(path)?;
        if !file.metadata()?.is_file() {
            // A pipe can be read only once.
            let mut copy = tempfile::tempfile()?;
            io::copy(&mut file, &mut copy)?;
            file = copy;
        }
        let bytes = file.metadata()?.len();
        let mut start = Vec::new();
        FilePart::new(&file, 0..bytes).take(4).read_to_end(&mut start)?;
        if let Some((_, what, remedy)) = OTHER_FORMATS.iter().find(|(magic, ..)| start.starts_with(magic)) {
            return Err(Refusal::NotText { what, remedy });
        }
        let utf16 = match start[..] {
            [0xFF, 0xFE, ..] | [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
            [0xFE, 0xFF, ..] | [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
            _ => None,
        };
        Ok(Self { file, bytes, utf16 })
    }

    /// The text from its start, with a progress bar if that has a label.
    pub(in crate::import) fn text(&self, label: Option<&'static str>) -> Box<dyn Read + '_> {
        let bar = progress_bar(label, self.bytes);
        let bytes = bar.wrap_read(FilePart::new(&self.file, 0..self.bytes));
        match self.utf16 {
            Some(encoding) => Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes)),
            None => Box::new(bytes),
        }
    }
}

/// Reads a range of a file, whoever else reads that file.
pub(in crate::import) struct FilePart<'a> {
    file: &'a File,
    rest: Range<u64>,
}

impl<'a> FilePart<'a> {
    pub(in crate::import) fn new(file: &'a File, range: Range<u64>) -> Self {
        Self { file, rest: range }
    }
}

impl Read for FilePart<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = usize::try_from(self.rest.end - self.rest.start).unwrap_or(usize::MAX);
        let room = buffer.len().min(left);
        let count = self.file.read_at(&mut buffer[..room], self.rest.start)?;
        self.rest.start += count as u64;
        Ok(count)
    }
}
