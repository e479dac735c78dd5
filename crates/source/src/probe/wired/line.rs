//! A byte stream whose baud rate can be changed.

use std::time::Duration;

use packwatch_link::capture::{Chunk, Payload};
use packwatch_link::{Link, LinkNeeds, LinkSpec, Links};
use tokio::time::{Instant, timeout_at};

use crate::ConnectionError;

/// The silence that ends a burst. It is also the pause that the slowest boards need after their own reply.
const QUIET: Duration = Duration::from_millis(100);
/// The longest reply of any protocol takes 4.3 s at 9600 baud.
pub(super) const MAX_BURST_TIME: Duration = Duration::from_secs(5);
/// More than a port at 115200 baud can deliver in that time.
pub(super) const MAX_BURST_BYTES: usize = 64 << 10;

/// The tests put a pretend battery behind this.
pub(super) trait Line {
    /// Opens the line at `baud`, unless it is so already.
    async fn tune(&mut self, baud: Option<u32>) -> Result<(), ConnectionError>;

    async fn send(&mut self, request: &[u8]) -> Result<(), ConnectionError>;

    /// Waits for bytes. Dropping the future loses none.
    async fn receive(&mut self) -> Result<Vec<u8>, ConnectionError>;

    /// Waits until `deadline` for bytes, and then for the line to fall quiet behind them.
    async fn receive_burst(&mut self, deadline: Instant) -> Result<Burst, ConnectionError> {
        let mut burst = Burst::default();
        let mut quiet_at = deadline;
        let mut give_up_at = None;
        while !burst.is_endless
            && let Ok(bytes) = timeout_at(quiet_at, self.receive()).await
        {
            burst.bytes.extend(bytes?);
            let now = Instant::now();
            quiet_at = now + QUIET;
            let is_too_long = now >= *give_up_at.get_or_insert(now + MAX_BURST_TIME);
            burst.is_endless = is_too_long || burst.bytes.len() >= MAX_BURST_BYTES;
        }
        Ok(burst)
    }
}

/// Bytes that came with no pause between them.
#[derive(Default)]
pub(super) struct Burst {
    pub(super) bytes: Vec<u8>,
    /// Whether it went on for longer than any reply does.
    pub(super) is_endless: bool,
}

pub(super) fn as_chunk(bytes: Vec<u8>) -> Chunk {
    Chunk { time: None, payload: Payload::Bytes(bytes) }
}

/// A source's link. A gateway has one rate, so its connection lasts for the whole probe.
pub(super) struct LinkLine<'a> {
    links: &'a Links,
    spec: &'a LinkSpec,
    needs: LinkNeeds,
    link: Option<Link>,
}

impl<'a> LinkLine<'a> {
    pub(super) fn new(links: &'a Links, spec: &'a LinkSpec, needs: LinkNeeds) -> Self {
        Self { links, spec, needs, link: None }
    }

    pub(super) async fn close(&mut self) {
        if let Some(link) = self.link.take() {
            link.close().await;
        }
    }

    fn link(&mut self) -> Result<&mut Link, ConnectionError> {
        self.link.as_mut().ok_or(ConnectionError::Ended)
    }
}

impl Line for LinkLine<'_> {
    async fn tune(&mut self, baud: Option<u32>) -> Result<(), ConnectionError> {
        if self.link.is_none() || self.needs.baud != baud {
            self.close().await;
            self.needs.baud = baud;
            self.link = Some(self.links.open(self.spec, &self.needs).await?);
        }
        Ok(())
    }

    async fn send(&mut self, request: &[u8]) -> Result<(), ConnectionError> {
        Ok(self.link()?.send(request).await?)
    }

    async fn receive(&mut self) -> Result<Vec<u8>, ConnectionError> {
        match self.link()?.receive().await? {
            Some(Chunk { payload: Payload::Bytes(bytes), .. }) => Ok(bytes),
            _ => Err(ConnectionError::Ended),
        }
    }
}
