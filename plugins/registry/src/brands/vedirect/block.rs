//! Cuts the stream into blocks. A block is a run of `CR LF label TAB value`, and its last value is one raw byte.

use packwatch_sdk::checksum::sum8;
use packwatch_sdk::{Checksums, Rejection};

const LAST_LABEL: &[u8] = b"\r\nChecksum\t";
const MAX_LABEL_BYTES: usize = 9;
const MAX_VALUE_BYTES: usize = 33;
/// Room for 44 fields of the greatest length, twice as many as any device sends.
const MAX_BLOCK_BYTES: usize = 2048;
const NO_VALUE: &str = "---";

#[derive(Default)]
pub(super) struct BlockReader {
    /// From the first CR, and without the messages of the HEX protocol.
    bytes: Vec<u8>,
    is_in_hex_message: bool,
}

impl BlockReader {
    /// Gives the block that `byte` ends, if it ends one.
    pub(super) fn push(&mut self, byte: u8, checksums: Checksums) -> Option<Result<Block, Rejection>> {
        // The checksum can be any byte, so it is taken before any byte gets a meaning.
        if self.bytes.ends_with(LAST_LABEL) {
            let bytes = std::mem::take(&mut self.bytes);
            let checked = checksums.check(byte, sum8(&bytes).wrapping_neg());
            return Some(checked.and_then(|()| Block::parse(&bytes[..bytes.len() - LAST_LABEL.len()])));
        }
        if self.is_in_hex_message || byte == b':' {
            self.is_in_hex_message = byte != b'\n';
            return None;
        }
        let is_false_start = self.bytes == b"\r" && byte != b'\n';
        if is_false_start || self.bytes.len() >= MAX_BLOCK_BYTES {
            self.bytes.clear();
        }
        if !self.bytes.is_empty() || byte == b'\r' {
            self.bytes.push(byte);
        }
        None
    }
}

/// Labels and their values.
pub(super) struct Block(Vec<(String, String)>);

impl Block {
    fn parse(bytes: &[u8]) -> Result<Self, Rejection> {
        let mut block = Self(Vec::new());
        for line in String::from_utf8_lossy(bytes).split("\r\n").skip(1) {
            let is_short =
                |(label, value): &(&str, &str)| label.len() <= MAX_LABEL_BYTES && value.len() <= MAX_VALUE_BYTES;
            let Some((label, value)) = line.split_once('\t').filter(is_short) else {
                return Err(Rejection::malformed("a line of the block is not a label, a tab and a value"));
            };
            // One in 256 blocks that have run together passes the checksum.
            if block.has(label) {
                return Err(Rejection::malformed("a label comes twice in one block"));
            }
            block.0.push((label.into(), value.into()));
        }
        Ok(block)
    }

    pub(super) fn has(&self, label: &str) -> bool {
        self.0.iter().any(|(known, _)| known == label)
    }

    pub(super) fn text(&self, label: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(known, _)| known == label)?;
        Some(value.trim()).filter(|value| !value.is_empty() && *value != NO_VALUE)
    }

    pub(super) fn number<T: std::str::FromStr>(&self, label: &str) -> Result<Option<T>, Rejection> {
        let parsed = self.text(label).map(str::parse).transpose();
        parsed.map_err(|_| Rejection::malformed(format!("the value of `{label}` is not a number")))
    }

    /// Old firmware writes `On`, and new firmware `ON`.
    pub(super) fn switch(&self, label: &str) -> Option<bool> {
        match self.text(label)?.to_ascii_uppercase().as_str() {
            "ON" => Some(true),
            "OFF" => Some(false),
            _ => None,
        }
    }
}
