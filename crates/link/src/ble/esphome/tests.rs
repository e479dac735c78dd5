//! BLE links through a scripted proxy, on a network in memory and a paused clock.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod devices;
mod firmware;
mod server;
mod sessions;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt};
use parking_lot::{Mutex, MutexGuard};
use tokio::time::sleep;
use tokio_util::task::TaskTracker;

use self::firmware::{Battery, Firmware};
use self::server::Lan;
use super::{Proxies, ProxyKey, ProxySpec};
use crate::ble::bluez::Bluez;
use crate::ble::stack::Stack;
use crate::ble::{AdapterSpec, BleError, BleLink, Bluetooth};
use crate::{BleTarget, LinkNeeds};

/// The longest that a source waits between two attempts.
const RETRY: Duration = Duration::from_secs(4);

/// A proxy called `shed`, and a packwatch that uses it.
struct Site {
    firmware: Arc<Mutex<Firmware>>,
    bluetooth: Bluetooth,
    proxy: ProxySpec,
}

impl Site {
    /// With a battery of each name. Their addresses are new ones, since claims are shared with other tests.
    fn with(names: &[&str]) -> Self {
        static BATTERIES: AtomicU64 = AtomicU64::new(1);
        let mut firmware = Firmware::default();
        for name in names {
            let address = u64::from(std::process::id()) << 16 | BATTERIES.fetch_add(1, Ordering::Relaxed);
            firmware.batteries.push(Battery::new(address, name));
        }
        let firmware = Arc::new(Mutex::new(firmware));
        let mut stack = Stack::new(Bluez::default());
        stack.proxies = Proxies::on(Lan::start(firmware.clone()));
        let bluetooth = Bluetooth { stack: Arc::new(stack), tasks: TaskTracker::new() };
        Self { firmware, bluetooth, proxy: ProxySpec::parse("shed").unwrap() }
    }

    fn firmware(&self) -> MutexGuard<'_, Firmware> {
        self.firmware.lock()
    }

    async fn open(&self, name: &str) -> Result<BleLink, BleError> {
        self.open_as(name, &self.proxy, Ble::new().gatt(Gatt::new("ffe0", "ffe1", "ffe1"))).await
    }

    async fn open_as(&self, name: &str, proxy: &ProxySpec, ble: Ble) -> Result<BleLink, BleError> {
        let adapter = Some(AdapterSpec::Proxy(proxy.clone()));
        let needs = LinkNeeds { ble: Some(Arc::new(ble)), adapter, ..LinkNeeds::default() };
        self.bluetooth.open(&BleTarget::Name(name.into()), &needs).await
    }

    /// Tries as a source would, for an hour at most.
    async fn open_again(&self, name: &str) -> BleLink {
        for _ in 0..900 {
            sleep(RETRY).await;
            if let Ok(link) = self.open(name).await {
                return link;
            }
        }
        panic!("{name} never came back");
    }
}

fn key(digit: char) -> ProxyKey {
    format!("{}A=", digit.to_string().repeat(42)).parse().unwrap()
}

/// Fails unless the battery echoes a request.
async fn assert_works(link: &mut BleLink) {
    link.send(b"hello").await.unwrap();
    assert_eq!(link.receive().await.unwrap(), b"hello");
}

#[track_caller]
fn assert_fails<T>(result: Result<T, BleError>, words: &str) {
    let message = result.err().expect("it fails").to_string();
    assert!(message.contains(words), "{message}");
    assert!(!message.contains("bluetoothctl"), "{message}");
}
