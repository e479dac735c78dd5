/// The bytes of nothing but pairs of hex digits.
pub(super) fn pairs(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.as_bytes().as_chunks::<2>() else { return None };
    // Without a branch per digit, so that the compiler can work on many at once.
    let all_hex = text.bytes().fold(!text.is_empty(), |so_far, digit| so_far & digit.is_ascii_hexdigit());
    all_hex.then(|| pairs.iter().map(|pair| byte_of(*pair)).collect())
}

/// A digit's value is its low four bits, plus 9 for a letter, which has bit 6 set. Both digits are done at once.
#[inline]
fn byte_of(pair: [u8; 2]) -> u8 {
    let digits = u16::from_le_bytes(pair);
    let nibbles = (digits & 0x0F0F) + 9 * (digits >> 6 & 0x0101);
    (nibbles << 4 | nibbles >> 8) as u8
}

/// Pairs, or one digit that has lost its leading zero.
pub(super) fn pairs_or_single(text: &str) -> Option<Vec<u8>> {
    if text.len() == 1 { u8::from_str_radix(text, 16).ok().map(|byte| vec![byte]) } else { pairs(text) }
}

pub(super) fn is_hex(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

pub(super) fn is_decimal(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|digit| digit.is_ascii_digit())
}
