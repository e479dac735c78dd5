//! The Parquet folder that all machines share, and a hub that drops repeats by run and sequence number.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::PathBuf;

use packwatch_archive::layout::finished_files;
use packwatch_journal::Entry;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::RowAccessor;
use parquet::schema::types::Type;
use tempfile::TempDir;

pub(crate) struct Destinations {
    folder: TempDir,
    last_sequences: HashMap<u64, u64>,
    at_hub: Vec<u64>,
}

impl Destinations {
    pub(crate) fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("no folder"), "").unwrap();
        Self { folder, last_sequences: HashMap::new(), at_hub: Vec::new() }
    }

    pub(crate) fn parquet_dir(&self, is_up: bool) -> PathBuf {
        self.folder.path().join(if is_up { "parquet" } else { "no folder" })
    }

    pub(crate) fn send_to_hub(&mut self, entries: &[Entry]) {
        for entry in entries {
            let last = self.last_sequences.entry(entry.run_id).or_default();
            if entry.sequence > *last {
                *last = entry.sequence;
                self.at_hub.push(entry.event.reading().unwrap().uptime_s.unwrap());
            }
        }
    }

    /// The numbers of the events, sorted.
    pub(crate) fn at_hub(&self) -> Vec<u64> {
        let mut numbers = self.at_hub.clone();
        numbers.sort_unstable();
        numbers
    }

    /// The numbers of the events, sorted.
    pub(crate) fn in_parquet(&self) -> Vec<u64> {
        let root = self.parquet_dir(true);
        let mut numbers = Vec::new();
        for file in finished_files(&root).unwrap() {
            let reader = SerializedFileReader::new(File::open(root.join(file.path)).unwrap()).unwrap();
            let schema = reader.metadata().file_metadata().schema();
            let uptime = schema.get_fields().iter().filter(|field| field.name() == "uptime_s").cloned().collect();
            let projection = Type::group_type_builder(schema.name()).with_fields(uptime).build().unwrap();
            for row in reader.get_row_iter(Some(projection)).unwrap() {
                numbers.push(row.unwrap().get_long(0).unwrap().cast_unsigned());
            }
        }
        numbers.sort_unstable();
        numbers
    }
}
