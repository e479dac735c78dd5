//! Keeps summaries as `<subject>/2026-03-01.<part>`.
//!
//! A file is one zstd frame with a checksum, which holds the day's fingerprint and then the summary. So it needs no sync
//! and no temporary name: one that is torn counts as missing.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use packwatch_model::Timestamp;
use parking_lot::Mutex;
use zstd::zstd_safe::{CParameter, get_frame_content_size};

use super::day::{Day, Part};
use crate::layout::DAY_MS;

const MAX_SUMMARY_BYTES: u64 = 64 << 20;
/// Today's summaries of some dozens of packs.
const MAX_MEMORY_BYTES: usize = 2 << 20;
const ZSTD_LEVEL: i32 = 1;

pub(super) struct Cache {
    folder: PathBuf,
    /// The files that are not on disk, the newest last. Today's would be written again after each rotation.
    in_memory: Mutex<VecDeque<(PathBuf, Vec<u8>)>>,
}

impl Cache {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder, in_memory: Mutex::default() }
    }

    /// `None` if it is missing, damaged or stale.
    pub(super) fn load(&self, day: &Day, part: Part) -> Option<Vec<u8>> {
        let path = self.path(day, part);
        let remembered = self.in_memory.lock().iter().find(|(known, _)| *known == path).map(|(_, frame)| frame.clone());
        let frame = remembered.or_else(|| read_file(&path).ok())?;
        let size = get_frame_content_size(&frame).ok()?.filter(|size| *size <= MAX_SUMMARY_BYTES)?;
        let bytes = zstd::bulk::decompress(&frame, size as usize).ok()?;
        bytes.strip_prefix(&day.fingerprint.to_le_bytes()).map(<[u8]>::to_vec)
    }

    pub(super) fn save(&self, day: &Day, part: Part, summary: &[u8]) -> io::Result<()> {
        let mut compressor = zstd::bulk::Compressor::new(ZSTD_LEVEL)?;
        compressor.set_parameter(CParameter::ChecksumFlag(true))?;
        let mut frame = compressor.compress(&[&day.fingerprint.to_le_bytes()[..], summary].concat())?;
        frame.shrink_to_fit();
        let path = self.path(day, part);
        self.in_memory.lock().retain(|(known, _)| *known != path);
        let is_today = (day.start_ms..day.start_ms + DAY_MS).contains(&Timestamp::now().as_millisecond());
        let written = if is_today { Ok(()) } else { write_file(&path, &frame) };
        if is_today || written.is_err() {
            self.remember(path, frame);
        }
        written
    }

    /// Deletes the summaries of the days before `start_ms`, whose files retention has taken.
    pub(super) fn forget_before(&self, start_ms: i64) {
        let first_kept = date(start_ms);
        for subject in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            for file in fs::read_dir(subject.path()).into_iter().flatten().flatten() {
                let name = file.file_name().to_string_lossy().into_owned();
                if name.split_once('.').is_some_and(|(date, part)| Part::is_name(part) && *date < *first_kept) {
                    // One that stays does no harm.
                    let _ = fs::remove_file(file.path());
                }
            }
        }
    }

    fn remember(&self, path: PathBuf, frame: Vec<u8>) {
        let mut files = self.in_memory.lock();
        files.push_back((path, frame));
        while files.len() > 1 && files.iter().map(|(_, frame)| frame.len()).sum::<usize>() > MAX_MEMORY_BYTES {
            files.pop_front();
        }
    }

    fn path(&self, day: &Day, part: Part) -> PathBuf {
        self.folder.join(day.subject.folder_name()).join(format!("{}.{}", date(day.start_ms), part.name()))
    }
}

fn date(time_ms: i64) -> String {
    Timestamp::from_millisecond(time_ms).unwrap_or_default().strftime("%Y-%m-%d").to_string()
}

fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_SUMMARY_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, bytes));
    written.map_err(|cause| io::Error::new(cause.kind(), format!("cannot write {}: {cause}", path.display())))
}
