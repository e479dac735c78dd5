//! What a folder holds that cannot be used, and why.

use std::collections::BTreeSet;
use std::path::Path;
use std::{fmt, io};

use arrow_schema::{ArrowError, DataType};
use parquet::errors::ParquetError;
use serde::Serialize;

use crate::schema::FORMAT_VERSION;

/// What in a folder could not be used as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Omissions {
    /// Files that are foreign, damaged or too new.
    pub skipped_files: BTreeSet<SkippedFile>,
    /// Readings that another file holds as well. Each was used once.
    pub repeated: u64,
    /// Rows without a time or a pack, or with values that no battery can have.
    pub invalid: u64,
    /// Readings that could not be sorted into place within the memory limit.
    pub out_of_order: u64,
}

impl Omissions {
    /// A sentence for each.
    pub fn sentences(&self) -> Vec<String> {
        let counts = [
            (self.repeated, "readings are in more than one file, as after copying twice; each was used once"),
            (self.invalid, "rows have no time, no pack or impossible values, and were left out"),
            (self.out_of_order, "readings are too far out of order to sort; a report leaves them out"),
        ];
        let counts = counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}"));
        self.skipped_files.iter().map(SkippedFile::to_string).chain(counts).collect()
    }

    /// A file is listed once, with its first reason.
    pub(super) fn skip(&mut self, path: &Path, reason: SkipReason) {
        let path = path.display().to_string();
        let first_possible = SkippedFile { path: path.clone(), reason: String::new() };
        if self.skipped_files.range(first_possible..).next().is_none_or(|known| known.path != path) {
            self.skipped_files.insert(SkippedFile { path, reason: reason.to_string() });
        }
    }
}

/// A file that was not read, or not to its end.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SkippedFile {
    /// Where it is.
    pub path: String,
    /// What is wrong with it.
    pub reason: String,
}

impl fmt::Display for SkippedFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "skipped {}: {}", self.path, self.reason)
    }
}

/// Why a file is skipped.
#[derive(Debug, thiserror::Error)]
pub(super) enum SkipReason {
    #[error(transparent)]
    Unreachable(io::Error),
    #[error("its name does not end in .parquet")]
    WrongName,
    #[error("it is damaged, or not Parquet ({0})")]
    DamagedFooter(DecodeError),
    #[error("part of it is damaged ({0})")]
    DamagedRows(DecodeError),
    #[error("it has format {0}, and this packwatch reads {FORMAT_VERSION}; use a newer one")]
    NewerFormat(String),
    #[error("it does not have packwatch's columns")]
    Foreign,
    #[error("its column {name} holds {found}, unlike packwatch's")]
    WrongType { name: String, found: DataType },
}

/// Why the bytes of a file give no footer or no rows.
#[derive(Debug, thiserror::Error)]
pub(super) enum DecodeError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Parquet(#[from] ParquetError),
    #[error(transparent)]
    Arrow(#[from] ArrowError),
    #[error("it has no times")]
    NoTimes,
    #[error("it cannot be decoded")]
    Panicked,
}
