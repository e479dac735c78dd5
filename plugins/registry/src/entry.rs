use std::sync::Arc;

use packwatch_profile::{Logic, Profile};
use packwatch_sdk::ble::Device;
use packwatch_sdk::{Driver, Protocol, Setup, builtin};

use crate::conversation::{Conversation, SampleError};

/// A built-in protocol, with its row in the manual and the traffic that tests it.
pub struct Entry {
    /// The protocol.
    pub protocol: Arc<dyn Protocol>,
    /// The brands on the boxes of the batteries that speak it, for the manual's index.
    pub brands: &'static [&'static str],
    /// The boards and models that speak it, in a few words.
    pub batteries: &'static str,
    /// Its wired port, such as `RS485`, if it has one. The baud rates and BLE are in its descriptor.
    pub port: &'static str,
    /// How many captures of real batteries it has been checked against. Constructed frames do not count.
    pub real_captures: u32,
    /// What those captures lack, and what else it has been checked against.
    pub checked_against: &'static str,
    /// Its description, as a link from `docs/protocols.md`.
    pub manual: &'static str,
    /// Made-up traffic that gives readings, one text for each generation. See [`Conversation`] for the form.
    pub samples: &'static [&'static str],
    /// The setup for the samples, with any options that the driver needs.
    pub sample_setup: fn() -> Setup,
    /// The name that the device of the samples advertises, for a driver that needs it.
    pub device_name: &'static str,
    /// Picks out requests that [`packwatch_sdk::writes`] takes for writes, although the protocol's maker documents
    /// them as the way to ask for values. A probe never sends these.
    pub is_documented_poll: fn(&[u8]) -> bool,
}

impl Entry {
    /// What an entry for `D` has unless it says otherwise. The tests insist on the texts and on a sample.
    pub(crate) fn of<D: Driver>() -> Self {
        Self::with_protocol(builtin::<D>())
    }

    /// The same for a Modbus battery with a profile.
    pub(crate) fn of_profile(text: &'static str, logic: Logic) -> Self {
        Self::with_protocol(Arc::new(Profile::built_in(text, logic)))
    }

    fn with_protocol(protocol: Arc<dyn Protocol>) -> Self {
        Self {
            protocol,
            brands: &[],
            batteries: "",
            port: "",
            real_captures: 0,
            checked_against: "",
            manual: "",
            samples: &[],
            sample_setup: Setup::default,
            device_name: "Sample",
            is_documented_poll: |_| false,
        }
    }

    /// The protocol's name.
    pub fn name(&self) -> &str {
        &self.protocol.descriptor().name
    }

    /// The device of the samples, when they are sent over BLE.
    pub fn sample_device(&self) -> Device {
        Device::new([0xA4, 0xC1, 0x37, 0x00, 0x00, 0x01], Some(self.device_name))
    }

    /// The samples, parsed.
    pub fn conversations(&self) -> Result<Vec<Conversation>, SampleError> {
        self.samples.iter().map(|sample| sample.parse()).collect()
    }
}
