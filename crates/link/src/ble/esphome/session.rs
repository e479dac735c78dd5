//! One connection to a proxy, as its subscriber, and the task that keeps reading it.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};

use super::error::{Fault, ProxyError};
use super::message::{Event, Request, Response};
use super::router::{Inbox, Router};
use super::spec::ProxySpec;
use super::watchdog::{TICK, Watchdog};
use super::wire::Wire;

const MAX_QUEUED_REQUESTS: usize = 64;
/// The watchdog decides far sooner, unless a device talks without ever answering.
const SUBSCRIBE_TIMEOUT: Duration = Duration::from_secs(15);
/// A proxy stays ours between the visits of a source that lets go, but not once its sources have been removed.
const UNUSED_TIMEOUT: Duration = Duration::from_secs(600);
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(2);

const PASSIVE_SCAN: u32 = 0;

/// A handle on the connection. The task ends when the last one is dropped, if not before.
#[derive(Clone)]
pub(super) struct Session {
    shared: Arc<Shared>,
    requests: mpsc::Sender<Request>,
}

struct Shared {
    spec: ProxySpec,
    router: Mutex<Router>,
    ending: OnceLock<Ending>,
}

/// Why and when a session ended.
pub(super) struct Ending {
    pub(super) fault: Fault,
    pub(super) at: Instant,
    pub(super) lasted: Duration,
}

impl Session {
    /// Subscribes, and waits until that has shown an effect.
    pub(super) async fn open(wire: Wire, spec: &ProxySpec) -> Result<Self, Fault> {
        let shared =
            Arc::new(Shared { spec: spec.clone(), router: Mutex::new(Router::new()), ending: OnceLock::new() });
        let (sender, requests) = mpsc::channel(MAX_QUEUED_REQUESTS);
        let (on_subscribed, subscribed) = oneshot::channel();
        let task = Task {
            wire,
            requests,
            shared: shared.clone(),
            watchdog: Watchdog::default(),
            on_subscribed: Some(on_subscribed),
            last_used: Instant::now(),
            has_warned_of_passive_scan: false,
        };
        tokio::spawn(task.run());
        let session = Self { shared, requests: sender };
        match timeout(SUBSCRIBE_TIMEOUT, subscribed).await {
            Ok(Ok(())) => Ok(session),
            _ => Err(session.check().err().unwrap_or(Fault::Unreachable)),
        }
    }

    pub(super) fn ending(&self) -> Option<&Ending> {
        self.shared.ending.get()
    }

    /// Fails once the session has ended.
    pub(super) fn check(&self) -> Result<(), Fault> {
        match self.ending() {
            Some(ending) => Err(ending.fault.clone()),
            // The task has panicked.
            None if self.requests.is_closed() => Err(Fault::Closed),
            None => Ok(()),
        }
    }

    pub(super) fn router(&self) -> MutexGuard<'_, Router> {
        self.shared.router.lock()
    }

    /// Has the replies about a device sent to the caller from now on.
    pub(super) fn add_route(&self, address: u64) -> Result<Inbox, Fault> {
        // Checked under the lock, so that no route is added after the task has closed the others.
        let mut router = self.router();
        self.check()?;
        Ok(router.add_route(address))
    }

    /// Queues a request. If the session has ended, the wait for its answer tells.
    pub(super) async fn send(&self, request: Request) {
        if self.ending().is_none() {
            let _ = self.requests.send(request).await;
        }
    }

    pub(super) fn error(&self, fault: Fault) -> ProxyError {
        ProxyError::new(&self.shared.spec, fault)
    }
}

struct Task {
    wire: Wire,
    requests: mpsc::Receiver<Request>,
    shared: Arc<Shared>,
    watchdog: Watchdog,
    on_subscribed: Option<oneshot::Sender<()>>,
    last_used: Instant,
    has_warned_of_passive_scan: bool,
}

impl Task {
    async fn run(mut self) {
        let started = Instant::now();
        let Err(fault) = self.serve().await;
        self.shared.ending.get_or_init(|| Ending {
            fault: fault.clone(),
            at: Instant::now(),
            lasted: started.elapsed(),
        });
        let connected = self.shared.router.lock().close(&fault);
        self.on_subscribed = None;
        self.requests.close();
        if matches!(fault, Fault::Held | Fault::TakenOver | Fault::Unused) {
            let _ = timeout(GOODBYE_TIMEOUT, self.leave(connected)).await;
        }
    }

    async fn serve(&mut self) -> Result<Infallible, Fault> {
        // In this order, the slots are known by the time that the subscription shows.
        self.wire.send(Request::Slots).await?;
        self.wire.send(Request::Subscribe).await?;
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                response = self.wire.receive() => self.handle_response(response?).await?,
                request = self.requests.recv() => self.wire.send(request.ok_or(Fault::Unused)?).await?,
                _ = ticks.tick() => self.tick().await?,
            }
        }
    }

    async fn handle_response(&mut self, response: Response) -> Result<(), Fault> {
        self.watchdog.handle_response(&response);
        match response {
            Response::Ping => self.wire.send(Request::Pong).await?,
            Response::Goodbye => {
                self.wire.send(Request::GoodbyeAnswer).await?;
                return Err(Fault::Closed);
            }
            Response::Slots(slots) => self.shared.router.lock().slots = slots,
            Response::Bluetooth(event) => self.handle_event(event),
            _ => {}
        }
        if self.watchdog.has_subscription() && self.on_subscribed.is_some() {
            self.begin().await?;
        }
        Ok(())
    }

    fn handle_event(&mut self, event: Event) {
        let is_passive = matches!(&event, Event::ScannerState(scanner) if scanner.mode == PASSIVE_SCAN);
        if is_passive && !self.has_warned_of_passive_scan {
            self.has_warned_of_passive_scan = true;
            tracing::warn!(
                "the ESPHome proxy {} scans passively, and so misses many devices' names; set `active: true` under \
                 `esp32_ble_tracker: scan_parameters:` in its YAML",
                self.shared.spec
            );
        }
        self.shared.router.lock().handle_event(event);
    }

    /// Ends the connections of the subscriber before us, which may be a packwatch that lost its power. They serve
    /// nobody now, hold slots, and keep their devices from advertising.
    async fn begin(&mut self) -> Result<(), Fault> {
        let left_over = self.shared.router.lock().slots.in_use.clone();
        for address in left_over.into_iter().filter(|address| *address != 0) {
            self.wire.send(Request::Disconnect { address }).await?;
        }
        if let Some(opener) = self.on_subscribed.take() {
            // If the opener has gone, so have the requests, and that ends the session.
            let _ = opener.send(());
        }
        Ok(())
    }

    async fn tick(&mut self) -> Result<(), Fault> {
        if self.shared.router.lock().take_use() {
            self.last_used = Instant::now();
        } else if self.last_used.elapsed() >= UNUSED_TIMEOUT {
            return Err(Fault::Unused);
        }
        for request in self.watchdog.tick()? {
            self.wire.send(request).await?;
        }
        Ok(())
    }

    /// A proxy drops its connections only when its subscriber goes. If that is another client, ours would stay.
    async fn leave(&mut self, connected: Vec<u64>) -> Result<(), Fault> {
        for address in connected {
            self.wire.send(Request::Disconnect { address }).await?;
        }
        self.wire.send(Request::Goodbye).await?;
        // Closing with anything unread would reset the connection, and the proxy might never see those requests.
        while self.wire.receive().await? != Response::GoodbyeAnswer {}
        Ok(())
    }
}
