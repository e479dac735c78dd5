//! Keeps programs compiling that name what the simulator sends by this crate. New ones use `packwatch_sim::Payload`.

pub use packwatch_link::capture::{Chunk, Payload};
