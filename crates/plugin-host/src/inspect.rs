//! What is checked before any of a library's code can run.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use packwatch_sdk::wire::Wire;

use crate::refusal::Refusal;

const OTHERS_MAY_WRITE: u32 = 0o0002;
const STICKY: u32 = 0o1000;

/// ELF's numbers for processors, with Rust's names for them.
const MACHINES: [(u16, &str); 5] = [(3, "x86"), (40, "arm"), (62, "x86_64"), (183, "aarch64"), (243, "riscv64")];

/// Refuses a canonical path whose content any user could change or replace.
pub(crate) fn permissions(path: &Path) -> Result<(), Refusal> {
    // In a sticky folder such as /tmp, others can add a library but cannot replace a folder that is not theirs.
    let strict_levels = if path.is_dir() { 1 } else { 2 };
    for (level, ancestor) in path.ancestors().enumerate() {
        let mode = ancestor.metadata()?.permissions().mode();
        if mode & OTHERS_MAY_WRITE != 0 && (level < strict_levels || mode & STICKY == 0) {
            return Err(Refusal::WorldWritable(ancestor.display().to_string()));
        }
    }
    Ok(())
}

/// Names the faults that the dynamic linker reports as "no such file", or crashes on.
pub(crate) fn format(file: &Path) -> Result<(), Refusal> {
    if !file.is_file() {
        return Err(Refusal::NotALibrary);
    }
    if !cfg!(all(target_os = "linux", target_endian = "little")) {
        return Ok(());
    }
    let mut header = Vec::new();
    File::open(file)?.take(64).read_to_end(&mut header)?;
    if !header.starts_with(b"\x7FELF") {
        return Err(Refusal::NotALibrary);
    }
    let ElfHeader { machine, is_64_bit, sections_end } = ElfHeader::read(&header).ok_or(Refusal::Truncated)?;
    let expected = std::env::consts::ARCH;
    let found = MACHINES.iter().find(|(number, _)| *number == machine).map(|(_, name)| *name);
    let is_comparable = found.is_some() || MACHINES.iter().any(|(_, name)| *name == expected);
    if is_comparable && (found != Some(expected) || is_64_bit != cfg!(target_pointer_width = "64")) {
        let name = found.map_or_else(|| format!("number {machine}"), String::from);
        let found = format!("{name} ({}-bit)", if is_64_bit { 64 } else { 32 });
        return Err(Refusal::Architecture { found, expected: expected.into() });
    }
    if file.metadata()?.len() < sections_end {
        return Err(Refusal::Truncated);
    }
    Ok(())
}

struct ElfHeader {
    machine: u16,
    is_64_bit: bool,
    /// Where the section table ends, which linkers put last.
    sections_end: u64,
}

impl ElfHeader {
    fn read(header: &[u8]) -> Option<Self> {
        let is_64_bit = header.u8_at(4)? == 2;
        let sections_start = if is_64_bit { header.u64_le(40)? } else { header.u32_le(32)?.into() };
        let sizes_at = if is_64_bit { 58 } else { 46 };
        let entry_bytes = u64::from(header.u16_le(sizes_at)?);
        let entry_count = u64::from(header.u16_le(sizes_at + 2)?);
        let sections_end = sections_start.saturating_add(entry_bytes * entry_count);
        Some(Self { machine: header.u16_le(18)?, is_64_bit, sections_end })
    }
}
