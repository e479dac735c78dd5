//! Reading numbers and text out of a frame. An offset past the end gives `None`, never a panic.
//!
//! ```
//! use packwatch_sdk::wire::{Wire, scaled};
//!
//! let frame = [0x0C, 0xDE, b'J', b'K', 0, b'x'];
//! assert_eq!(frame.u16_be(0).map(|raw| scaled(raw, 1000)), Some(3.294));
//! assert_eq!(frame.text(2, 4).as_deref(), Some("JK"));
//! assert_eq!(frame.u32_le(4), None);
//! ```

/// `raw / per_unit`, such as volts from `scaled(millivolts, 1000)`. It prints with the digits that the BMS sent.
#[inline]
pub fn scaled(raw: impl Into<f64>, per_unit: u32) -> f64 {
    raw.into() / f64::from(per_unit)
}

macro_rules! readers {
    ($($method:ident: $number:ty, $convert:ident;)+) => {$(
        #[doc = concat!("The `", stringify!($number), "` at `offset`.")]
        #[inline]
        fn $method(&self, offset: usize) -> Option<$number> {
            self.array(offset).map(<$number>::$convert)
        }
    )+};
}

/// Fields of a frame, by offset. `_be` is big-endian and `_le` little-endian.
pub trait Wire: AsRef<[u8]> {
    /// The `N` bytes at `offset`.
    #[inline]
    fn array<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        self.as_ref().get(offset..)?.first_chunk().copied()
    }

    readers! {
        u8_at: u8, from_le_bytes;
        i8_at: i8, from_le_bytes;
        u16_be: u16, from_be_bytes;
        u16_le: u16, from_le_bytes;
        i16_be: i16, from_be_bytes;
        i16_le: i16, from_le_bytes;
        u32_be: u32, from_be_bytes;
        u32_le: u32, from_le_bytes;
        i32_be: i32, from_be_bytes;
        i32_le: i32, from_le_bytes;
        u64_le: u64, from_le_bytes;
        f32_le: f32, from_le_bytes;
    }

    /// The text in the `length` bytes at `offset`, up to the first NUL and trimmed. Empty text is `None`.
    fn text(&self, offset: usize, length: usize) -> Option<String> {
        let field = self.as_ref().get(offset..)?.get(..length)?;
        let text = String::from_utf8_lossy(field.split(|byte| *byte == 0).next()?);
        Some(text.trim().to_owned()).filter(|text| !text.is_empty())
    }
}

impl Wire for [u8] {}

/// The marks with which a BMS says "no value", such as `FFFF` or -40 °C for a probe that is not fitted.
///
/// Leave out only a mark that the protocol defines. Pass any other impossible value on as it is: the collector drops
/// and counts it, and raises an alarm if the sensor stays broken.
///
/// ```
/// use packwatch_sdk::wire::{NoValue, Wire};
///
/// let probes = [0x00, 0x15, 0xFF, 0xD8];
/// assert_eq!(probes.i16_be(0).unless(-40), Some(21));
/// assert_eq!(probes.i16_be(2).unless(-40), None);
/// ```
pub trait NoValue<T> {
    /// The raw value, unless it is `mark`.
    fn unless(self, mark: T) -> Option<T>;
}

impl<T: PartialEq> NoValue<T> for Option<T> {
    #[inline]
    fn unless(self, mark: T) -> Option<T> {
        self.filter(|raw| *raw != mark)
    }
}
