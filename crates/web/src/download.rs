//! Sends a file while it is made, as fast as its client reads.

use std::io::{self, Write};

use axum::body::{Body, Bytes};
use futures::{StreamExt, stream};
use tokio::sync::mpsc;

use crate::past::PastError;
use crate::scrape::receive;

/// Runs `write` where it may block. A failure after its first bytes breaks off the body.
pub(crate) async fn body(
    write: impl FnOnce(&mut dyn Write) -> Result<(), PastError> + Send + 'static,
) -> Result<Body, PastError> {
    let (sender, mut chunks) = mpsc::channel(1);
    let writing = tokio::task::spawn_blocking(move || write(&mut Chunks(sender)));
    let Some(first) = chunks.recv().await else {
        writing.await.map_err(io::Error::from)??;
        return Ok(Body::empty());
    };
    let sending = tokio::spawn(async { writing.await?.map_err(io::Error::other) });
    Ok(Body::from_stream(stream::iter([Ok(first)]).chain(receive(chunks, sending))))
}

/// A `Content-Disposition` with what every file system allows of `name`.
pub(crate) fn attachment(name: &str, extension: &str) -> String {
    let name = name.replace(|letter: char| !letter.is_ascii_alphanumeric() && letter != '-', "_");
    format!("attachment; filename=\"{name}.{extension}\"")
}

struct Chunks(mpsc::Sender<Bytes>);

impl Write for Chunks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(Bytes::copy_from_slice(bytes)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
