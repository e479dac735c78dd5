//! The frame of YD/T 1363, which Pylontech, PACE, Seplos, Daren and others fill with commands of their own.
//!
//! It is `~ VER ADR CID1 CID2 LENGTH INFO CHKSUM CR`, with each byte between the first and the last as two hex digits.
//!
//! ```
//! use packwatch_sdk::tilde::{self, Message};
//! use packwatch_sdk::{Checksums, Scan};
//!
//! let request = Message { version: 0x20, address: 2, class: 0x46, code: 0x42, info: vec![2] };
//! let frame = request.to_bytes();
//! assert_eq!(frame, b"~20024642E00202FD33\r");
//! assert_eq!(tilde::scan(&frame, Checksums::Verify), Scan::Frame(20));
//! assert_eq!(Message::parse(&frame), Some(request));
//! ```

use crate::checksum::sum16;
use crate::wire::Wire;
use crate::{Checksums, RejectReason, Rejection, Scan};

const START: u8 = b'~';
const END: u8 = b'\r';
/// From VER through LENGTH.
const HEADER_DIGITS: usize = 12;
const CHECKSUM_DIGITS: usize = 4;
const LENGTH_MASK: u16 = 0x0FFF;
/// With fewer digits behind it, a `~` is more likely noise than a frame.
const CONVINCING_DIGITS: usize = 8;

/// The content of a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// VER, which names the dialect.
    pub version: u8,
    /// ADR.
    pub address: u8,
    /// CID1, the kind of device.
    pub class: u8,
    /// CID2: the command in a request, and the result in a reply, where 0 is good.
    pub code: u8,
    /// INFO, as bytes. A frame holds up to 2047.
    pub info: Vec<u8>,
}

impl Message {
    /// The content of a frame that [`scan`] has found.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let bytes = leading_hex(frame.strip_prefix(&[START])?);
        let [version, address, class, code, _, _, ref info @ .., _, _] = bytes[..] else { return None };
        Some(Self { version, address, class, code, info: info.to_vec() })
    }

    /// The frame as it goes on the wire.
    pub fn to_bytes(&self) -> Vec<u8> {
        let digit_count = u16::try_from(2 * self.info.len()).unwrap_or(LENGTH_MASK) & LENGTH_MASK;
        let mut frame = vec![START];
        push_hex(&mut frame, &[self.version, self.address, self.class, self.code]);
        push_hex(&mut frame, &length_word(digit_count).to_be_bytes());
        push_hex(&mut frame, &self.info);
        let checksum = sum16(&frame[1..]).wrapping_neg();
        push_hex(&mut frame, &checksum.to_be_bytes());
        frame.push(END);
        frame
    }
}

/// Finds a frame. It ends with its digits, so that one whose CR was lost or changed in a log still counts.
pub fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    if let Some(elsewhere) = Scan::seek(bytes, &[START]) {
        return elsewhere;
    }
    let digit_count = bytes[1..].iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
    let is_convincing = digit_count >= CONVINCING_DIGITS;
    match bytes.get(1 + digit_count) {
        None if is_convincing => Scan::Incomplete,
        None => Scan::MaybeHeader,
        Some(_) if !is_convincing => Scan::Skip(1),
        Some(&next) => match verify(&bytes[1..=digit_count], checksums) {
            Ok(()) => Scan::Frame(1 + digit_count + usize::from(next == END)),
            Err(rejection) => Scan::Reject(rejection),
        },
    }
}

fn verify(digits: &[u8], checksums: Checksums) -> Result<(), Rejection> {
    let cut_short = || Rejection::new(RejectReason::Truncated, "a frame ends before the length that it states");
    let word_at = |offset: usize| leading_hex(digits.get(offset..offset + 4)?).u16_be(0);
    let length = word_at(HEADER_DIGITS - 4).ok_or_else(cut_short)?;
    checksums.check(length, length_word(length & LENGTH_MASK))?;
    let summed_digits = HEADER_DIGITS + usize::from(length & LENGTH_MASK);
    let sent = word_at(summed_digits).ok_or_else(cut_short)?;
    if digits.len() > summed_digits + CHECKSUM_DIGITS || !digits.len().is_multiple_of(2) {
        return Err(Rejection::malformed("a frame does not have the length that it states"));
    }
    checksums.check(sent, sum16(&digits[..summed_digits]).wrapping_neg())
}

/// LENGTH, whose top digit makes the sum of all four a multiple of 16.
fn length_word(digit_count: u16) -> u16 {
    let sum = (digit_count >> 8) + (digit_count >> 4 & 0xF) + (digit_count & 0xF);
    (sum.wrapping_neg() & 0xF) << 12 | digit_count
}

fn push_hex(text: &mut Vec<u8>, bytes: &[u8]) {
    const DIGITS: &[u8; 16] = b"0123456789ABCDEF";
    for byte in bytes {
        text.push(DIGITS[usize::from(byte >> 4)]);
        text.push(DIGITS[usize::from(byte & 0xF)]);
    }
}

/// The bytes that the pairs of hex digits at the front of `text` stand for.
pub(crate) fn leading_hex(text: &[u8]) -> Vec<u8> {
    let digit = |character: u8| char::from(character).to_digit(16);
    let byte = |[high, low]: &[u8; 2]| u8::try_from(digit(*high)? << 4 | digit(*low)?).ok();
    text.as_chunks().0.iter().map_while(byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(text: &str) -> Result<Scan, RejectReason> {
        match scan(text.as_bytes(), Checksums::Verify) {
            Scan::Reject(rejection) => Err(rejection.reason),
            scan => Ok(scan),
        }
    }

    #[test]
    fn the_length_has_the_check_digit_of_the_standards_example() {
        assert_eq!(length_word(18), 0xD012);
        assert_eq!(length_word(0), 0x0000);
    }

    #[test]
    fn a_frame_may_be_in_lower_case_and_lack_its_carriage_return() {
        assert_eq!(verdict("~200246510000FDAC\r~"), Ok(Scan::Frame(18)));
        assert_eq!(verdict("~200246510000FDAC\n"), Ok(Scan::Frame(17)));
        assert_eq!(verdict("~200246510000FDAC~"), Ok(Scan::Frame(17)));
        assert_eq!(verdict("~20024642e00202fd13\r"), Ok(Scan::Frame(20)));
    }

    #[test]
    fn a_frame_is_awaited_to_its_end_and_noise_is_skipped() {
        assert_eq!(verdict("~2002"), Ok(Scan::MaybeHeader));
        assert_eq!(verdict("~200246510000FDAC"), Ok(Scan::Incomplete));
        assert_eq!(verdict("\0\0~2002"), Ok(Scan::Skip(2)));
        assert_eq!(verdict("~\x01\x01\0"), Ok(Scan::Skip(1)));
    }

    #[test]
    fn each_kind_of_damage_is_named() {
        assert_eq!(verdict("~200246510000FDAD\r"), Err(RejectReason::Checksum));
        assert_eq!(verdict("~20024642D00202FD34\r"), Err(RejectReason::Checksum));
        assert_eq!(verdict("~20024642E002~2002"), Err(RejectReason::Truncated));
        assert_eq!(verdict("~200246510000FDAC00\r"), Err(RejectReason::Malformed));
        assert_eq!(scan(b"~200246510000FDAD\r", Checksums::Ignore), Scan::Frame(18));
    }
}
