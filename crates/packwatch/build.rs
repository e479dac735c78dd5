//! Links the binary so that little of it stays resident.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, io};

const FIRST_GLIBC_TO_READ_PACKED_RELOCATIONS: (u32, u32) = (2, 36);
const RESIDENT_CODE: &str = include_str!("resident-code.txt");

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    pack_relocations();
    if env::var("PROFILE").is_ok_and(|profile| profile == "release") && !has_chosen_linker() {
        group_resident_code()?;
    }
    Ok(())
}

/// Unpacked, they keep 1.3 MB resident.
fn pack_relocations() {
    let is_native = env::var("HOST") == env::var("TARGET");
    if is_native && glibc_version() >= Some(FIRST_GLIBC_TO_READ_PACKED_RELOCATIONS) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}

fn glibc_version() -> Option<(u32, u32)> {
    let answer = Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?.stdout;
    let mut numbers = str::from_utf8(&answer).ok()?.trim().strip_prefix("glibc ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

/// The default linkers, LLD and GNU ld, can add to their layout from a script. mold and gold cannot.
fn has_chosen_linker() -> bool {
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    let is_in_flags = ["-fuse-ld", "--ld-path", "linker="].iter().any(|flag| flags.contains(flag));
    // `mold -run` swaps the linker without a flag.
    is_in_flags || env::var_os("MOLD_PATH").is_some()
}

/// The kernel maps code in blocks of 64 KiB, so a function that never runs is resident too if its neighbour does run.
fn group_resident_code() -> io::Result<()> {
    let lines = RESIDENT_CODE.lines().filter(|line| !line.starts_with('#'));
    let functions: Vec<_> = lines.filter_map(|line| line.split_once(' ')).collect();
    let mut script = String::from("SECTIONS { .text.resident : {\n");
    for functions in functions.chunk_by(|left, right| left.0 == right.0) {
        script.push_str(&format!("{}(\n", object_files(functions[0].0)));
        for (_, prefix) in functions {
            script.push_str(&format!(".text.{prefix}* .text.unlikely.{prefix}*\n"));
        }
        script.push_str(")\n");
    }
    script.push_str("} } INSERT BEFORE .text;\n");

    let folder = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let path = PathBuf::from(folder).join("resident-code.ld");
    fs::write(&path, script)?;
    println!("cargo::rustc-link-arg-bins=-T{}", path.display());
    Ok(())
}

/// The pattern by which a linker script names the code of a crate.
fn object_files(crate_name: &str) -> String {
    match crate_name {
        "packwatch" => "*/packwatch-*.packwatch.*.o".into(),
        library => format!("*/lib{library}-*.rlib:*"),
    }
}
