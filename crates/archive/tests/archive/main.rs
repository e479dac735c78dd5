//! The archive's files, written and read back.

#![cfg(test)]

mod fields;
mod folders;
mod import;
mod journal;
mod summaries;
mod writer;
