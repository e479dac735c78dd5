//! The rig for the conformance test. The sink writes through a symbolic link, which stands for a mounted disk.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use packwatch_archive::layout::finished_files;
use packwatch_model::alarm_names::PARQUET_UNWRITABLE;
use parquet::file::reader::SerializedFileReader;

use crate::conformance::{Destination, Rig, RigType, marks_in};

inventory::submit!(RigType { sink_type: "parquet", start: Disk::start });

struct Disk {
    files: PathBuf,
    mount_point: PathBuf,
    /// Held as by another collector.
    lock: Option<File>,
}

impl Disk {
    fn start(folder: &Path) -> Box<dyn Rig> {
        let mut disk = Self { files: folder.join("disk"), mount_point: folder.join("mounted"), lock: None };
        fs::create_dir_all(disk.files.join(".packwatch")).unwrap();
        disk.set(Destination::Up);
        Box::new(disk)
    }
}

impl Rig for Disk {
    fn table(&self) -> String {
        format!("dir = {:?}\nrotate_every = '100ms'", self.mount_point)
    }

    fn set(&mut self, state: Destination) {
        self.lock = None;
        // No rotation is under way while the state changes.
        let lock = File::open(self.files.join(".packwatch")).unwrap();
        lock.lock().unwrap();
        let target = match state {
            Destination::Up | Destination::Hanging => self.files.clone(),
            Destination::Down => self.files.with_file_name("absent"),
            Destination::Refusing => self.files.with_file_name("journal/journal.db"),
        };
        let new_link = self.mount_point.with_extension("new");
        symlink(target, &new_link).unwrap();
        fs::rename(new_link, &self.mount_point).unwrap();
        if state == Destination::Hanging {
            self.lock = Some(lock);
        }
    }

    fn received(&self) -> Vec<u64> {
        let mut numbers_by_file = Vec::new();
        for file in finished_files(&self.files).unwrap() {
            let reader = SerializedFileReader::new(File::open(self.files.join(file.path)).unwrap()).unwrap();
            let rows: String = reader.into_iter().map(|row| row.unwrap().to_string()).collect();
            numbers_by_file.push(marks_in(&rows));
        }
        // The files of one second are in no order.
        numbers_by_file.sort();
        numbers_by_file.concat()
    }

    fn unacceptable_text(&self) -> Option<String> {
        None
    }

    fn blocked_rule(&self) -> &'static str {
        PARQUET_UNWRITABLE
    }
}
