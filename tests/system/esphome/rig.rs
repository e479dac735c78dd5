//! Starts what `tests/rig/esphome` holds: ESPHome's proxy on a made-up radio, its relay, and a second subscriber.

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};

use packwatch_harness::{Process, free_port, repository, wait_for};
use packwatch_sim::{Device, Model, Simulator};
use tempfile::TempDir;

/// A device in the proxy's range.
pub(super) struct InRange {
    pub(super) address: String,
    advertisement: Vec<u8>,
    /// What a connection leads to.
    pub(super) battery: Option<Simulator>,
}

impl InRange {
    pub(super) fn jk(name: &str, model: Model) -> Self {
        let mut advertisement = vec![2, 0x01, 0x06, 3, 0x02, 0xE0, 0xFF, name.len() as u8 + 1, 0x09];
        advertisement.extend(name.as_bytes());
        Self { address: new_address(), advertisement, battery: Some(Simulator::tcp(Device::frozen(model)).unwrap()) }
    }

    /// `manufacturer_data` starts with the company id.
    pub(super) fn beacon(manufacturer_data: &[u8]) -> Self {
        let mut advertisement = vec![2, 0x01, 0x06, manufacturer_data.len() as u8 + 1, 0xFF];
        advertisement.extend(manufacturer_data);
        Self { address: new_address(), advertisement, battery: None }
    }

    pub(super) fn link(&self) -> String {
        format!("ble:{}", self.address)
    }

    /// As `radio.h` describes it.
    fn entry(&self) -> String {
        let advertisement: String = self.advertisement.iter().map(|byte| format!("{byte:02X}")).collect();
        let port = self.battery.as_ref().map_or("0", |battery| battery.address().rsplit(':').next().unwrap());
        format!("{} {advertisement} {port} ", self.address.replace(':', ""))
    }
}

/// A machine lets one packwatch at a time connect to an address, so no two tests may share one.
fn new_address() -> String {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    format!("C8:47:{high:02X}:{middle:02X}:{low:02X}:{:02X}", TAKEN.fetch_add(1, Ordering::Relaxed))
}

/// It has two slots.
pub(super) struct Proxy {
    pub(super) process: Process,
    pub(super) port: u16,
    command: Command,
    _preferences: TempDir,
}

impl Proxy {
    pub(super) fn start(devices: &[&InRange]) -> Self {
        let port = free_port();
        let preferences = TempDir::new().unwrap();
        let mut command = Command::new(built("proxy"));
        command.env("PROXY_PORT", port.to_string());
        command.env("PROXY_DEVICES", devices.iter().map(|device| device.entry()).collect::<String>());
        command.env("ESPHOME_PREFDIR", preferences.path());
        Self { process: start_listening(&mut command, port), port, command, _preferences: preferences }
    }

    /// Kills it and starts it again.
    pub(super) fn restart(&mut self) {
        self.process.kill();
        self.process = start_listening(&mut self.command, self.port);
    }

    /// Puts the relay that encrypts in front of it, and returns that with its port.
    pub(super) fn encrypt(&self, key: &str) -> (Process, u16) {
        let port = free_port();
        let relay = Process::start(script("relay.py").arg(port.to_string()).arg(self.port.to_string()).arg(key));
        relay.wait_for_line("ready");
        (relay, port)
    }
}

/// Home Assistant's client, subscribed to the proxy at `port`.
pub(super) fn subscriber(port: u16, key: Option<&str>) -> Process {
    Process::start(script("subscriber.py").arg(port.to_string()).args(key))
}

fn start_listening(command: &mut Command, port: u16) -> Process {
    let process = Process::start(command);
    wait_for("the proxy to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
    process
}

fn script(name: &str) -> Command {
    let mut command = Command::new(built("venv/bin/python"));
    command.arg(repository().join("tests/rig/esphome").join(name));
    command
}

fn built(relative: &str) -> PathBuf {
    let path = repository().join("target/esphome").join(relative);
    assert!(path.exists(), "{} is missing; run tests/install", path.display());
    path
}
