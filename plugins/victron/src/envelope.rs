//! The manufacturer data around a record: `10`, a byte that varies, the product, the kind of record, a counter and the
//! key's first byte. Numbers are little-endian.

use aes::Aes128;
use aes::cipher::{Array, BlockCipherEncrypt, KeyInit};
use packwatch_sdk::{RejectReason, Rejection};

use crate::bits::Record;

const INSTANT_READOUT: u8 = 0x10;
const BLOCK_BYTES: usize = 16;

pub(crate) struct Envelope<'a> {
    pub(crate) product: u16,
    pub(crate) kind: u8,
    /// It moves when the values do.
    pub(crate) counter: u16,
    pub(crate) key_start: u8,
    encrypted: &'a [u8],
}

impl<'a> Envelope<'a> {
    /// `None` for one of Victron's other advertisements.
    pub(crate) fn parse(data: &'a [u8]) -> Result<Option<Self>, Rejection> {
        if data.first() != Some(&INSTANT_READOUT) {
            return Ok(None);
        }
        let (head, encrypted) = data.split_first_chunk::<8>().ok_or_else(too_short)?;
        Ok(Some(Self {
            product: u16::from_le_bytes([head[2], head[3]]),
            kind: head[4],
            counter: u16::from_le_bytes([head[5], head[6]]),
            key_start: head[7],
            encrypted,
        }))
    }
}

pub(crate) struct Key {
    cipher: Aes128,
    first_byte: u8,
}

impl Key {
    /// Spaces between the digits are allowed, since people group them when they copy a key from the phone.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let digits: String = text.split_whitespace().collect();
        let mut key = [0; BLOCK_BYTES];
        hex::decode_to_slice(digits, &mut key).ok()?;
        Some(Self { cipher: Aes128::new(&Array::from(key)), first_byte: key[0] })
    }

    pub(crate) fn starts_with(&self, byte: u8) -> bool {
        self.first_byte == byte
    }

    /// AES-128 in counter mode, for a record of `length` bytes. None is longer than one block.
    pub(crate) fn decrypt(&self, envelope: &Envelope, length: usize) -> Result<Record, Rejection> {
        let encrypted = envelope.encrypted.get(..length).ok_or_else(too_short)?;
        let mut key_stream = Array::from(u128::from(envelope.counter).to_le_bytes());
        self.cipher.encrypt_block(&mut key_stream);
        let mut plain = [0; BLOCK_BYTES];
        for (place, (byte, mask)) in plain.iter_mut().zip(encrypted.iter().zip(key_stream.iter())) {
            *place = byte ^ mask;
        }
        Ok(Record(u128::from_le_bytes(plain)))
    }
}

fn too_short() -> Rejection {
    Rejection::new(
        RejectReason::Truncated,
        "the advertisement holds no whole record; turn on Instant readout via Bluetooth in VictronConnect",
    )
}
