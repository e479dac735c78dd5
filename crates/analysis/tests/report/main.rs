//! The analysis on simulated packs, and the reader on awkward folders.

#![cfg(test)]

mod accuracy;
mod archive;
mod limits;
mod packs;
