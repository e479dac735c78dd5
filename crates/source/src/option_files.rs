//! Reads the files that a source's options name, since a driver does no I/O.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use packwatch_sdk::Setup;

/// The largest file that an option can name. The DBC file of a whole vehicle takes a few MiB.
const MAX_BYTES: u64 = 16 << 20;

/// Why the file that an option names cannot be used.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum OptionFileError {
    #[error("`{key}` must be a path in quotes")]
    NoPath { key: String },
    #[error("cannot read {}: {cause}; correct `{key}`", path.display())]
    Unreadable { key: String, path: PathBuf, cause: io::Error },
    #[error("{} is larger than the limit of 16 MiB; cut it down to the battery's part", path.display())]
    TooLarge { path: PathBuf },
}

/// Reads the file of each option whose key ends in `_file`. `folder_of` says where a relative path starts.
pub fn read_option_files<'a>(setup: &mut Setup, folder_of: impl Fn(&str) -> &'a Path) -> Result<(), OptionFileError> {
    for (key, value) in setup.options.iter().filter(|(key, _)| key.ends_with("_file")) {
        let relative = value.as_str().ok_or_else(|| OptionFileError::NoPath { key: key.clone() })?;
        let path = folder_of(key).join(relative);
        let mut content = Vec::new();
        let read = File::open(&path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut content));
        if let Err(cause) = read {
            return Err(OptionFileError::Unreadable { key: key.clone(), path, cause });
        }
        if content.len() as u64 > MAX_BYTES {
            return Err(OptionFileError::TooLarge { path });
        }
        setup.files.insert(key.clone(), content);
    }
    Ok(())
}
