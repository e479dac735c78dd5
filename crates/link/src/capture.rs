//! Reads captured traffic in the forms that people have, and writes packwatch's own recordings.
//!
//! Everything streams: memory does not grow with the size of a capture.

mod btsnoop;
mod bytes;
mod can;
mod chunk;
mod echo;
mod error;
mod lines;
mod reader;
mod recorder;
mod text;
mod time;

pub use chunk::{Chunk, Direction, Payload};
pub use error::{CaptureError, Damage};
pub use reader::CaptureReader;
pub use recorder::Recorder;
