//! A machine's SD card, and what the model expects of it.

use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use tempfile::TempDir;

pub(crate) const SECTOR_BYTES: usize = 512;
const DATABASE: &str = "journal/journal.db";
const LOG: &str = "journal/journal.db-wal";

pub(crate) struct Card {
    folder: TempDir,
    pub(crate) record: Record,
}

/// What has happened to a card, and to those that it was copied from before that.
#[derive(Clone, Default)]
pub(crate) struct Record {
    pub(crate) synced: Vec<u64>,
    /// The last total that was shown.
    pub(crate) charged_ah: f64,
    pub(crate) renames: u32,
    pub(crate) lost_to_parquet: u64,
    pub(crate) lost_to_hub: u64,
    pub(crate) was_damaged: bool,
    pub(crate) has_alarmed: bool,
    /// The next start cannot fail to notice the damage.
    pub(crate) must_alarm: bool,
}

impl Card {
    pub(crate) fn blank() -> Self {
        Self { folder: TempDir::new().unwrap(), record: Record::default() }
    }

    pub(crate) fn data_dir(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn log(&self) -> PathBuf {
        self.data_dir().join(LOG)
    }

    pub(crate) fn copy(&self) -> Self {
        let copy = Self { record: self.record.clone(), ..Self::blank() };
        fs::create_dir(copy.data_dir().join("journal")).unwrap();
        for file in [DATABASE, LOG].into_iter().filter(|file| self.data_dir().join(file).exists()) {
            fs::copy(self.data_dir().join(file), copy.data_dir().join(file)).unwrap();
        }
        copy
    }

    pub(crate) fn damage(&mut self, random: &mut Rng) {
        let database = self.data_dir().join(DATABASE);
        let Ok(metadata) = database.metadata() else { return };
        let log_bytes = self.log().metadata().map_or(0, |metadata| metadata.len() as usize);
        self.record.was_damaged = true;
        match random.u8(..8) {
            0..=2 if log_bytes > 0 => flip(&self.log(), random.usize(..log_bytes * 8)),
            3 if log_bytes > 0 => {
                println!("  delete the database");
                fs::remove_file(database).unwrap();
                self.record.must_alarm = true;
            }
            4 => {
                println!("  empty the database");
                fs::write(database, "").unwrap();
                self.record.must_alarm = true;
                if log_bytes == 0 {
                    // Nothing is left to count by, so the alarm is all that can be asked for.
                    self.record.synced.clear();
                }
            }
            5 => flip(&database, random.usize(..100 * 8)),
            _ => flip(&database, random.usize(..metadata.len() as usize * 8)),
        }
    }
}

impl Record {
    /// `stored` is sorted.
    pub(crate) fn check(&self, destination: &str, stored: &[u64], counted: u64) {
        let repeated = stored.windows(2).find(|pair| pair[0] == pair[1]);
        assert_eq!(repeated, None, "{destination} has an event twice");
        let missing: Vec<_> = self.synced.iter().filter(|number| stored.binary_search(number).is_err()).collect();
        assert!(missing.len() as u64 <= counted, "{destination} lacks {missing:?}, and {counted} were counted");
        assert!(missing.is_empty() || self.has_alarmed, "{destination} lacks {missing:?} without an alarm");
        assert!(self.was_damaged || counted == 0, "{counted} events count as lost to {destination} without damage");
    }
}

fn flip(path: &Path, bit: usize) {
    println!("  flip bit {} of byte {} in {:?}", bit % 8, bit / 8, path.file_name().unwrap());
    let mut bytes = fs::read(path).unwrap();
    bytes[bit / 8] ^= 1 << (bit % 8);
    fs::write(path, bytes).unwrap();
}
