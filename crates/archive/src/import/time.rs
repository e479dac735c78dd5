//! Finds the column with the times, and turns each into an instant.

mod clock;
mod column;
mod date_order;
mod dial;
mod zone;

pub(super) use column::clock;
