use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use packwatch_live::Component;
use packwatch_live::retry::Backoff;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

const FIRST_RESTART: Duration = Duration::from_secs(1);
const SLOWEST_RESTART: Duration = Duration::from_secs(30);
/// How long a task gets to end after it was told to. Disconnecting from a BLE device can take seconds.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

/// A source or sink at work. It is started again, with back-off, when it fails or panics.
pub(crate) struct Task {
    pub(crate) component: Arc<Component>,
    stop: CancellationToken,
    /// Cancelled when the task has ended.
    ended: CancellationToken,
    handle: JoinHandle<()>,
}

/// What becomes of a task that fails.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnFailure {
    Restart,
    /// For a replay, which would deliver its events twice.
    End,
}

impl Task {
    /// Calls a clone of `run` for each attempt, with the token that tells it to stop.
    pub(crate) fn spawn<R, F>(component: Arc<Component>, on_failure: OnFailure, run: R) -> Self
    where
        R: FnOnce(Arc<Component>, CancellationToken) -> F + Clone + Send + 'static,
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let stop = CancellationToken::new();
        let ended = CancellationToken::new();
        let end_guard = ended.clone().drop_guard();
        let supervised = supervise(component.clone(), on_failure, stop.clone(), run);
        let handle = tokio::spawn(async move {
            supervised.await;
            drop(end_guard);
        });
        Self { component, stop, ended, handle }
    }

    /// Waits until it ends by itself.
    pub(crate) async fn ended(&self) {
        self.ended.cancelled().await;
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended.is_cancelled()
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.component.status().failing
    }

    /// Stops all of `tasks` side by side, and waits for them.
    pub(crate) async fn stop_all(tasks: impl IntoIterator<Item = Self>) {
        let tasks: Vec<_> = tasks.into_iter().collect();
        for task in &tasks {
            task.stop.cancel();
        }
        let deadline = tokio::time::Instant::now() + STOP_TIMEOUT;
        for task in tasks {
            if tokio::time::timeout_at(deadline, task.ended()).await.is_err() {
                tracing::warn!("{}: did not stop in time", task.component);
                task.handle.abort();
            }
        }
    }
}

async fn supervise<R, F>(component: Arc<Component>, on_failure: OnFailure, stop: CancellationToken, run: R)
where
    R: FnOnce(Arc<Component>, CancellationToken) -> F + Clone,
    F: Future<Output = anyhow::Result<()>>,
{
    let mut backoff = Backoff::new(FIRST_RESTART, SLOWEST_RESTART);
    loop {
        let started = Instant::now();
        let attempt = Box::pin(run.clone()(component.clone(), stop.clone()));
        match AssertUnwindSafe(attempt).catch_unwind().await {
            Ok(Ok(())) => return,
            Ok(Err(error)) => component.failed(error),
            Err(_) => component.failed("it panicked; this is a bug in packwatch, so please report it with the log"),
        }
        if on_failure == OnFailure::End {
            return;
        }
        if started.elapsed() > SLOWEST_RESTART {
            backoff.reset();
        }
        if stop.run_until_cancelled(tokio::time::sleep(backoff.next_delay())).await.is_none() {
            return;
        }
    }
}
