use std::ops::RangeInclusive;

use crate::firmware::codes::Codes;
use crate::firmware::contract::Firmware;

/// A protocol in one of its variants: one row of [`MODELS`](crate::MODELS).
#[derive(Debug)]
pub struct ModelSpec {
    /// The `protocol` of a source that reads it.
    pub protocol: &'static str,
    /// Other names of that protocol.
    pub aliases: &'static [&'static str],
    /// Its name among the models of its protocol.
    pub variant: &'static str,
    /// Whether it sends CAN frames, and not bytes.
    pub is_can: bool,
    /// The addresses of its packs, if one link carries several.
    pub bus_addresses: Option<RangeInclusive<u8>>,
    /// The most cells that it can describe.
    pub max_cells: usize,
    /// Whether its frames have a counter that [`Fault::FrozenCounter`](crate::Fault::FrozenCounter) can stop.
    pub has_alive_counter: bool,
    pub(crate) protection_codes: &'static [Codes],
    pub(crate) opening_requests: fn(u8) -> Vec<Vec<u8>>,
    pub(crate) requests: fn(u8) -> Vec<Vec<u8>>,
    pub(crate) firmware: fn() -> Box<dyn Firmware>,
}

impl ModelSpec {
    /// A pack of up to 32 cells that has a serial link to itself, and takes no requests.
    pub(crate) const fn new(
        protocol: &'static str,
        variant: &'static str,
        firmware: fn() -> Box<dyn Firmware>,
    ) -> Self {
        Self {
            protocol,
            aliases: &[],
            variant,
            is_can: false,
            bus_addresses: None,
            max_cells: 32,
            has_alive_counter: false,
            protection_codes: &[],
            opening_requests: |_| Vec::new(),
            requests: |_| Vec::new(),
            firmware,
        }
    }

    /// Whether one link carries several packs.
    pub fn is_bus(&self) -> bool {
        self.bus_addresses.is_some()
    }

    /// The protections that it can report by name.
    pub fn protections(&self) -> Vec<&'static str> {
        let mut names: Vec<_> = self.protection_codes.iter().copied().flatten().map(|(name, _)| *name).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The requests that make it tell its identity and settings, to be sent once. Only a bus uses `address`.
    pub fn opening_requests(&self, address: u8) -> Vec<Vec<u8>> {
        (self.opening_requests)(address)
    }

    /// The requests for one reading. A model that speaks unasked has none. Only a bus uses `address`.
    pub fn requests(&self, address: u8) -> Vec<Vec<u8>> {
        (self.requests)(address)
    }
}

/// A row of [`MODELS`](crate::MODELS), or the [`Model`](crate::Model) that names one.
pub trait AsModelSpec: Copy + Send + 'static {
    /// The row.
    fn spec(self) -> &'static ModelSpec;
}

impl AsModelSpec for &'static ModelSpec {
    fn spec(self) -> &'static ModelSpec {
        self
    }
}
