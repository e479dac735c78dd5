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
        let guard = self.one_at_a_time.clone().lock_owned().await;
        // The guard goes with the work, which carries on if the client hangs up.
        let work = tokio::task::spawn_blocking(move || (make(), guard));
        let (bytes, _guard) = work.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
        let wanted_bytes = bytes.len().min(MAX_UNSENT_BYTES) as u32;
        let room = self.room.clone().acquire_many_owned(wanted_bytes).await;
        let room = room.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
        Ok(Bytes::from_owner(Unsent { bytes, _room: room }))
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
