//! Both ends of `tests/rig/air.py`: starting it outside the virtual machine, and commanding it from inside.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::process::Command;

use packwatch_harness::{Process, python, repository};
use packwatch_sim::{Device, Model, Simulator};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::guest;
use super::requests::assert_only_reads;

/// The addresses of the two adapters.
pub(super) const ADAPTERS: [&str; 2] = ["00:AA:01:00:00:00", "00:AA:01:00:00:01"];

/// A simulated BMS behind a BLE module.
pub(super) struct Battery {
    /// The id of its source.
    pub(super) id: &'static str,
    pub(super) name: &'static str,
    pub(super) address: &'static str,
    /// One of `MODULES` in `air.py`.
    pub(super) module: &'static str,
    pub(super) model: Model,
}

impl Battery {
    /// Its table, which finds it by address. More keys may be appended.
    pub(super) fn source(&self) -> String {
        guest::source(self.id, self.model.protocol(), &format!("ble:{}", self.address))
    }
}

/// Runs `scenario` in the virtual machine with these batteries in range, and checks that they were only ever read.
pub(super) fn with_batteries(batteries: &[Battery], scenario: impl FnOnce(&Air)) {
    if guest::is_inside() {
        scenario(&Air::connect());
        return;
    }
    let simulators: Vec<_> = batteries.iter().map(|one| Simulator::tcp(Device::frozen(one.model)).unwrap()).collect();
    let wiring = batteries.iter().zip(&simulators).map(|(Battery { name, address, module, .. }, simulator)| {
        let port: u16 = simulator.address().rsplit(':').next().unwrap().parse().unwrap();
        json!({ "name": name, "address": address, "module": module, "port": port })
    });
    run_this_test_among(&wiring.collect());
    for (battery, simulator) in batteries.iter().zip(&simulators) {
        if battery.module == "jk-locked" {
            assert_eq!(simulator.received(), [0_u8; 0]);
        } else {
            assert_only_reads(simulator);
        }
    }
}

/// Runs the current test again in the virtual machine, with the `BATTERIES` of `air.py` in range.
pub(super) fn run_this_test_among(batteries: &Value) {
    let sockets = TempDir::new().unwrap();
    let script = repository().join("tests/rig/air.py");
    let air = Process::start(python().arg(script).arg(sockets.path()).arg(batteries.to_string()));
    air.wait_for_line("ready");

    let consoles = ["control", "hci0", "hci1"].map(|name| sockets.path().join(name).display().to_string());
    guest::run_this_test("VM_CONSOLES", &consoles.join(" "));
}

/// The control line.
pub(super) struct Air(File);

impl Air {
    pub(super) fn connect() -> Self {
        let console = File::options().read(true).write(true).open("/dev/hvc0").unwrap();
        guest::shell("stty -F /dev/hvc0 raw -echo");
        Self(console)
    }

    /// Gives a command to the battery or adapter at `address`, and returns its state.
    pub(super) fn tell(&self, command: &str, address: &str) -> Value {
        (&self.0).write_all(format!("{command} {address}\n").as_bytes()).unwrap();
        serde_json::from_str(&BufReader::new(&self.0).lines().next().unwrap().unwrap()).unwrap()
    }

    /// The address of the adapter that is connected to a battery.
    pub(super) fn client_of(&self, battery: &Battery) -> Option<String> {
        self.tell("state", battery.address)["client"].as_str().map(String::from)
    }

    /// Plugs an adapter in, until the result is dropped.
    pub(super) fn plug(&self, adapter: usize) -> Plugged<'_> {
        self.tell("plug", ADAPTERS[adapter]);
        let driver = Process::start(Command::new("btattach").arg("-B").arg(format!("/dev/hvc{}", adapter + 1)));
        guest::wait_until(&format!("hciconfig | grep -q {}", ADAPTERS[adapter]));
        Plugged { air: self, adapter, _driver: driver }
    }
}

pub(super) struct Plugged<'a> {
    air: &'a Air,
    adapter: usize,
    _driver: Process,
}

impl Drop for Plugged<'_> {
    fn drop(&mut self) {
        self.air.tell("unplug", ADAPTERS[self.adapter]);
    }
}
