//! What all BLE links share.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;

use super::adapter_spec::AdapterSpec;
use super::backend::Backend;
use super::error::BleError;
use super::esphome::Proxies;
use super::radio::{Radio, Turns};

pub(super) struct Stack {
    /// That of this machine. It is not touched until a source asks for one of its adapters.
    backend: Box<dyn Backend>,
    pub(super) proxies: Proxies,
    /// By the adapter's id.
    turns: Mutex<HashMap<String, Turns>>,
    /// The addresses of devices that have accepted a subscription. If one hangs up later, pairing is not the cause.
    pub(super) have_worked: Mutex<HashSet<String>>,
    /// The addresses of devices whose connection the adapter broke off. Listeners pause for the next attempt.
    pub(super) were_aborted: Mutex<HashSet<String>>,
}

impl Stack {
    pub(super) fn new(backend: impl Backend + 'static) -> Self {
        Self {
            backend: Box::new(backend),
            proxies: Proxies::default(),
            turns: Mutex::default(),
            were_aborted: Mutex::default(),
            have_worked: Mutex::default(),
        }
    }

    pub(super) async fn radio(&self, wanted: Option<&AdapterSpec>) -> Result<Radio, BleError> {
        let adapter = match wanted {
            None => self.backend.adapter(None).await?,
            Some(AdapterSpec::Local(name)) => self.backend.adapter(Some(name)).await?,
            Some(AdapterSpec::Proxy(proxy)) => self.proxies.adapter(proxy).await?,
        };
        let turns = self.turns.lock().entry(adapter.id().into()).or_default().clone();
        Ok(Radio::new(adapter, turns))
    }
}
