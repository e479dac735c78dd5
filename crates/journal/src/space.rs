//! How much room a disk has left.

use std::io;
use std::path::Path;

use packwatch_live::Component;
use packwatch_model::Severity;
use packwatch_model::alarm_names::DISK_NEARLY_FULL;

/// A disk is nearly full with less than this free, or than a tenth of its size if that is less.
const LOW_BYTES: u64 = 1 << 30;

/// Raises `disk_nearly_full` for `component` while the disk that holds `folder` is, and ends it afterwards.
pub fn watch_free_space(folder: &Path, component: &Component) {
    // A folder that cannot be reached raises an alarm of its own when it is written.
    let Ok(Some(space)) = Space::of(folder) else { return };
    if space.is_low() {
        let message = format!(
            "The disk that holds {} has less than {} MiB free. Free some space, or set max_size or max_age for Parquet.",
            folder.display(),
            space.low_bytes().div_ceil(1 << 20)
        );
        component.raise(DISK_NEARLY_FULL, Severity::Warning, message);
    } else if space.is_ample() {
        component.clear(DISK_NEARLY_FULL);
    }
}

pub(crate) fn free_disk_bytes(path: &Path) -> io::Result<u64> {
    Ok(Space::of(path)?.map_or(u64::MAX, |space| space.free_bytes))
}

struct Space {
    free_bytes: u64,
    total_bytes: u64,
}

impl Space {
    /// `None` for a filesystem that has no size to tell of.
    fn of(path: &Path) -> io::Result<Option<Self>> {
        let disk = rustix::fs::statvfs(path)?;
        let free_bytes = disk.f_bavail.saturating_mul(disk.f_frsize);
        let total_bytes = disk.f_blocks.saturating_mul(disk.f_frsize);
        Ok((total_bytes > 0).then_some(Self { free_bytes, total_bytes }))
    }

    fn low_bytes(&self) -> u64 {
        LOW_BYTES.min(self.total_bytes / 10)
    }

    fn is_low(&self) -> bool {
        self.free_bytes < self.low_bytes()
    }

    /// The margin keeps the alarm from coming and going with each rotation.
    fn is_ample(&self) -> bool {
        self.free_bytes >= self.low_bytes() / 4 * 5
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_disk_is_low_at_a_tenth_and_a_large_one_at_a_gibibyte() {
        let judge = |free_mib: u64, total_mib: u64| {
            let space = Space { free_bytes: free_mib << 20, total_bytes: total_mib << 20 };
            (space.is_low(), space.is_ample())
        };
        assert_eq!(judge(399, 4000), (true, false));
        assert_eq!(judge(499, 4000), (false, false));
        assert_eq!(judge(500, 4000), (false, true));
        assert_eq!(judge(1023, 4_000_000), (true, false));
        assert_eq!(judge(1280, 4_000_000), (false, true));
    }
}
