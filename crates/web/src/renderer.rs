use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Bytes;
use axum::http::StatusCode;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

/// How much of finished responses may wait for clients to read it. A larger response waits alone.
const MAX_UNSENT_BYTES: usize = 64 << 20;

/// Makes the API's documents that grow with the fleet: one at a time, off the runtime's workers, and in bounded memory
/// however many clients ask and however slowly they read.
pub(crate) struct Renderer {
    one_at_a_time: Arc<Mutex<()>>,
    room: Arc<Semaphore>,
}

impl Renderer {
    pub(crate) fn new() -> Self {
        Self { one_at_a_time: Arc::default(), room: Arc::new(Semaphore::new(MAX_UNSENT_BYTES)) }
    }

    pub(crate) async fn render(&self, make: impl FnOnce() -> Vec<u8> + Send + 'static) -> Result<Bytes, StatusCode> {
        let Ok(bytes) = self.try_render(|| Ok::<_, Infallible>(make())).await?;
        Ok(bytes)
    }

    /// The inner error is that of `make`.
    pub(crate) async fn try_render<E: Send + 'static>(
        &self,
        make: impl FnOnce() -> Result<Vec<u8>, E> + Send + 'static,
    ) -> Result<Result<Bytes, E>, StatusCode> {
        let guard = self.one_at_a_time.clone().lock_owned().await;
        // The guard goes with the work, which carries on if the client hangs up.
        let work = tokio::task::spawn_blocking(move || (make(), guard));
        let (made, _guard) = work.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
        let bytes = match made {
            Ok(bytes) => bytes,
            Err(error) => return Ok(Err(error)),
        };
        let wanted_bytes = bytes.len().min(MAX_UNSENT_BYTES) as u32;
        let room = self.room.clone().acquire_many_owned(wanted_bytes).await;
        let room = room.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
        Ok(Ok(Bytes::from_owner(Unsent { bytes, _room: room })))
    }
}

struct Unsent {
    bytes: Vec<u8>,
    _room: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
