//! The simulator through its public interface. Its encoders meet the drivers in the tests of the `packwatch` command.

mod frames;
mod physics;
mod recording;
mod serving;
