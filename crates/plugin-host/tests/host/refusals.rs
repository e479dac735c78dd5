use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use packwatch_plugin_host::load_dir;
use packwatch_sdk::builtin;
use tempfile::tempdir;

use crate::compile;

#[track_caller]
fn assert_refused(folder: &Path, culprit: &Path, cause: &str) {
    let message = load_dir(folder, &[builtin::<packwatch_jk::Jk>()]).err().expect(cause).to_string();
    assert!(
        message.starts_with(&format!("cannot load {}: ", culprit.display())) && message.contains(cause),
        "{message}"
    );
}

#[test]
fn libraries_load_in_name_order_and_other_files_are_passed_over() {
    let folder = tempdir().unwrap();
    let files =
        [("a.so", r#"NAME="one""#), ("b.so", r#"NAME="two""#)].map(|(it, name)| compile(folder.path(), it, &[name]));
    fs::write(folder.path().join("notes.txt"), "no library").unwrap();
    let plugins = load_dir(folder.path(), &[]).unwrap();
    assert!(plugins.iter().map(|plugin| &plugin.file).eq(&files));
    assert!(plugins.iter().map(|plugin| &plugin.protocol.descriptor().name).eq(["one", "two"]));

    let clashing = compile(folder.path(), "c.so", &[r#"NAME="two-too""#]);
    assert_refused(folder.path(), &clashing, &format!("`two-too` is taken by {}", files[1].display()));
}

#[test]
fn a_library_that_breaks_the_contract_is_named_with_the_cause() {
    let cases = [
        ("VERSION=2", "ABI version 2, but this collector has 1"),
        ("SIZE=8", "`size` is 8"),
        ("packwatch_plugin=other", "lacks the symbol `packwatch_plugin`"),
        ("CALLS=nowhere_defined", "undefined symbol: nowhere_defined"),
        ("OPEN=NULL", "`open` is not set"),
        (r#"NAME="jk""#, "`jk` is taken by a built-in driver"),
        (r#"NAME="auto""#, "`auto` is taken"),
        (r#"NAME="My BMS""#, r#"the name "My BMS""#),
    ];
    for (definition, cause) in cases {
        let folder = tempdir().unwrap();
        assert_refused(folder.path(), &compile(folder.path(), "plugin.so", &[definition]), cause);
    }
}

#[test]
fn a_file_that_cannot_run_here_is_named_with_the_cause() {
    let folder = tempdir().unwrap();
    let file = compile(folder.path(), "plugin.so", &[]);
    let library = fs::read(&file).unwrap();
    let (machine, name) = if cfg!(target_arch = "aarch64") { (62, "x86_64") } else { (183, "aarch64") };
    let cases = [
        ([&library[..18], &[machine], &library[19..]].concat(), format!("built for the architecture {name}")),
        (library[..5000].to_vec(), "cut short".into()),
        (b"<html>".to_vec(), "not a shared library".into()),
    ];
    for (content, cause) in cases {
        fs::write(&file, content).unwrap();
        assert_refused(folder.path(), &file, &cause);
    }
    let missing = folder.path().join("missing");
    assert_refused(&missing, &missing, "No such file");
}

#[test]
fn what_any_user_can_write_is_refused() {
    let outer = tempdir().unwrap();
    let links = tempdir().unwrap();
    let folder = outer.path().join("plugins");
    fs::create_dir(&folder).unwrap();
    let file = compile(&folder, "plugin.so", &[]);
    let link = links.path().join("link.so");
    symlink(&file, &link).unwrap();
    let cases =
        [(&*file, 0o757, &file), (&folder, 0o777, &folder), (&folder, 0o1777, &folder), (outer.path(), 0o777, &folder)];
    for (open, mode, culprit) in cases {
        fs::set_permissions(open, Permissions::from_mode(mode)).unwrap();
        let remedy = format!("chmod o-w {}`", open.canonicalize().unwrap().display());
        assert_refused(&folder, culprit, &remedy);
        assert_refused(links.path(), &link, &remedy);
        fs::set_permissions(open, Permissions::from_mode(0o755)).unwrap();
    }
    assert_eq!(load_dir(links.path(), &[]).unwrap().len(), 1);
}
