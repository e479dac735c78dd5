//! What a folder holds that cannot be used, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fmt, io};

use arrow_schema::{ArrowError, DataType, Schema};
use parquet::errors::ParquetError;
use serde::Serialize;

use crate::schema::FORMAT_VERSION;

/// Every version has written these, and a report is much the poorer without one.
const MAIN_COLUMNS: [&str; 5] = ["voltage_v", "current_a", "soc_percent", "cells_v", "temperatures_c"];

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
    /// The main columns that a file of readings lacks, as after another tool rewrote it, each with the first such file.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub missing_columns: BTreeMap<&'static str, String>,
    /// Why the events that still wait in a journal could not be read.
    #[serde(rename = "unread_journal", skip_serializing_if = "Option::is_none")]
    pub journal: Option<String>,
    /// A file was there when the folder was listed, and not when it was read.
    #[serde(skip)]
    pub has_vanished_file: bool,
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
        let missing = self.missing_columns.iter();
        let missing =
            missing.map(|(name, path)| format!("{path} has no column {name}, so its readings are without it"));
        let journal = self.journal.iter().map(|cause| format!("the newest events are left out: {cause}"));
        self.skipped_files.iter().map(SkippedFile::to_string).chain(missing).chain(counts).chain(journal).collect()
    }

    /// Notes the main columns that a file of readings does not have.
    pub(super) fn check_columns(&mut self, path: &Path, schema: &Schema) {
        for name in MAIN_COLUMNS.into_iter().filter(|name| schema.column_with_name(name).is_none()) {
            self.missing_columns.entry(name).or_insert_with(|| path.display().to_string());
        }
    }

    /// A file is listed once, with its first reason.
    pub(super) fn skip(&mut self, path: &Path, reason: SkipReason) {
        self.has_vanished_file |= reason.is_vanished();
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
    #[error("it does not have packwatch's columns; it lacks {}", .0.join(", "))]
    Foreign(Vec<&'static str>),
    #[error(transparent)]
    WrongType(DecodeError),
}

impl SkipReason {
    fn is_vanished(&self) -> bool {
        match self {
            Self::DamagedFooter(DecodeError::Io(cause)) | Self::DamagedRows(DecodeError::Io(cause)) => {
                cause.kind() == io::ErrorKind::NotFound
            }
            _ => false,
        }
    }

    /// For a file whose footer could be read.
    pub(super) fn of_rows(error: DecodeError) -> Self {
        if matches!(error, DecodeError::WrongType { .. }) { Self::WrongType(error) } else { Self::DamagedRows(error) }
    }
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
    #[error("its column {name} holds {found}, unlike packwatch's")]
    WrongType { name: String, found: DataType },
    #[error("it cannot be decoded")]
    Panicked,
}
