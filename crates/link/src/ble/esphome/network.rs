//! How a proxy is reached. Tests put a network in memory here, on which a paused clock works.

use std::io::ErrorKind;
use std::net::SocketAddr;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::lookup_host;
use tokio::time::timeout;

use super::error::Fault;
use crate::tcp::{LOOKUP_TIMEOUT, connect};

pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// Each call ends by itself, in bounded time.
#[async_trait]
pub(super) trait Network: Send + Sync {
    async fn look_up(&self, host: &str, port: u16) -> Vec<SocketAddr>;

    async fn connect(&self, address: SocketAddr) -> Result<Box<dyn Socket>, Fault>;
}

pub(super) struct Tcp;

#[async_trait]
impl Network for Tcp {
    async fn look_up(&self, host: &str, port: u16) -> Vec<SocketAddr> {
        match timeout(LOOKUP_TIMEOUT, lookup_host((host, port))).await {
            Ok(Ok(addresses)) => addresses.collect(),
            _ => Vec::new(),
        }
    }

    async fn connect(&self, address: SocketAddr) -> Result<Box<dyn Socket>, Fault> {
        match connect(address).await {
            Ok(socket) => Ok(Box::new(socket)),
            Err(cause) => Err(match cause.kind() {
                ErrorKind::ConnectionRefused => Fault::Refused,
                ErrorKind::ConnectionReset => Fault::Unwelcoming,
                ErrorKind::TimedOut | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => Fault::Unreachable,
                other => Fault::Local(other),
            }),
        }
    }
}
