//! The backend for BlueZ, Linux's Bluetooth stack.
//!
//! btleplug lists what a search has heard. The rest uses its backend, bluez-async, directly: btleplug cannot keep a
//! discovery to BLE, and it keeps only the first characteristic of each UUID, where some JK modules have two.

mod bus;
mod device;
mod discovery;
mod error;
mod listener;
mod scanner;

use std::sync::Arc;

use async_trait::async_trait;
use bluez_async::{AdapterId, AdapterInfo, DeviceInfo};

use self::bus::{Bus, Clients};
use self::device::BluezDevice;
use self::discovery::{Discovery, DiscoveryUsers};
use self::error::call;
use self::listener::BluezListener;
use self::scanner::BluezScanner;
use super::backend::{Adapter, Backend, Device, Scanner};
use super::error::BleError;
use crate::spec::mac_address;

#[derive(Default)]
pub(super) struct Bluez {
    bus: Bus,
    discovery_users: DiscoveryUsers,
}

#[async_trait]
impl Backend for Bluez {
    async fn adapter(&self, wanted: Option<&str>) -> Result<Arc<dyn Adapter>, BleError> {
        let clients = self.bus.clients().await?;
        let mut adapters = call(clients.session.get_adapters()).await?;
        adapters.sort_by(|left, right| left.id.cmp(&right.id));
        let choices: Vec<_> = adapters.iter().map(AdapterChoice::from).collect();
        let info = &adapters[choose_adapter(&choices, wanted)?];
        Ok(Arc::new(BluezAdapter {
            clients,
            id: info.id.clone(),
            address: info.mac_address.to_string(),
            discovery_users: self.discovery_users.clone(),
        }))
    }
}

struct BluezAdapter {
    clients: Clients,
    id: AdapterId,
    /// It stays when the adapter comes back under another name.
    address: String,
    discovery_users: DiscoveryUsers,
}

#[async_trait]
impl Adapter for BluezAdapter {
    fn id(&self) -> &str {
        &self.address
    }

    async fn start_scan(&self) -> Result<Box<dyn Scanner>, BleError> {
        Ok(Box::new(BluezScanner::start(&self.clients.manager, &self.address, self.discovery()).await?))
    }

    async fn start_listening(&self, address: &str) -> Result<Box<dyn Scanner>, BleError> {
        let device = self.device_info(address).await?;
        Ok(Box::new(BluezListener::start(self.discovery(), &device).await?))
    }

    async fn device(&self, address: &str) -> Result<Box<dyn Device>, BleError> {
        Ok(self.wrap(self.device_info(address).await?))
    }

    /// Those of every adapter, since a connection through any of them keeps the device from advertising.
    async fn connected_devices(&self) -> Result<Vec<Box<dyn Device>>, BleError> {
        let devices = call(self.clients.session.get_devices()).await?;
        Ok(devices.into_iter().filter(|info| info.connected).map(|info| self.wrap(info)).collect())
    }
}

impl BluezAdapter {
    fn discovery(&self) -> Discovery {
        Discovery {
            session: self.clients.session.clone(),
            adapter: self.id.clone(),
            users: self.discovery_users.clone(),
        }
    }

    async fn device_info(&self, address: &str) -> Result<DeviceInfo, BleError> {
        let devices = call(self.clients.session.get_devices_on_adapter(&self.id)).await?;
        let info = devices.into_iter().find(|info| info.mac_address.to_string() == address);
        info.ok_or_else(|| BleError::NotFound { target: address.into() })
    }

    fn wrap(&self, info: DeviceInfo) -> Box<dyn Device> {
        Box::new(BluezDevice::new(self.clients.session.clone(), info))
    }
}

/// What tells adapters apart.
struct AdapterChoice {
    name: String,
    address: String,
    powered: bool,
}

impl From<&AdapterInfo> for AdapterChoice {
    fn from(info: &AdapterInfo) -> Self {
        Self { name: info.id.to_string(), address: info.mac_address.to_string(), powered: info.powered }
    }
}

/// The index of the adapter that is `wanted` by name or address, or else of the first, preferably a powered one.
fn choose_adapter(adapters: &[AdapterChoice], wanted: Option<&str>) -> Result<usize, BleError> {
    let Some(wanted) = wanted else {
        return (0..adapters.len()).min_by_key(|index| !adapters[*index].powered).ok_or(BleError::NoAdapter);
    };
    let address = mac_address(wanted);
    let is_wanted = |adapter: &AdapterChoice| {
        adapter.name.eq_ignore_ascii_case(wanted) || Some(&adapter.address) == address.as_ref()
    };
    adapters.iter().position(is_wanted).ok_or_else(|| BleError::NoSuchAdapter {
        wanted: wanted.into(),
        others: adapters.iter().map(|adapter| format!("{} ({})", adapter.name, adapter.address)).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adapter_is_chosen_by_name_address_or_power() {
        let choose = |wanted| {
            let adapters = [("hci0", "00:AA:01:00:00:0A", false), ("hci1", "00:AA:01:00:00:0B", true)]
                .map(|(name, address, powered)| AdapterChoice { name: name.into(), address: address.into(), powered });
            choose_adapter(&adapters, wanted).map_err(|error| error.to_string())
        };
        assert_eq!(choose(None).unwrap(), 1);
        assert_eq!(choose(Some("HCI0")).unwrap(), 0);
        assert_eq!(choose(Some("00-aa-01-00-00-0a")).unwrap(), 0);
        assert!(choose(Some("hci2")).unwrap_err().ends_with("hci0 (00:AA:01:00:00:0A), hci1 (00:AA:01:00:00:0B)"));
    }
}
