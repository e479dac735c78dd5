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
const STOP_PATIENCE: Duration = Duration::from_secs(10);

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
    /// Calls `run` with a clone of `context` for each attempt.
    pub(crate) fn spawn<C: Clone + Send + 'static, F>(
        component: Arc<Component>,
        on_failure: OnFailure,
        context: C,
        run: fn(C, Arc<Component>, CancellationToken) -> F,
    ) -> Self
    where
        F: Future<Output = Result<(), String>> + Send + 'static,
    {
        let (stop, ended) = (CancellationToken::new(), CancellationToken::new());
        let (own_part, own_stop, end_guard) = (component.clone(), stop.clone(), ended.clone().drop_guard());
        let handle = tokio::spawn(async move {
            let (_end_guard, mut backoff) = (end_guard, Backoff::new(FIRST_RESTART, SLOWEST_RESTART));
            loop {
                let started = Instant::now();
                match AssertUnwindSafe(Box::pin(run(context.clone(), own_part.clone(), own_stop.clone())))
                    .catch_unwind()
                    .await
                {
                    Ok(Ok(())) => return,
                    Ok(Err(error)) => own_part.failed(error),
                    Err(_) => {
                        own_part.failed("it panicked; this is a bug in packwatch, so please report it with the log")
                    }
                }
                if started.elapsed() > SLOWEST_RESTART {
                    backoff.reset();
                }
                let delay = tokio::time::sleep(backoff.next_delay());
                if on_failure == OnFailure::End || own_stop.run_until_cancelled(delay).await.is_none() {
                    return;
                }
            }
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

    /// Stops all of `tasks` side by side, and waits for them.
    pub(crate) async fn stop_all(tasks: impl IntoIterator<Item = Self>) {
        let tasks: Vec<_> = tasks.into_iter().inspect(|task| task.stop.cancel()).collect();
        let deadline = tokio::time::Instant::now() + STOP_PATIENCE;
        for task in tasks {
            if tokio::time::timeout_at(deadline, task.ended()).await.is_err() {
                tracing::warn!("{}: did not stop in time", task.component);
                task.handle.abort();
            }
        }
    }
}
