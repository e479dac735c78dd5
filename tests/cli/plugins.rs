//! Plugins in the real binary. The C ones are compiled here; Cargo builds the Rust ones as dev-dependencies.

mod authoring;
mod isolation;
mod loading;
mod profiles;

use std::path::{Path, PathBuf};
use std::process::Command;

use packwatch_harness::{repository, run};
use tempfile::TempDir;

/// The protocols `first` and `second`, for batteries that send `a` for 12 V and `b` for 24 V.
const SEVERAL: &str = "crates/plugin-host/tests/host/c/several.c";
const FAULTY: &str = "tests/cli/plugins/faulty.c";

/// A folder whose `plugins` holds the library built from this C file of the repository.
fn folder_with_c_plugin(source: &str) -> TempDir {
    folder_with_c_variant(source, &[])
}

fn folder_with_c_variant(source: &str, macros: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    std::fs::create_dir(folder.path().join("plugins")).unwrap();
    let mut cc = Command::new("cc");
    cc.current_dir(repository()).args(["-shared", "-fPIC", "-std=gnu99", "-Wall", "-Werror", "-Icrates/sdk/include"]);
    cc.args(macros.iter().map(|it| format!("-D{it}")));
    run(cc.args([source, "-o"]).arg(c_library(&folder)), "").expect_status(0);
    folder
}

fn c_library(folder: &TempDir) -> PathBuf {
    folder.path().join("plugins/plugin.so")
}

/// A folder whose `plugins` holds these libraries from `plugins/examples`.
fn folder_with_rust_plugins(names: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    std::fs::create_dir(folder.path().join("plugins")).unwrap();
    for file in names.iter().map(|name| format!("lib{name}_plugin.so")) {
        let built = std::env::current_exe().unwrap().with_file_name(&file);
        std::fs::copy(built, folder.path().join("plugins").join(file)).unwrap();
    }
    folder
}

/// `packwatch` with these arguments, separated by spaces, in `folder`.
fn packwatch_in(folder: &Path, arguments: &str) -> Command {
    let mut command = packwatch_harness::packwatch(arguments.split(' '));
    command.current_dir(folder);
    command
}
