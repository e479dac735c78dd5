//! The task behind a link to a device whose values are in its advertisements. It outlives its caller, so that there is
//! always somebody left to stop the scan.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::advertisement::Advertisement;
use super::backend::Scanner;
use super::caller::Caller;
use super::error::BleError;
use super::radio::Radio;
use super::stack::Stack;

pub(super) struct Listener {
    pub(super) stack: Arc<Stack>,
    pub(super) caller: Caller,
    pub(super) company_id: u16,
}

impl Listener {
    /// Returns what ended the listening.
    pub(super) async fn run(self, opened: oneshot::Sender<Result<Advertisement, BleError>>) -> BleError {
        let (radio, advertisement) = match self.find().await {
            Ok(found) => found,
            Err(error) => {
                drop(opened.send(Err(error)));
                return BleError::Abandoned;
            }
        };
        let address = advertisement.address.clone();
        drop(opened.send(Ok(advertisement)));
        loop {
            if let Err(error) = self.listen_until_quiet(&radio, &address).await {
                return error;
            }
        }
    }

    async fn find(&self) -> Result<(Radio, Advertisement), BleError> {
        let radio = self.stack.radio(self.caller.adapter.as_ref()).await?;
        let (advertisement, _guard) = self.caller.unless_gone(radio.find(&self.caller.target)).await??;
        Ok((radio, advertisement))
    }

    async fn listen_until_quiet(&self, radio: &Radio, address: &str) -> Result<(), BleError> {
        let _listening = self.caller.unless_gone(radio.quiet().read()).await?;
        let mut scanner = radio.adapter().start_listening(address).await?;
        let result = self.caller.unless_gone(self.forward(scanner.as_mut(), radio, address)).await;
        scanner.stop().await;
        result.flatten()
    }

    async fn forward(&self, scanner: &mut dyn Scanner, radio: &Radio, address: &str) -> Result<(), BleError> {
        // The lock is fair, so it admits no further reader while a writer waits.
        while radio.quiet().try_read().is_ok() {
            for mut heard in scanner.next().await? {
                if heard.address == address
                    && let Some(data) = heard.manufacturer_data.remove(&self.company_id)
                {
                    self.caller.pass_on(data);
                }
            }
        }
        Ok(())
    }
}
