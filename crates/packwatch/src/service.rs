//! What the operating system and systemd expect of a long-running process.

use std::io;
use std::time::{Duration, Instant};

use packwatch_link::Links;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::failure::Failure;

/// Sources mostly wait, and each further thread costs memory on a small machine.
const WORKER_THREADS: usize = 2;
/// A thread that is stuck in the kernel, as on a wedged USB adapter, must not keep the process from ending.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);
const REPEAT_AFTER: Duration = Duration::from_secs(1);

/// Runs a command's asynchronous part.
pub(crate) fn block_on<T, E: From<io::Error>>(work: impl Future<Output = Result<T, E>>) -> Result<T, E> {
    // Each source takes a descriptor, and the usual soft limit is 1,024. Where this fails, the links say so later.
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(WORKER_THREADS).enable_all().build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(EXIT_TIMEOUT);
    result
}

/// The signals that a command obeys.
pub(crate) struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hangup: Signal,
}

/// What a signal asks for.
#[derive(PartialEq)]
pub(crate) enum Request {
    Stop,
    Reload,
}

impl Signals {
    pub(crate) fn listen() -> io::Result<Self> {
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    pub(crate) async fn next(&mut self) -> Request {
        tokio::select! {
            _ = self.interrupt.recv() => Request::Stop,
            _ = self.terminate.recv() => Request::Stop,
            _ = self.hangup.recv() => Request::Reload,
        }
    }

    /// Waits for `work`, unless a further request to stop comes first.
    pub(crate) async fn unless_insisted(&mut self, work: impl Future) {
        tokio::select! {
            _ = work => {}
            () = self.insisted() => {}
        }
    }

    /// Waits for a further request to stop. One right behind the first is none: `timeout` sends each signal twice.
    async fn insisted(&mut self) {
        let since = Instant::now();
        while self.next().await != Request::Stop || since.elapsed() < REPEAT_AFTER {}
    }
}

/// Tells systemd, if that started this process.
pub(crate) fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

/// Runs a command that uses links. Any signal cancels its token, and its BLE devices are let go at the end.
pub(crate) async fn until_signal(
    work: impl AsyncFnOnce(&Links, &CancellationToken) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let links = Links::default();
    let stop = CancellationToken::new();
    let mut signals = Signals::listen()?;
    let on_signal = stop.clone();
    tokio::spawn(async move {
        signals.next().await;
        on_signal.cancel();
    });
    let result = work(&links, &stop).await;
    links.close().await;
    result
}
