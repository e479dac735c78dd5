//! The bits around each byte on a serial line.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The parity bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", rename_all = "lowercase")]
#[expect(missing_docs, reason = "each is its own name")]
pub enum Parity {
    #[default]
    None,
    Even,
    Odd,
}

impl TryFrom<String> for Parity {
    type Error = &'static str;

    /// Data sheets give the letter, as in 8E1.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.trim().to_ascii_lowercase().as_str() {
            "none" | "n" => Ok(Self::None),
            "even" | "e" => Ok(Self::Even),
            "odd" | "o" => Ok(Self::Odd),
            _ => Err("it must be \"none\", \"even\" or \"odd\""),
        }
    }
}

/// How many stop bits end a byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "i64", into = "i64")]
#[expect(missing_docs, reason = "each is its own name")]
pub enum StopBits {
    #[default]
    One,
    Two,
}

impl TryFrom<i64> for StopBits {
    type Error = &'static str;

    fn try_from(count: i64) -> Result<Self, Self::Error> {
        match count {
            1 => Ok(Self::One),
            2 => Ok(Self::Two),
            _ => Err("it must be 1 or 2"),
        }
    }
}

impl From<StopBits> for i64 {
    fn from(stop_bits: StopBits) -> Self {
        match stop_bits {
            StopBits::One => 1,
            StopBits::Two => 2,
        }
    }
}

/// What goes with the eight data bits. It prints as data sheets have it, such as `8E1`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Framing {
    /// The parity bit.
    pub parity: Parity,
    /// The stop bits.
    pub stop_bits: StopBits,
}

impl Framing {
    pub(super) fn apply(self, port: serialport::SerialPortBuilder) -> serialport::SerialPortBuilder {
        let parity = match self.parity {
            Parity::None => serialport::Parity::None,
            Parity::Even => serialport::Parity::Even,
            Parity::Odd => serialport::Parity::Odd,
        };
        let stop_bits = match self.stop_bits {
            StopBits::One => serialport::StopBits::One,
            StopBits::Two => serialport::StopBits::Two,
        };
        port.parity(parity).stop_bits(stop_bits)
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(formatter, "8{letter}{}", i64::from(self.stop_bits))
    }
}
