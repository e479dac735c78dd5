//! What lies above a backend, tried on a made-up one. Each test has addresses of its own, since claims are shared.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod layouts;
mod listening;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, stream};
use packwatch_sdk::ble::{Ble, Gatt};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};
use uuid::Uuid;

use super::backend::{Adapter, Backend, Characteristic, Device, Identity, Notifications, Scanner, WriteKind};
use super::uuid::parse_uuid;
use super::{Advertisement, BleError, BleLink, Bluetooth};
use crate::{BleTarget, LinkNeeds};

/// The batteries in range, and a log of what was done to them. It is its own backend, adapter and scanner.
#[derive(Clone, Default)]
struct Air {
    batteries: Vec<Battery>,
    log: Arc<Mutex<Vec<String>>>,
}

#[derive(Clone)]
struct Battery {
    address: String,
    name: &'static str,
    characteristics: Vec<Characteristic>,
    behaviour: Behaviour,
}

#[derive(Clone, Copy, PartialEq)]
enum Behaviour {
    Works,
    IsLeftConnected,
    NeverAnswers,
    /// The adapter cannot scan and connect at once.
    NeedsQuiet,
    HangsUpOnSubscription,
    HangsUpAfterOneValue,
}

struct FakeDevice {
    battery: Battery,
    identity: Identity,
    air: Air,
}

impl Air {
    fn note(&self, entry: impl Into<String>) {
        self.log.lock().push(entry.into());
    }

    fn log(&self) -> String {
        self.log.lock().join(", ")
    }

    fn is_scanning(&self) -> bool {
        let log = self.log();
        log.matches("scan").count() > log.matches("stop").count()
    }

    fn wrap(&self, battery: &Battery) -> Box<dyn Device> {
        let identity = Identity {
            address: battery.address.clone(),
            name: Some(battery.name.into()),
            is_paired: false,
            is_local: true,
        };
        Box::new(FakeDevice { battery: battery.clone(), identity, air: self.clone() })
    }
}

#[async_trait]
impl Backend for Air {
    async fn adapter(&self, _wanted: Option<&str>) -> Result<Arc<dyn Adapter>, BleError> {
        Ok(Arc::new(self.clone()))
    }
}

#[async_trait]
impl Adapter for Air {
    fn id(&self) -> &str {
        "air"
    }

    async fn start_scan(&self) -> Result<Box<dyn Scanner>, BleError> {
        self.note("scan");
        Ok(Box::new(self.clone()))
    }

    async fn device(&self, address: &str) -> Result<Box<dyn Device>, BleError> {
        Ok(self.wrap(self.batteries.iter().find(|battery| battery.address == address).unwrap()))
    }

    async fn connected_devices(&self) -> Result<Vec<Box<dyn Device>>, BleError> {
        let left = self.batteries.iter().filter(|battery| battery.behaviour == Behaviour::IsLeftConnected);
        Ok(left.map(|battery| self.wrap(battery)).collect())
    }
}

#[async_trait]
impl Scanner for Air {
    /// The name comes in a scan response of its own, as through a proxy.
    async fn next(&mut self) -> Result<Vec<Advertisement>, BleError> {
        sleep(Duration::from_millis(200)).await;
        let mut heard = Vec::new();
        for (battery, rssi_dbm) in self.batteries.iter().zip(-70..) {
            let address = battery.address.clone();
            let bare = Advertisement { address, rssi_dbm, ..Advertisement::default() };
            heard.push(Advertisement { name: Some(battery.name.into()), ..bare.clone() });
            let manufacturer_data = [(0x0B65, battery.name.into())].into();
            heard.push(Advertisement { services: vec![uuid("ffe0")], manufacturer_data, ..bare });
        }
        Ok(heard)
    }

    async fn stop(self: Box<Self>) {
        self.note("stop");
    }
}

#[async_trait]
impl Device for FakeDevice {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    async fn connect(&mut self, _wanted: &[Uuid]) -> Result<Vec<Characteristic>, BleError> {
        self.air.note("connect");
        if self.battery.behaviour == Behaviour::NeverAnswers {
            std::future::pending::<()>().await;
        }
        if self.battery.behaviour == Behaviour::NeedsQuiet && self.air.is_scanning() {
            let cause = "le-connection-abort-by-local".into();
            return Err(BleError::Connect { address: self.battery.address.clone(), cause });
        }
        Ok(self.battery.characteristics.clone())
    }

    async fn subscribe(&mut self, characteristic: &Characteristic) -> Result<Notifications, BleError> {
        self.air.note(format!("subscribe {}", characteristic.handle));
        let values = stream::iter([Vec::new(), vec![0x55, 0xAA]]);
        match self.battery.behaviour {
            Behaviour::HangsUpOnSubscription => Err(BleError::Lost { address: self.battery.address.clone() }),
            Behaviour::HangsUpAfterOneValue => Ok(values.boxed()),
            _ => Ok(values.chain(stream::pending()).boxed()),
        }
    }

    async fn write(&self, characteristic: &Characteristic, value: &[u8], kind: WriteKind) -> Result<(), BleError> {
        self.air.note(format!("write {} bytes to {} {kind:?}", value.len(), characteristic.handle));
        Ok(())
    }

    async fn disconnect(&self) {
        self.air.note("disconnect");
    }
}

fn uuid(short: &str) -> Uuid {
    parse_uuid(short).unwrap()
}

/// `abilities` has `n` for notify, `w` for write and `c` for a write without response.
fn characteristic(handle: usize, service: &str, own: &str, abilities: &str) -> Characteristic {
    Characteristic {
        handle,
        service: uuid(service),
        uuid: uuid(own),
        can_notify: abilities.contains('n'),
        can_write_with_response: abilities.contains('w'),
        can_write_without_response: abilities.contains('c'),
        mtu_bytes: None,
    }
}

fn battery(tag: &str, name: &'static str, behaviour: Behaviour) -> Battery {
    let characteristics = vec![characteristic(1, "ffe0", "ffe1", "nw")];
    Battery { address: format!("{}:{tag}", std::process::id()), name, characteristics, behaviour }
}

fn in_range(batteries: &[Battery]) -> (Air, Bluetooth) {
    let air = Air { batteries: batteries.into(), ..Air::default() };
    (air.clone(), Bluetooth::new(air))
}

async fn open(bluetooth: &Bluetooth, name: &str) -> Result<BleLink, BleError> {
    let ble = Ble::new().gatt(Gatt::new("ff00", "ff01", "ff02")).gatt(Gatt::new("ffe0", "ffe1", "ffe1"));
    open_as(bluetooth, name, ble).await
}

async fn open_as(bluetooth: &Bluetooth, name: &str, ble: Ble) -> Result<BleLink, BleError> {
    bluetooth.open(&BleTarget::Name(name.into()), &LinkNeeds { ble: Some(ble.into()), ..LinkNeeds::default() }).await
}

#[tokio::test(start_paused = true)]
async fn two_characteristics_with_one_uuid_are_told_apart_by_what_they_can_do() {
    let characteristics = vec![
        characteristic(1, "ff00", "ff01", "n"),
        characteristic(2, "fff0", "ffe1", "nw"),
        characteristic(3, "ffe0", "ffe1", "wc"),
        characteristic(5, "ffe0", "ffe1", "n"),
    ];
    let (air, bluetooth) = in_range(&[Battery { characteristics, ..battery("twin", "JK-B2A\r", Behaviour::Works) }]);
    let mut link = open(&bluetooth, "jk-b2a").await.unwrap();
    assert_eq!(link.device().name.as_deref(), Some("JK-B2A"));
    assert_eq!(link.receive().await.unwrap(), [0x55, 0xAA]);
    link.send(&[0; 25]).await.unwrap();
    link.close().await;
    let writes = "write 20 bytes to 3 WithoutResponse, write 5 bytes to 3 WithoutResponse";
    assert_eq!(air.log(), format!("scan, stop, connect, subscribe 5, {writes}, disconnect"));
}

#[tokio::test(start_paused = true)]
async fn a_write_takes_a_larger_mtu_and_a_response_where_nothing_else_is_offered() {
    let mut battery = battery("mtu", "JK", Behaviour::Works);
    battery.characteristics[0].mtu_bytes = Some(128);
    let (air, bluetooth) = in_range(&[battery]);
    open(&bluetooth, "JK").await.unwrap().send(&[0; 125]).await.unwrap();
    bluetooth.close().await;
    assert!(air.log().ends_with("subscribe 1, write 125 bytes to 1 WithResponse, disconnect"), "{}", air.log());
}

#[tokio::test(start_paused = true)]
async fn a_device_without_any_of_the_profiles_is_let_go() {
    let (air, bluetooth) =
        in_range(&[Battery { characteristics: Vec::new(), ..battery("lamp", "Lamp", Behaviour::Works) }]);
    let error = open(&bluetooth, "Lamp").await.err().unwrap();
    assert!(matches!(&error, BleError::NoProfile { wanted, .. } if wanted == "FF00 or FFE0"), "{error}");
    assert_eq!(air.log(), "scan, stop, connect, disconnect");
}

#[tokio::test(start_paused = true)]
async fn namesakes_and_absent_devices_cost_one_scan_and_no_connection() {
    let (air, bluetooth) = in_range(&[battery("one", "JK", Behaviour::Works), battery("two", "JK", Behaviour::Works)]);
    let (shared, absent) = tokio::join!(open(&bluetooth, "JK"), open(&bluetooth, "ANT"));
    assert!(matches!(shared, Err(BleError::SharedName { addresses, .. }) if addresses.len() == 2));
    assert!(matches!(absent, Err(BleError::NotFound { .. })));
    assert_eq!(air.log(), "scan, stop");
}

#[tokio::test(start_paused = true)]
async fn a_survey_joins_what_each_device_said_and_lists_the_strongest_first() {
    let (_, bluetooth) =
        in_range(&[battery("far", "Far", Behaviour::Works), battery("near", "Near\r", Behaviour::Works)]);
    let heard = bluetooth.survey(Duration::from_secs(1), None).await.unwrap();
    assert_eq!(heard.iter().map(|device| device.name.as_deref().unwrap()).collect::<Vec<_>>(), ["Near", "Far"]);
    assert_eq!(heard[0].services, [uuid("ffe0")]);
    assert_eq!(heard[0].manufacturer_data[&0x0B65], b"Near\r");
}

#[tokio::test(start_paused = true)]
async fn a_connection_is_ended_only_if_nobody_owns_it() {
    let (air, bluetooth) = in_range(&[battery("left", "JK", Behaviour::IsLeftConnected)]);
    let _link = open(&bluetooth, "JK").await.unwrap();
    assert!(matches!(open(&bluetooth, "JK").await, Err(BleError::InUse { .. })));
    assert_eq!(air.log(), "disconnect, scan, stop, connect, subscribe 1");
}

#[tokio::test(start_paused = true)]
async fn an_attempt_that_is_abandoned_is_stopped() {
    let (air, bluetooth) = in_range(&[battery("mute", "JK", Behaviour::NeverAnswers)]);
    assert!(timeout(Duration::from_secs(5), open(&bluetooth, "JK")).await.is_err());
    bluetooth.close().await;
    assert_eq!(air.log(), "scan, stop, connect, disconnect");
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_suggests_pairing_only_before_the_first_value() {
    let locked = battery("locked", "Locked", Behaviour::HangsUpOnSubscription);
    let (_, bluetooth) = in_range(&[locked, battery("weak", "Weak", Behaviour::HangsUpAfterOneValue)]);
    assert!(matches!(open(&bluetooth, "Locked").await, Err(BleError::Unpaired { .. })));
    let mut link = open(&bluetooth, "Weak").await.unwrap();
    assert!(link.receive().await.is_ok());
    assert!(matches!(link.receive().await, Err(BleError::Lost { .. })));
}
