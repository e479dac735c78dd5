//! The running collector's end of the socket. Each client has a task of its own, so a slow one delays nothing.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::message::{Call, Replies, Reply, Request};
use super::socket;
use crate::failure::Failure;

const MAX_CLIENTS: usize = 32;
const MAX_REQUEST_BYTES: u64 = 16 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// A client that takes no reply for this long is cut off.
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);
/// How often a socket that could not be made is tried again, as when the disk was full.
const LISTEN_RETRY: Duration = Duration::from_secs(10);
const ACCEPT_RETRY: Duration = Duration::from_secs(1);

/// Takes requests until it is dropped, which must be while the collector still has the lock on `data_dir`.
pub(crate) struct Server {
    data_dir: PathBuf,
    requests: mpsc::Receiver<(Request, Call)>,
    task: JoinHandle<()>,
}

impl Server {
    /// A socket that cannot be made is no error, since collecting matters more.
    pub(crate) fn start(data_dir: &Path) -> Self {
        let listener = socket::listen(data_dir).inspect_err(|cause| {
            tracing::warn!(
                "cannot make the control socket {}: {cause}; collection goes on, but until that is mended, `backup`, \
                 `rename`, `forget` and `record` need the collector to be stopped",
                socket::path(data_dir).display()
            );
        });
        let (sender, requests) = mpsc::channel(MAX_CLIENTS);
        let task = tokio::spawn(accept(listener.ok(), data_dir.to_owned(), sender));
        Self { data_dir: data_dir.to_owned(), requests, task }
    }

    /// Waits for the next request. It is cancel-safe.
    pub(crate) async fn next(&mut self) -> Option<(Request, Call)> {
        self.requests.recv().await
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        // One that stays refuses connections, which tells commands that the collector is stopped.
        let _ = socket::remove(&self.data_dir);
    }
}

async fn accept(listener: Option<UnixListener>, data_dir: PathBuf, requests: mpsc::Sender<(Request, Call)>) {
    let listener = match listener {
        Some(listener) => listener,
        None => listen_when_possible(&data_dir).await,
    };
    let mut clients = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if clients.len() < MAX_CLIENTS => match accepted {
                Ok((stream, _)) => {
                    clients.spawn(serve(stream, requests.clone()));
                }
                Err(_) => sleep(ACCEPT_RETRY).await,
            },
            Some(_) = clients.join_next() => {}
        }
    }
}

async fn listen_when_possible(data_dir: &Path) -> UnixListener {
    loop {
        sleep(LISTEN_RETRY).await;
        if let Ok(listener) = socket::listen(data_dir) {
            tracing::info!("the control socket works now");
            return listener;
        }
    }
}

async fn serve(stream: UnixStream, requests: mpsc::Sender<(Request, Call)>) -> io::Result<()> {
    let (mut input, mut output) = stream.into_split();
    let (call, replies) = Call::new();
    let hung_up = call.hung_up.clone();
    match timeout(REQUEST_TIMEOUT, read_request(&mut input)).await?? {
        Some(request) => requests.send((request, call)).await.map_err(|_| io::ErrorKind::BrokenPipe)?,
        None => call.end(Err(Failure::usage(
            "the running collector does not know this request; restart it, so that it is of this command's version",
        ))),
    }
    let watch_client = async {
        // A client sends nothing after its request, so whatever comes of this read is its end.
        let _ = input.read_u8().await;
        hung_up.cancel();
        std::future::pending().await
    };
    tokio::select! {
        outcome = send_replies(replies, &mut output) => outcome,
        never = watch_client => never,
    }
}

async fn read_request(input: &mut OwnedReadHalf) -> io::Result<Option<Request>> {
    let mut line = Vec::new();
    BufReader::new(input.take(MAX_REQUEST_BYTES)).read_until(b'\n', &mut line).await?;
    Ok(serde_json::from_slice(&line).ok())
}

async fn send_replies(mut replies: Replies, output: &mut OwnedWriteHalf) -> io::Result<()> {
    loop {
        let reply = replies.next().await;
        let is_last = matches!(reply, Reply::End(_));
        timeout(REPLY_TIMEOUT, reply.write(output)).await??;
        if is_last {
            return Ok(());
        }
    }
}
