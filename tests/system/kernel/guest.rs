//! Runs a test's second half in the virtual machine. The test binary starts itself there, for that one test.

use std::process::Command;
use std::sync::Mutex;
use std::time::Duration;

use packwatch_harness::{Collector, Process, binary, repository, run, wait_for};
use packwatch_sim::{Device, Model, Simulator};

use super::watch::Watch;

const MARK: &str = "TEST_IN_GUEST";
/// Emulation makes a scrape cost as much as the collector's real work.
const SCRAPE_PAUSE: Duration = Duration::from_millis(250);

/// Whether this is the run inside the virtual machine.
pub(super) fn is_inside() -> bool {
    std::env::var_os(MARK).is_some()
}

/// Runs the current test again inside, with one of the variables that `vm` takes.
#[track_caller]
pub(super) fn run_this_test(variable: &str, value: &str) {
    // Emulation takes both cores, and the deadlines are in real time.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock();
    let test = std::thread::current().name().unwrap().to_owned();
    let mut vm = Command::new(repository().join("tests/rig/vm"));
    vm.env(variable, value).env("VM_TIMEOUT", "900");
    vm.arg("env").arg(format!("{MARK}=1")).arg(format!("TEST_BINARY={}", binary().display()));
    vm.arg(std::env::current_exe().unwrap()).args(["--exact", "--nocapture", "--color=never", &test]);
    let output = run(&mut vm, "").expect_status(0).stdout;
    println!("{output}");
    assert!(output.contains("1 passed"));
}

/// Starts a collector with these sources and `wired`, a healthy pack on TCP.
pub(super) fn watch(sources: &str) -> (Watch, Simulator) {
    let wired = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    (Watch::new(Collector::start(&(wired.source_table("wired") + sources)), SCRAPE_PAUSE), wired)
}

pub(super) fn source(id: &str, protocol: &str, link: &str) -> String {
    format!("[sources.{id}]\nprotocol = '{protocol}'\nlink = '{link}'\n")
}

/// Runs a shell command that must succeed, and returns its output.
#[track_caller]
pub(super) fn shell(command: &str) -> String {
    assert!(is_inside(), "these commands change the machine");
    run(Command::new("sh").args(["-ec", command]), "").expect_status(0).stdout
}

/// Kills the bluetoothd that the guest booted with, which leaves it no time to tell anybody.
pub(super) fn kill_bluetoothd() {
    shell("kill -KILL $(cat /run/bluetoothd.pid)");
}

/// This ends bluetoothd too.
pub(super) fn restart_system_bus() {
    shell("kill -KILL $(cat /run/dbus/pid); rm /run/dbus/*; dbus-daemon --system --fork >/dev/null 2>&1");
}

pub(super) fn start_bluetoothd() -> Process {
    Process::start(Command::new("/usr/libexec/bluetooth/bluetoothd").arg("--nodetach"))
}

/// Waits until a shell condition holds.
#[track_caller]
pub(super) fn wait_until(condition: &str) {
    wait_for(condition, || (run(Command::new("sh").args(["-c", condition]), "").status == Some(0)).then_some(()));
}
