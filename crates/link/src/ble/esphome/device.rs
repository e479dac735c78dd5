//! Connecting to one device through a proxy, and letting go of it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use futures::{StreamExt, stream};
use tokio::sync::{Mutex, mpsc};
use tokio::time::timeout;
use uuid::Uuid;

use super::advertisement::Sighting;
use super::error::{Fault, Status};
use super::gatt::GattTable;
use super::message::Request;
use super::router::{Hangup, Reply};
use super::session::Session;
use crate::ble::backend::{Characteristic, DISCONNECT_TIMEOUT, Device, Identity, Notifications, WriteKind};
use crate::ble::error::BleError;

/// An ESP32 tries for 20 s, and discovers the services before it answers.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// For each later step, which takes one round trip on the air or none.
const STEP_TIMEOUT: Duration = Duration::from_secs(10);

/// ATT's errors for insufficient authentication, authorization and encryption.
const PAIRING_NEEDED: [Status; 3] = [Status::Code(5), Status::Code(8), Status::Code(15)];

pub(super) struct ProxyDevice {
    session: Session,
    identity: Identity,
    address: u64,
    address_type: u32,
    /// From the start of a connection on. It is held from a request to its reply.
    replies: Mutex<Option<mpsc::Receiver<Reply>>>,
    hangup: Arc<OnceLock<Hangup>>,
    table: GattTable,
}

/// Why a request was not carried out.
enum Failure {
    Hangup(Hangup),
    Refused(Status),
}

impl ProxyDevice {
    pub(super) fn new(session: Session, address_text: &str, address: u64, sighting: Sighting) -> Self {
        Self {
            session,
            identity: Identity { address: address_text.into(), name: sighting.name, is_paired: false, is_local: false },
            address,
            address_type: sighting.address_type,
            replies: Mutex::new(None),
            hangup: Arc::default(),
            table: GattTable::default(),
        }
    }

    /// Sends a request, and shows `accept` each reply until it gives a result.
    async fn ask<T>(
        &self,
        request: Request,
        limit: Duration,
        mut accept: impl FnMut(Reply) -> Option<Result<T, Status>>,
    ) -> Result<T, Failure> {
        let mut replies = self.replies.lock().await;
        let Some(replies) = replies.as_mut().filter(|_| self.hangup.get().is_none()) else {
            return Err(self.disconnected());
        };
        // A write without response may be acknowledged all the same.
        while replies.try_recv().is_ok() {}
        let exchange = async {
            self.session.send(request).await;
            while let Some(reply) = replies.recv().await {
                if let Some(result) = accept(reply) {
                    return result.map_err(Failure::Refused);
                }
            }
            Err(self.disconnected())
        };
        timeout(limit, exchange).await.unwrap_or(Err(Failure::Refused(Status::NoAnswer)))
    }

    /// Sends a request about a handle, and waits until it is done.
    async fn ask_about(&self, wanted: u32, request: Request) -> Result<(), Failure> {
        let accept = |reply| match reply {
            Reply::Routed { handle } | Reply::Written { handle } if handle == wanted => Some(Ok(())),
            Reply::Failed { handle, status } if handle == wanted => Some(Err(status)),
            _ => None,
        };
        self.ask(request, STEP_TIMEOUT, accept).await
    }

    async fn connect_and_list(&self, wanted: &[Uuid]) -> Result<GattTable, Failure> {
        let address = self.address;
        let connected = |reply| match reply {
            Reply::Connected { mtu_bytes } => Some(Ok(mtu_bytes)),
            _ => None,
        };
        let request = Request::Connect { address, address_type: self.address_type };
        let mtu_bytes = self.ask(request, CONNECT_TIMEOUT, connected).await?;

        let mut table = GattTable::default();
        let listed = |reply| match reply {
            Reply::Services(services) => {
                table.add(&services, wanted, mtu_bytes);
                None
            }
            Reply::ServicesDone => Some(Ok(())),
            Reply::Failed { status, .. } => Some(Err(status)),
            _ => None,
        };
        self.ask(Request::Services { address }, STEP_TIMEOUT, listed).await?;
        Ok(table)
    }

    async fn switch_on(&self, characteristic: &Characteristic) -> Result<(), Failure> {
        let address = self.address;
        let attribute = self.table.attributes[characteristic.handle];
        self.ask_about(attribute.handle, Request::Route { address, handle: attribute.handle }).await?;
        if let Some(cccd) = attribute.cccd {
            let request = Request::WriteDescriptor { address, handle: cccd.handle, data: cccd.value.into() };
            self.ask_about(cccd.handle, request).await?;
        }
        Ok(())
    }

    fn disconnected(&self) -> Failure {
        Failure::Hangup(self.hangup.get().cloned().unwrap_or(Hangup::Device(Status::NOT_CONNECTED)))
    }

    /// `of_step` words a failure that is the device's, given its address.
    fn explain(&self, failure: Failure, of_step: impl FnOnce(String, Status) -> BleError) -> BleError {
        let address = self.identity.address.clone();
        match failure {
            Failure::Hangup(Hangup::Session(fault)) => self.error(fault),
            Failure::Hangup(Hangup::NoSlot { limit }) => self.error(Fault::NoSlot { address, limit }),
            Failure::Refused(status) if PAIRING_NEEDED.contains(&status) => self.error(Fault::Pairing { address }),
            Failure::Refused(status) | Failure::Hangup(Hangup::Device(status)) => of_step(address, status),
        }
    }

    fn error(&self, fault: Fault) -> BleError {
        self.session.error(fault).into()
    }
}

#[async_trait]
impl Device for ProxyDevice {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    async fn connect(&mut self, wanted: &[Uuid]) -> Result<Vec<Characteristic>, BleError> {
        let inbox = self.session.add_route(self.address).map_err(|fault| self.error(fault))?;
        self.replies = Mutex::new(Some(inbox.replies));
        self.hangup = inbox.hangup;
        let listed = self.connect_and_list(wanted).await;
        let cannot_connect = |address, status| self.error(Fault::Connect { address, status });
        self.table = listed.map_err(|failure| self.explain(failure, cannot_connect))?;
        Ok(self.table.characteristics.clone())
    }

    async fn subscribe(&mut self, characteristic: &Characteristic) -> Result<Notifications, BleError> {
        // Opened first, so that the first notification cannot be missed.
        let handle = self.table.attributes[characteristic.handle].handle;
        let mut values = self.session.router().notifications(self.address, handle);
        let cannot_subscribe = |address, status| self.error(Fault::Subscribe { address, status });
        self.switch_on(characteristic).await.map_err(|failure| self.explain(failure, cannot_subscribe))?;
        Ok(stream::poll_fn(move |context| values.poll_recv(context)).boxed())
    }

    async fn write(&self, characteristic: &Characteristic, value: &[u8], kind: WriteKind) -> Result<(), BleError> {
        let handle = self.table.attributes[characteristic.handle].handle;
        let with_response = kind == WriteKind::WithResponse;
        let request = Request::Write { address: self.address, handle, with_response, data: value.into() };
        if with_response {
            let written = self.ask_about(handle, request).await;
            return written.map_err(|failure| self.explain(failure, |address, _| BleError::Lost { address }));
        }
        if self.hangup.get().is_some() {
            return Err(self.loss());
        }
        self.session.send(request).await;
        Ok(())
    }

    fn loss(&self) -> BleError {
        match self.hangup.get() {
            Some(Hangup::Session(fault)) => self.error(fault.clone()),
            _ => BleError::Lost { address: self.identity.address.clone() },
        }
    }

    /// The answer is the hang-up. An attempt that is still under way keeps its slot until it is told this too.
    async fn disconnect(&self) {
        let request = Request::Disconnect { address: self.address };
        let _ = self.ask::<()>(request, DISCONNECT_TIMEOUT, |_| None).await;
    }
}
