//! What goes over the socket: a request as one line of JSON, then replies, each a tag, a length and its bytes.

use std::io;

use anyhow::anyhow;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::change::Change;
use crate::failure::Failure;

/// How many replies wait for a slow client before the operation does.
const WAITING_REPLIES: usize = 4;

const DATA: u8 = b'D';
const DONE: u8 = b'0';
const FAILED: u8 = b'1';
const REFUSED: u8 = b'2';

/// What a command asks for.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub(crate) enum Request {
    /// Ends with the absolute path of the Parquet folder, or with nothing if that sink is off.
    ParquetFolder,
    /// Sends the parts of a copy of the journal.
    CopyJournal,
    /// Sends the parts of the journal that Parquet does not have yet.
    JournalTail,
    /// Renames or forgets, and ends with what the user is to be told.
    Change(Change),
    /// Sends a recording of the source that has this link until the client hangs up. It is refused if none has.
    Record { link: String },
}

/// How a request ended.
pub(crate) type Outcome = Result<String, Failure>;

/// One of the answers to a request.
pub(crate) enum Reply {
    Data(Vec<u8>),
    End(Outcome),
}

/// The operation's side of a request.
pub(crate) struct Call {
    data: mpsc::Sender<Vec<u8>>,
    end: oneshot::Sender<Outcome>,
    /// Fires when the client wants no more.
    pub(crate) hung_up: CancellationToken,
}

/// The client's side of a [`Call`].
pub(super) struct Replies {
    data: mpsc::Receiver<Vec<u8>>,
    end: oneshot::Receiver<Outcome>,
}

impl Call {
    pub(super) fn new() -> (Self, Replies) {
        let (data_sender, data) = mpsc::channel(WAITING_REPLIES);
        let (end_sender, end) = oneshot::channel();
        (Self { data: data_sender, end: end_sender, hung_up: CancellationToken::new() }, Replies { data, end })
    }

    /// Waits for a slow client, so only a task of its own may call it.
    pub(super) async fn send(&self, data: Vec<u8>) -> Result<(), Failure> {
        self.data.send(data).await.map_err(|_| anyhow!("the command has gone away").into())
    }

    pub(crate) fn end(self, outcome: Outcome) {
        // The client may have gone away.
        let _ = self.end.send(outcome);
    }
}

impl Replies {
    /// It must not be called after the end.
    pub(super) async fn next(&mut self) -> Reply {
        if let Some(data) = self.data.recv().await {
            return Reply::Data(data);
        }
        let stopped = |_| Err(anyhow!("the collector is stopping; try again once it has stopped").into());
        Reply::End((&mut self.end).await.unwrap_or_else(stopped))
    }
}

impl Reply {
    pub(super) async fn write(self, output: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        let (tag, bytes) = match self {
            Self::Data(data) => (DATA, data),
            Self::End(Ok(text)) => (DONE, text.into_bytes()),
            Self::End(Err(Failure::Other(error))) => (FAILED, format!("{error:#}").into_bytes()),
            Self::End(Err(Failure::Usage(error))) => (REFUSED, format!("{error:#}").into_bytes()),
        };
        output.write_u8(tag).await?;
        output.write_u32(bytes.len().try_into().map_err(io::Error::other)?).await?;
        output.write_all(&bytes).await
    }

    pub(super) async fn read(input: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        let tag = input.read_u8().await?;
        let length = input.read_u32().await?;
        let mut bytes = Vec::new();
        if input.take(length.into()).read_to_end(&mut bytes).await? < length as usize {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let text = || String::from_utf8_lossy(&bytes).into_owned();
        match tag {
            DATA => Ok(Self::Data(bytes)),
            DONE => Ok(Self::End(Ok(text()))),
            FAILED => Ok(Self::End(Err(anyhow!(text()).into()))),
            REFUSED => Ok(Self::End(Err(Failure::usage(text())))),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}
