use std::ffi::c_char;

use packwatch_sdk::abi;

/// The longest text or message that is taken from a plugin. The rest is cut off.
const MAX_TEXT_BYTES: usize = 1024;

/// The `length` bytes at `start`, or those before the NUL if `length` is 0, and at most [`MAX_TEXT_BYTES`].
///
/// # Safety
///
/// Unless `start` is null, those bytes must be readable for `'a`.
#[inline]
pub(super) unsafe fn text_bytes<'a>(start: *const c_char, length: usize) -> &'a [u8] {
    // SAFETY: the caller vouches for the bytes, and the search stops at the NUL.
    unsafe {
        let length = match length {
            0 if !start.is_null() => (0..MAX_TEXT_BYTES).take_while(|offset| *start.add(*offset) != 0).count(),
            _ => length.min(MAX_TEXT_BYTES),
        };
        abi::slice(start.cast(), length)
    }
}

/// # Safety
///
/// As for [`text_bytes`].
pub(super) unsafe fn text(start: *const c_char, length: usize) -> String {
    // SAFETY: the caller vouches for the bytes.
    String::from_utf8_lossy(unsafe { text_bytes(start, length) }).into_owned()
}
