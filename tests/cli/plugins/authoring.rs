use std::process::Command;

use packwatch_harness::run;
use tempfile::TempDir;

use super::{FAULTY, SEVERAL, folder_with_c_plugin, folder_with_c_variant, packwatch_in};

#[test]
fn a_new_c_plugin_passes_the_check_by_the_printed_steps() {
    let folder = TempDir::new().unwrap();
    let steps = run(&mut packwatch_in(folder.path(), "plugin new my-bms --language c"), "").expect_status(0).stdout;
    let step = |start| steps.lines().find_map(|line| line.trim().strip_prefix(start)).unwrap();
    let inside = folder.path().join(step("cd "));
    run(Command::new("cc").args(step("cc ").split(' ')).current_dir(&inside), "").expect_status(0);
    let report = run(&mut packwatch_in(&inside, step("packwatch ")), "").expect_status(0).stdout;
    assert!(report.ends_with("`my-bms`: 8 passed, 0 failed, 0 skipped\n"), "{report}");
    assert!(report.contains("note: a probe may send 1 request"), "{report}");

    let report = run(&mut packwatch_in(&inside, "plugin check libmy-bms.so"), "").expect_status(0).stdout;
    assert!(report.contains("skipped: it needs a capture"), "{report}");
    let report = run(&mut packwatch_in(&inside, "plugin check libmy-bms.so -"), "01 02 03 04").expect_status(1).stdout;
    assert!(report.contains("FAILED: the capture gives no reading"), "{report}");
}

#[test]
fn new_refuses_a_name_that_would_not_load_and_overwrites_nothing() {
    let folder = TempDir::new().unwrap();
    run(&mut packwatch_in(folder.path(), "plugin new mine"), "").expect_status(0);
    for (name, cause) in [("mine", "here already"), ("../up", "cannot name"), ("ant", "built in"), ("auto", "built in")]
    {
        let error = run(&mut packwatch_in(folder.path(), &format!("plugin new {name}")), "").expect_status(2).stderr;
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn check_reports_a_crash() {
    let folder = folder_with_c_plugin(FAULTY);
    let error = run(&mut packwatch_in(folder.path(), "plugin check plugins/plugin.so"), "").expect_status(1).stderr;
    assert!(error.contains("the driver crashed") && error.contains("SIGSEGV"), "{error}");
}

#[test]
fn check_fails_a_write_that_is_declared_safe_and_notes_a_driver_that_declares_nothing() {
    let jk_poll = "REQUEST=0x01,0x10,0x16,0x20,0x00,0x01,0x02,0x00,0x00,0xD6,0xF1";
    let folder = folder_with_c_variant(SEVERAL, &[jk_poll]);
    let checked = run(&mut packwatch_in(folder.path(), "plugin check plugins/plugin.so"), "").expect_status(1);
    let (first, second) = checked.stdout.split_once("[second]").unwrap();
    assert!(
        first.contains("FAILED: it declares [01, 10, 16, 20,") && first.contains("a write in Modbus RTU"),
        "{first}"
    );
    assert!(second.contains("note: it declares no safe requests") && !second.contains("FAILED"), "{second}");
    assert!(checked.stderr.contains("`first`: 3 passed, 1 failed"), "{}", checked.stderr);
}

#[test]
fn check_gives_a_capture_to_the_protocol_that_reads_it() {
    let folder = folder_with_c_plugin(SEVERAL);
    let check = |more: &str| {
        run(&mut packwatch_in(folder.path(), &format!("plugin check plugins/plugin.so{more}")), "00 62 00")
    };
    let report = check(" -").expect_status(0).stdout;
    assert!(report.contains("`first`: 3 passed, 0 failed, 5 skipped"), "{report}");
    assert!(report.contains("`second`: 8 passed, 0 failed, 0 skipped"), "{report}");

    let report = check(" - --protocol first").expect_status(1).stdout;
    assert!(report.contains("the capture gives no reading") && !report.contains("second"), "{report}");
    let error = check(" --protocol third").expect_status(2).stderr;
    assert!(error.contains("use one of first, second"), "{error}");
}
