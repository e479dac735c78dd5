//! A bounded file for data that cannot be delivered or understood, kept so that a person can look at it.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::blocking::blocking;

/// The size past which the file is renamed to `*.old`, which replaces the one before.
const MAX_FILE_BYTES: u64 = 8 << 20;
const UNSAFE_IN_FILE_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

/// The file in which one source or sink sets data aside.
#[derive(Clone, Debug)]
pub struct Quarantine {
    path: PathBuf,
}

impl Quarantine {
    /// `refused/<id>.<extension>` under `data_dir`. Nothing is created until something is set aside.
    pub fn new(data_dir: &Path, id: &str, extension: &str) -> Self {
        let stem = utf8_percent_encode(id, UNSAFE_IN_FILE_NAME);
        Self { path: data_dir.join("refused").join(format!("{stem}.{extension}")) }
    }

    /// Where the file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Appends `records` and syncs them, since the caller is about to give up its own copy.
    pub async fn add(&self, records: Vec<u8>) -> Result<(), QuarantineError> {
        let path = self.path.clone();
        let written = blocking(move || append(&path, &records)).await;
        written.map_err(|cause| QuarantineError { path: self.path.clone(), cause })
    }
}

fn append(path: &Path, records: &[u8]) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    if fs::metadata(path).is_ok_and(|file| file.len() + records.len() as u64 > MAX_FILE_BYTES) {
        fs::rename(path, path.with_added_extension("old"))?;
    }
    let mut file = OpenOptions::new().create(true).append(true).open(path)?;
    file.write_all(records)?;
    file.sync_data()
}

/// The file could not be written.
#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}; check the disk's free space and the folder's permissions", path.display())]
pub struct QuarantineError {
    path: PathBuf,
    cause: io::Error,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_newest_two_files_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let quarantine = Quarantine::new(folder.path(), "db", "lp");
        for filler in 1..=5 {
            quarantine.add(vec![filler; 3 << 20]).await.unwrap();
        }
        let read = |name| fs::read(folder.path().join("refused").join(name)).unwrap();
        assert!(read("db.lp") == vec![5; 3 << 20]);
        assert!(read("db.lp.old") == [vec![3; 3 << 20], vec![4; 3 << 20]].concat());
    }

    #[test]
    fn an_id_cannot_leave_the_folder() {
        let quarantine = Quarantine::new(Path::new("data"), "../a b", "lp");
        assert_eq!(quarantine.path(), Path::new("data/refused/%2E%2E%2Fa%20b.lp"));
    }
}
