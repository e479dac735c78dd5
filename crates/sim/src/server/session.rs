use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use packwatch_link::capture::Payload;
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use crate::Endpoint;

/// What a handle and its task both reach.
pub(super) struct Shared<D> {
    device: Mutex<D>,
    started: Instant,
    /// The device's deadline may have moved.
    changed: Notify,
    pub hang_up: Notify,
    pub received: Mutex<Vec<u8>>,
    pub connections: AtomicU64,
}

/// One open connection.
pub(super) trait Port {
    /// Cancel-safe. Gives 0 at the end.
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize>;

    async fn send(&mut self, payload: &Payload) -> io::Result<()>;
}

impl<D: Endpoint> Shared<D> {
    const RECEIVED_LIMIT: usize = 1 << 20;

    pub(super) fn new(device: D) -> Arc<Self> {
        Arc::new(Self {
            device: Mutex::new(device),
            started: Instant::now(),
            changed: Notify::new(),
            hang_up: Notify::new(),
            received: Mutex::default(),
            connections: AtomicU64::new(0),
        })
    }

    pub(super) fn change<T>(&self, action: impl FnOnce(&mut D) -> T) -> T {
        let mut device = self.device.lock();
        device.advance_to(self.now());
        self.changed.notify_one();
        action(&mut device)
    }

    /// Joins the device to a port until that fails or ends.
    pub(super) async fn converse(&self, mut port: impl Port, keeps_log: bool) -> io::Result<()> {
        self.device.lock().reconnect();
        let mut buffer = [0; 256];
        loop {
            while let Some(payload) = self.poll() {
                port.send(&payload).await?;
            }
            let deadline = self.device.lock().deadline();
            tokio::select! {
                length = port.receive(&mut buffer) => {
                    let bytes = &buffer[..length?];
                    if bytes.is_empty() {
                        return Ok(());
                    }
                    if keeps_log {
                        let mut received = self.received.lock();
                        let room = Self::RECEIVED_LIMIT - received.len();
                        received.extend(bytes.iter().take(room));
                    }
                    self.device.lock().handle_bytes(bytes, self.now());
                }
                () = sleep_until(self.started + deadline.unwrap_or_default()), if deadline.is_some() => {}
                () = self.changed.notified() => {}
            }
        }
    }

    fn poll(&self) -> Option<Payload> {
        self.device.lock().poll(self.now())
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }
}

/// A future on the simulators' thread. Once this is dropped, so is the future, with all that it held.
pub(super) struct Task {
    runtime: &'static Handle,
    running: Option<JoinHandle<()>>,
}

impl Task {
    /// `open` runs at once, in the runtime's context, and gives the future and its link.
    pub(super) fn start<F>(open: impl FnOnce() -> io::Result<(F, String)>) -> io::Result<(Self, String)>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let runtime = runtime()?;
        let _context = runtime.enter();
        let (future, link) = open()?;
        Ok((Self { runtime, running: Some(runtime.spawn(future)) }, link))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let Some(running) = self.running.take() else { return };
        running.abort();
        // `block_on` would panic if the caller is in a runtime of its own.
        let (sender, ended) = mpsc::channel();
        self.runtime.spawn(async move { sender.send(running.await) });
        let _ = ended.recv();
    }
}

fn runtime() -> io::Result<&'static Handle> {
    static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
    let build = || Builder::new_multi_thread().worker_threads(1).thread_name("simulator").enable_all().build();
    RUNTIME.get_or_init(build).as_ref().map(Runtime::handle).map_err(|error| io::Error::other(error.to_string()))
}
