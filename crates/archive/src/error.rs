use std::io;
use std::path::PathBuf;

use crate::time_text::TimeError;

/// Why there is no report or export.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// `--from`, `--to` or `--timezone` cannot be understood.
    #[error("{flag} {text:?}: {reason}")]
    Argument {
        /// Which one.
        flag: &'static str,
        /// What was typed.
        text: String,
        /// What is wrong with it, and what to type instead.
        reason: TimeError,
    },
    /// The folder is missing or closed to this user.
    #[error("cannot read {}: {cause}; name a collector's data_dir, or the Parquet folder in it", path.display())]
    Folder {
        /// The folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A pack was asked for that has no reading there.
    #[error("there are no readings of a pack {name:?}; {remedy}")]
    UnknownPack {
        /// What was typed.
        name: String,
        /// Which packs there are.
        remedy: String,
    },
    /// The folder holds no reading, or none in the chosen time.
    #[error("found no readings in {}; {remedy}", path.display())]
    NoReadings {
        /// The folder.
        path: PathBuf,
        /// What it holds instead.
        remedy: String,
    },
    /// The output could not be written.
    #[error(transparent)]
    Output(#[from] io::Error),
}
