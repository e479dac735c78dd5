//! The analysis on simulated packs, and on histories in files.

#![cfg(test)]

mod accuracy;
mod history;
mod limits;
mod packs;
