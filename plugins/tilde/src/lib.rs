//! Drivers for the rack batteries that speak the ASCII frames of YD/T 1363, which begin with `~`.
//!
//! The SDK has the frame. `codec` has what else the brands share, and each brand's module has its layouts and says where
//! they come from.

mod codec;
mod daren;
mod dialect;
mod fields;
mod pace;
mod pylontech;
mod seplos;
mod stack;

use packwatch_sdk::polled::Polled;

use crate::codec::TildeCodec;

/// The `pylontech-rs485` protocol.
pub type PylontechRs485 = Polled<TildeCodec<pylontech::Pylontech>>;
/// The `pace` protocol.
pub type Pace = Polled<TildeCodec<pace::Pace>>;
/// The `seplos-v2` protocol.
pub type SeplosV2 = Polled<TildeCodec<seplos::Seplos>>;
/// The `daren` protocol.
pub type Daren = Polled<TildeCodec<daren::Daren>>;
