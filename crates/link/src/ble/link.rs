//! The caller's end of a BLE link.

use packwatch_sdk::ble::{Ble, Device};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::advertisement::{Advertisement, trimmed};
use super::connection::Connected;
use super::error::BleError;

/// Dropping it disconnects, or ends the listening.
pub(crate) struct BleLink {
    device: Device,
    values: mpsc::Receiver<Vec<u8>>,
    /// Whose manufacturer data the values are, if they are advertisements.
    company_id: Option<u16>,
    mode: Mode,
}

enum Mode {
    Connected {
        connected: Box<Connected>,
        task: JoinHandle<()>,
    },
    /// The task is taken once it has said why it ended.
    Listening {
        task: Option<JoinHandle<BleError>>,
    },
}

impl BleLink {
    pub(super) fn connected(connected: Connected, values: mpsc::Receiver<Vec<u8>>, task: JoinHandle<()>) -> Self {
        let mut device = describe(&connected.advertisement);
        if device.name.is_none() {
            device.name = connected.device.identity().name.as_deref().map(|name| trimmed(name).into());
        }
        Self { device, values, company_id: None, mode: Mode::Connected { connected: Box::new(connected), task } }
    }

    pub(super) fn listening(
        heard: &Advertisement,
        company_id: u16,
        values: mpsc::Receiver<Vec<u8>>,
        task: JoinHandle<BleError>,
    ) -> Self {
        Self {
            device: describe(heard),
            values,
            company_id: Some(company_id),
            mode: Mode::Listening { task: Some(task) },
        }
    }

    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>, BleError> {
        if let Some(value) = self.values.recv().await {
            return Ok(value);
        }
        match &mut self.mode {
            Mode::Connected { connected, .. } => Err(connected.device.loss()),
            Mode::Listening { task } => {
                let Some(running) = task else { return Err(BleError::Abandoned) };
                let cause = running.await.unwrap_or(BleError::Abandoned);
                *task = None;
                Err(cause)
            }
        }
    }

    pub(crate) async fn send(&mut self, request: &[u8]) -> Result<(), BleError> {
        let Mode::Connected { connected, .. } = &self.mode else { return Err(BleError::NothingToWriteTo) };
        connected.conversation.write(connected.device.as_ref(), request).await
    }

    pub(crate) async fn close(self) {
        drop(self.values);
        // A panic in the task has been reported already.
        match self.mode {
            Mode::Connected { task, .. } => drop(task.await),
            Mode::Listening { task: Some(task) } => drop(task.await),
            Mode::Listening { task: None } => {}
        }
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    pub(crate) fn is_listening(&self) -> bool {
        self.company_id.is_some()
    }

    pub(crate) fn has_layout_of(&self, ble: &Ble) -> bool {
        matches!(&self.mode, Mode::Connected { connected, .. } if connected.conversation.has_any(&ble.gatt))
    }

    pub(crate) async fn change_layout(&mut self, ble: &Ble) -> Result<bool, BleError> {
        let Mode::Connected { connected, .. } = &mut self.mode else {
            return Ok(ble.advertised_data == self.company_id);
        };
        if !connected.conversation.change(&ble.gatt) {
            return Ok(false);
        }
        connected.conversation.unlock(connected.device.as_ref()).await?;
        // What is waiting was meant for the driver before.
        while self.values.try_recv().is_ok() {}
        Ok(true)
    }

    pub(crate) fn silence_remedy(&self) -> String {
        let Mode::Connected { connected, .. } = &self.mode else {
            return "check the protocol and the signal, and that the device is set to advertise its values".into();
        };
        let identity = connected.device.identity();
        let remedy = "check the protocol and the signal";
        if identity.may_need_pairing() {
            let address = &identity.address;
            format!("{remedy}; if it has never answered, it may need pairing (`bluetoothctl pair {address}`)")
        } else {
            remedy.into()
        }
    }
}

fn describe(heard: &Advertisement) -> Device {
    let mut address = [0; 6];
    for (byte, digits) in address.iter_mut().zip(heard.address.split(':')) {
        *byte = u8::from_str_radix(digits, 16).unwrap_or_default();
    }
    Device::new(address, heard.name.as_deref())
}
