//! Sends the body of `/metrics` while it is made, so that the text of a large fleet is never in memory at once.
//!
//! A scrape that is under way holds a snapshot of the fleet, so only a few have a place at a time. A slow client cannot
//! keep others from theirs: once all places are taken, it loses its own.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use flate2::Compression;
use flate2::read::GzEncoder;
use futures::{Stream, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, timeout};

use crate::content_coding::ContentCoding;

/// Takes a snapshot and returns the text of `/metrics`. It is called, and the text is read, where they may block.
pub type RenderMetrics = Arc<dyn Fn() -> Box<dyn Read + Send> + Send + Sync>;

const PLACES: usize = 4;
const CHUNK_BYTES: usize = 256 << 10;
/// A client is slow once its scrape has waited for it this long in all.
const SLOW_CLIENT_WAIT: Duration = Duration::from_secs(2);
const SLOW_CLIENT_CHECK: Duration = Duration::from_millis(100);

/// Makes scrapes, off the runtime's workers.
pub(crate) struct Scrapes {
    render: RenderMetrics,
    places: Arc<Semaphore>,
}

impl Scrapes {
    pub(crate) fn new(render: RenderMetrics) -> Self {
        Self { render, places: Arc::new(Semaphore::new(PLACES)) }
    }

    /// A scrape that fits one chunk is whole at once, and so has a `Content-Length`.
    pub(crate) async fn body(&self, coding: ContentCoding) -> io::Result<Body> {
        let place = self.places.clone().acquire_owned().await.map_err(io::Error::other)?;
        let render = self.render.clone();
        let (first, rest) = spawn_blocking(move || Scrape::new(render(), coding, place).next_chunk()).await??;
        let Some(rest) = rest else { return Ok(first.into()) };

        let (sender, chunks) = mpsc::channel(1);
        let sending = tokio::spawn(send(first, rest, sender));
        Ok(Body::from_stream(receive(chunks, sending)))
    }
}

/// The unread part of a scrape. Its place goes with it, since a blocking read carries on if the client hangs up.
struct Scrape {
    bytes: Box<dyn Read + Send>,
    place: OwnedSemaphorePermit,
}

impl Scrape {
    fn new(text: Box<dyn Read + Send>, coding: ContentCoding, place: OwnedSemaphorePermit) -> Self {
        let bytes = match coding {
            ContentCoding::Gzip => Box::new(GzEncoder::new(text, Compression::fast())),
            ContentCoding::Identity => text,
        };
        Self { bytes, place }
    }

    /// Also returns the rest, unless this chunk is the last.
    fn next_chunk(mut self) -> io::Result<(Bytes, Option<Self>)> {
        let mut chunk = Vec::new();
        self.bytes.by_ref().take(CHUNK_BYTES as u64).read_to_end(&mut chunk)?;
        // It may wait long for its client, and growing has left it twice the room that it needs.
        chunk.shrink_to_fit();
        let rest = (chunk.len() == CHUNK_BYTES).then_some(self);
        Ok((chunk.into(), rest))
    }

    fn are_all_places_taken(&self) -> bool {
        self.place.semaphore().available_permits() == 0
    }
}

/// Sends `chunk` and then the rest of `scrape`, as fast as the client takes them.
async fn send(mut chunk: Bytes, mut scrape: Scrape, sender: mpsc::Sender<Bytes>) -> io::Result<()> {
    let mut waited = Duration::ZERO;
    loop {
        if waited >= SLOW_CLIENT_WAIT && scrape.are_all_places_taken() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let start = Instant::now();
        let room = timeout(SLOW_CLIENT_CHECK, sender.reserve()).await;
        waited += start.elapsed();
        let Ok(room) = room else { continue };
        room.map_err(io::Error::other)?.send(chunk);

        let (next, rest) = spawn_blocking(move || scrape.next_chunk()).await??;
        let Some(rest) = rest else { return sender.send(next).await.map_err(io::Error::other) };
        chunk = next;
        scrape = rest;
    }
}

/// Ends in an error unless `sending` went well, so that no client takes part of a body for the whole.
pub(crate) fn receive(
    chunks: mpsc::Receiver<Bytes>,
    sending: JoinHandle<io::Result<()>>,
) -> impl Stream<Item = io::Result<Bytes>> {
    stream::try_unfold((chunks, sending), |(mut chunks, sending)| async move {
        match chunks.recv().await {
            Some(chunk) => Ok(Some((chunk, (chunks, sending)))),
            None => sending.await?.map(|()| None),
        }
    })
}
