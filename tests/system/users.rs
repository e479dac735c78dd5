//! Commands of root and of a stranger beside a collector that runs as a user of its own. The test must run as root.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use packwatch_harness::{Process, Signal, binary, run};
use packwatch_sim::{Device, Model, Simulator};
use tempfile::TempDir;

const ROOT: u32 = 0;
const SERVICE: u32 = 61_001;
const STRANGER: u32 = 61_002;

#[test]
fn root_leaves_no_file_of_its_own_and_a_stranger_is_told_what_to_do() {
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
    fs::copy(binary(), path("packwatch")).unwrap();
    fs::create_dir(path("data")).unwrap();
    chown(path("data"), Some(SERVICE), Some(SERVICE)).unwrap();
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let configure = |name| fs::write(path("packwatch.toml"), battery.source_table(name)).unwrap();
    let command = |user, arguments: &[&str]| {
        let mut command = Command::new(path("packwatch"));
        command.args(arguments).current_dir(&folder).uid(user).gid(user);
        command
    };
    let assert_refused = || {
        let refused = run(&mut command(STRANGER, &["backup", "stolen"]), "").expect_status(1);
        assert!(refused.stderr.contains("run this command with sudo"), "{}", refused.stderr);
    };

    configure("garage");
    let mut collector = Process::start(&mut command(SERVICE, &["run", "--listen", "127.0.0.1:0"]));
    collector.wait_for_line("is running");
    run(&mut command(ROOT, &["record", "garage", "--duration", "5s"]), "").expect_status(0);
    assert_refused();
    run(&mut command(ROOT, &["backup", "running"]), "").expect_status(0);
    assert!(collector.stop(Signal::TERM).success());

    assert_refused();
    configure("shed");
    run(&mut command(ROOT, &["rename", "pack", "garage", "shed"]), "").expect_status(0);
    // The journal that replaces a damaged one is all new files.
    fs::write(path("data/journal/journal.db"), [0xff; 4096]).unwrap();
    run(&mut command(ROOT, &["backup", "stopped"]), "").expect_status(0);
    let others = run(Command::new("find").arg(path("data")).args(["!", "-uid", &SERVICE.to_string()]), "");
    assert_eq!(others.expect_status(0).stdout, "");
}
