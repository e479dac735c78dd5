//! Passes what a proxy's radio reports to the scanners and the devices that wait for it. It never waits for them.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use tokio::sync::{broadcast, mpsc};

use super::error::{Fault, Status};
use super::message::Event;
use super::proto::{self, RawAdvertisement};

/// Several seconds in a crowded place. A scanner that falls further behind misses some, as any radio does.
const MAX_QUEUED_BATCHES: usize = 64;
/// Far more than a device has services, each of which may be a reply of its own.
const MAX_QUEUED_REPLIES: usize = 256;
/// More than one read from the socket can hold. A subscription that falls further behind is ended.
const MAX_QUEUED_NOTIFICATIONS: usize = 1024;

const SCANNER_FAILED: u32 = 3;

pub(super) type Batch = Arc<[RawAdvertisement]>;

/// The answer to a request about one device.
pub(super) enum Reply {
    Connected { mtu_bytes: u32 },
    Services(Vec<proto::Service>),
    ServicesDone,
    Routed { handle: u32 },
    Written { handle: u32 },
    Failed { handle: u32, status: Status },
}

/// Why the proxy no longer has a connection to a device.
#[derive(Clone)]
pub(super) enum Hangup {
    Device(Status),
    NoSlot { limit: u32 },
    Session(Fault),
}

/// A device's end of its route. The replies end once `hangup` is set.
pub(super) struct Inbox {
    pub(super) replies: mpsc::Receiver<Reply>,
    pub(super) hangup: Arc<OnceLock<Hangup>>,
}

struct Route {
    replies: mpsc::Sender<Reply>,
    /// By the characteristic's handle.
    notifications: HashMap<u32, mpsc::Sender<Vec<u8>>>,
    hangup: Arc<OnceLock<Hangup>>,
}

pub(super) struct Router {
    /// By the device's address.
    routes: HashMap<u64, Route>,
    advertisements: broadcast::Sender<Batch>,
    has_scanned: bool,
    pub(super) slots: proto::Slots,
    pub(super) has_scanner_failed: bool,
}

impl Router {
    pub(super) fn new() -> Self {
        Self {
            routes: HashMap::new(),
            advertisements: broadcast::Sender::new(MAX_QUEUED_BATCHES),
            has_scanned: false,
            slots: proto::Slots::default(),
            has_scanner_failed: false,
        }
    }

    pub(super) fn listen(&mut self) -> broadcast::Receiver<Batch> {
        self.has_scanned = true;
        self.advertisements.subscribe()
    }

    pub(super) fn add_route(&mut self, address: u64) -> Inbox {
        // Those of devices that gave up on a disconnection.
        self.routes.retain(|_, route| !route.replies.is_closed());
        let (sender, replies) = mpsc::channel(MAX_QUEUED_REPLIES);
        let hangup = Arc::new(OnceLock::new());
        self.routes.insert(address, Route { replies: sender, notifications: HashMap::new(), hangup: hangup.clone() });
        Inbox { replies, hangup }
    }

    /// They end with the connection.
    pub(super) fn notifications(&mut self, address: u64, handle: u32) -> mpsc::Receiver<Vec<u8>> {
        let (sender, receiver) = mpsc::channel(MAX_QUEUED_NOTIFICATIONS);
        if let Some(route) = self.routes.get_mut(&address) {
            route.notifications.insert(handle, sender);
        }
        receiver
    }

    /// Whether anybody scans or is connected, or has scanned since the last call.
    pub(super) fn take_use(&mut self) -> bool {
        let is_connected = self.routes.values().any(|route| !route.replies.is_closed());
        std::mem::take(&mut self.has_scanned) || is_connected || self.advertisements.receiver_count() > 0
    }

    pub(super) fn handle_event(&mut self, event: Event) {
        match event {
            Event::Advertisements(batch) => {
                self.has_scanner_failed = false;
                // It fails while nobody scans.
                let _ = self.advertisements.send(batch.entries.into());
            }
            Event::ScannerState(scanner) => self.has_scanner_failed = scanner.state == SCANNER_FAILED,
            Event::Connection(state) if state.is_connected => {
                self.reply(state.address, Reply::Connected { mtu_bytes: state.mtu_bytes });
            }
            Event::Connection(state) => self.handle_hangup(&state),
            Event::Services(batch) => self.reply(batch.address, Reply::Services(batch.services)),
            Event::ServicesDone(done) => self.reply(done.address, Reply::ServicesDone),
            Event::Routed(outcome) => self.reply(outcome.address, Reply::Routed { handle: outcome.handle }),
            Event::Written(outcome) => self.reply(outcome.address, Reply::Written { handle: outcome.handle }),
            Event::Failed(outcome) => self.handle_failure(&outcome),
            Event::Notification(value) => self.handle_notification(value),
        }
    }

    /// Ends every route, and returns the addresses.
    pub(super) fn close(&mut self, fault: &Fault) -> Vec<u64> {
        let mut addresses = Vec::new();
        for (address, route) in self.routes.drain() {
            route.hangup.get_or_init(|| Hangup::Session(fault.clone()));
            addresses.push(address);
        }
        addresses
    }

    fn reply(&self, address: u64, reply: Reply) {
        if let Some(route) = self.routes.get(&address) {
            // What piles up is the acknowledgements that nobody waits for.
            let _ = route.replies.try_send(reply);
        }
    }

    /// A proxy without a free slot gives no error, so only its last count of slots tells.
    fn handle_hangup(&mut self, state: &proto::ConnectionState) {
        let Some(route) = self.routes.remove(&state.address) else { return };
        let is_full = self.slots.free == 0 && self.slots.limit > 0 && !self.slots.in_use.contains(&state.address);
        let hangup = if is_full && state.error == 0 {
            Hangup::NoSlot { limit: self.slots.limit }
        } else {
            Hangup::Device(Status::Code(state.error))
        };
        route.hangup.get_or_init(|| hangup);
    }

    fn handle_failure(&mut self, outcome: &proto::Outcome) {
        let status = Status::Code(outcome.error);
        self.reply(outcome.address, Reply::Failed { handle: outcome.handle, status });
        // The proxy may have dropped its report of the hang-up.
        if status == Status::NOT_CONNECTED
            && let Some(route) = self.routes.get_mut(&outcome.address)
        {
            route.notifications.clear();
        }
    }

    fn handle_notification(&mut self, value: proto::Value) {
        if let Some(route) = self.routes.get_mut(&value.address)
            && let Some(subscriber) = route.notifications.get(&value.handle)
            && subscriber.try_send(value.data).is_err()
        {
            route.notifications.remove(&value.handle);
        }
    }
}
