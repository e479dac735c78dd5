//! The backend for ESPHome's Bluetooth proxies: an ESP32 that lends its radio over TCP.
//!
//! The facts come from ESPHome's API server and proxy (2024.10 to 2026.10) and from its client, aioesphomeapi.
//!
//! A proxy sends advertisements, answers and notifications to one subscriber, whoever asked for them. So all sources
//! share one [session](session::Session) with it, and a session that finds itself robbed of the subscription steps
//! aside.
//!
//! `frame`, `noise`, `proto`, `message`, `advertisement`, `gatt` and `watchdog` do no I/O and read no clock.

mod adapter;
mod advertisement;
mod device;
mod error;
mod frame;
mod fuzz;
mod gatt;
mod greeting;
mod key;
mod message;
mod network;
mod noise;
mod proto;
mod proxy;
mod router;
mod session;
mod spec;
#[cfg(test)]
mod tests;
mod watchdog;
mod wire;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use self::adapter::ProxyAdapter;
use self::error::Fault;
pub use self::error::ProxyError;
pub use self::fuzz::fuzz_proxy_input;
pub use self::key::{ProxyKey, ProxyKeyError};
use self::network::{Network, Tcp};
use self::proxy::Proxy;
pub use self::spec::ProxySpec;
use super::backend::Adapter;

/// Every proxy that this process has used.
pub(super) struct Proxies {
    network: Box<dyn Network>,
    known: Mutex<HashMap<ProxyId, Arc<Proxy>>>,
    /// The latest of each, which saves looking its name up while its session lasts.
    adapters: Mutex<HashMap<ProxySpec, Arc<ProxyAdapter>>>,
}

#[derive(PartialEq, Eq, Hash)]
struct ProxyId {
    /// Not its name, so that two names of one proxy do not fight over it.
    address: SocketAddr,
    /// A source with a wrong key fails by itself, and never gets as far as to subscribe.
    key: Option<ProxyKey>,
}

impl Default for Proxies {
    fn default() -> Self {
        Self::on(Tcp)
    }
}

impl Proxies {
    fn on(network: impl Network + 'static) -> Self {
        Self { network: Box::new(network), known: Mutex::default(), adapters: Mutex::default() }
    }

    /// The proxy's radio, on the session that is open or on a new one.
    pub(super) async fn adapter(&self, spec: &ProxySpec) -> Result<Arc<dyn Adapter>, ProxyError> {
        let latest = self.adapters.lock().get(spec).cloned();
        if let Some(adapter) = latest.filter(|adapter| adapter.is_open()) {
            return Ok(adapter);
        }
        let adapter = self.open(spec).await.map_err(|fault| ProxyError::new(spec, fault))?;
        self.adapters.lock().insert(spec.clone(), adapter.clone());
        Ok(adapter)
    }

    /// Looks the name up anew, since a proxy may come back with another address.
    async fn open(&self, spec: &ProxySpec) -> Result<Arc<ProxyAdapter>, Fault> {
        let mut addresses = self.network.look_up(&spec.host, spec.port).await;
        // IPv4 comes first: every proxy has it.
        addresses.sort();
        let first = *addresses.first().ok_or(Fault::UnknownHost)?;
        let id = ProxyId { address: first, key: spec.key.clone() };
        let proxy = self.known.lock().entry(id).or_default().clone();
        let session = proxy.session(self.network.as_ref(), &addresses, spec).await?;
        Ok(Arc::new(ProxyAdapter::new(format!("esphome:{first}"), session, proxy.sightings())))
    }
}
