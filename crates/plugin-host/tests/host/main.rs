//! Loading and the C ABI, with libraries that the system's C compiler builds.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod ble;
mod c_plugin;
mod other_collectors;
mod refusals;
mod rust_plugin;
mod several;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::Command;

/// Builds `everything.c` with these macros as `folder/file`.
fn compile(folder: &Path, file: &str, macros: &[&str]) -> PathBuf {
    compile_source("tests/host/c/everything.c", &folder.join(file), macros)
}

/// Builds a C file, whose path starts at this crate's folder.
fn compile_source(source: &str, library: &Path, macros: &[&str]) -> PathBuf {
    let mut cc = Command::new("cc");
    cc.current_dir(env!("CARGO_MANIFEST_DIR"));
    cc.args(["-shared", "-fPIC", "-I../sdk/include", source, "-o"]).arg(library);
    cc.args(macros.iter().map(|it| format!("-D{it}")));
    assert!(cc.status().unwrap().success());
    library.into()
}

fn panic_of(body: impl FnOnce()) -> String {
    packwatch_sdk::panic_message(&*catch_unwind(AssertUnwindSafe(body)).unwrap_err()).into()
}
