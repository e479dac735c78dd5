//! The analysis on simulated packs, and on histories in files.

#![cfg(test)]

mod accuracy;
mod ageing;
mod history;
mod limits;
mod logs;
mod packs;
