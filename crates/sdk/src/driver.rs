use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ble::{Ble, Device};
use crate::{CanId, Descriptor, Output, Setup, SetupError};

/// One conversation with a battery. The collector makes a new driver for each connection.
///
/// `now` is monotonic time since the connection opened. A driver gives the same reports however its input is cut into
/// chunks, decodes replies to requests that it never sent (as in a capture), and does not panic on any input.
#[expect(unused_variables, reason = "the default methods ignore their input")]
pub trait Driver: Send + 'static {
    /// Describes the protocol.
    fn descriptor() -> Descriptor
    where
        Self: Sized;

    /// Makes a driver, or says what is wrong with its options.
    fn new(setup: &Setup) -> Result<Self, SetupError>
    where
        Self: Sized;

    /// Describes the protocol's BLE form in full. What it returns replaces the descriptor's `ble_` fields.
    fn ble() -> Ble
    where
        Self: Sized,
    {
        Ble::of(&Self::descriptor())
    }

    /// The options that are keys or passwords. The collector keeps each as text, takes it from a file if `NAME_file`
    /// is set, and never shows it. Read one with [`Setup::secret`].
    fn secret_options() -> Vec<String>
    where
        Self: Sized,
    {
        Vec::new()
    }

    /// Called in place of [`new`](Self::new) on a live BLE link, for a driver that needs the device's name or address.
    /// `new` must still succeed, since it judges the options and reads captures.
    fn for_device(setup: &Setup, device: &Device) -> Result<Self, SetupError>
    where
        Self: Sized,
    {
        Self::new(setup)
    }

    /// Takes bytes from the link. Their boundaries mean nothing, except with [`Ble::advertised_data`].
    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {}

    /// Takes a frame from a CAN bus.
    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {}

    /// Called once when the link opens, and then whenever the time given to [`Output::wake_at`] has come.
    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {}

    /// Called at the end of a capture: reports whatever a partial poll cycle holds.
    fn finish(&mut self, out: &mut Output) {}

    /// The CAN frames that the driver wants, for the kernel's filter. Empty means all. Others may still arrive.
    fn can_ids(&self) -> Vec<CanId> {
        Vec::new()
    }

    /// Called before anything else when the user has not named this protocol, so that the link may lead to a stranger:
    /// an inverter, a meter or another make of BMS. Returns the requests that are a read to every such device.
    ///
    /// Until the driver has accepted a frame or made a report, the collector sends no others. On a shared bus the
    /// driver must go on sending only these to each address, until the pack there has proved to be of its kind.
    /// `known_addresses` have proved that on an earlier connection.
    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Undeclared
    }

    /// Overwrites the passwords in received bytes before `packwatch record` saves them.
    ///
    /// Returns how many leading bytes are now safe to save. The rest come again in the next call, with more behind
    /// them, so a password that is split across chunks is seen whole. When `at_end` is set no more will come, and all
    /// must be made safe. A damaged frame holds the same passwords as a good one.
    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize
    where
        Self: Sized,
    {
        bytes.len()
    }

    /// Overwrites the passwords in one whole request of this driver before `packwatch record` saves it.
    fn blank_request(request: &mut [u8])
    where
        Self: Sized,
    {
    }
}

/// What a probe may send to a device that is not known yet. See [`Driver::begin_probe`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SafeRequests {
    /// The driver does not say. A request is sent only if no protocol that packwatch knows takes it for a write.
    Undeclared,
    /// These and no others. With none, the probe only listens.
    Only(Vec<Vec<u8>>),
}

impl SafeRequests {
    /// These requests and no others.
    pub fn only<R: Into<Vec<u8>>>(requests: impl IntoIterator<Item = R>) -> Self {
        Self::Only(requests.into_iter().map(Into::into).collect())
    }
}

/// A CAN data frame, classic or FD.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CanFrame {
    /// Its identifier.
    pub id: CanId,
    /// Up to 64 bytes.
    pub data: Vec<u8>,
}
