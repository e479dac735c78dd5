use std::io::{self, ErrorKind};
use std::time::Duration;

use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

use crate::stream;

/// Long enough for a lost SYN to be sent twice more.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// Long enough for the resolver to try its second server.
pub(crate) const LOOKUP_TIMEOUT: Duration = Duration::from_secs(8);

pub(crate) const SILENCE_REMEDY: &str = "check the protocol, the gateway's wiring and baud rate, and that it is in \
                                         transparent mode; one in Modbus TCP mode needs modbus-tcp:";

/// A connection to a gateway.
pub(crate) struct TcpLink {
    socket: TcpStream,
    gateway: String,
}

impl TcpLink {
    /// Looks the name up anew each time, since a gateway may come back with another address.
    pub(crate) async fn open(host: &str, port: u16) -> Result<Self, TcpError> {
        let gateway = authority(host, port);
        let addresses = timeout(LOOKUP_TIMEOUT, lookup_host((host, port))).await.ok().and_then(Result::ok);
        let mut failure = None;
        for address in addresses.into_iter().flatten() {
            match connect(address).await {
                Ok(socket) => return Ok(Self { socket, gateway }),
                // A refusal says the most: the host is there.
                Err(cause) if failure.is_none() || cause.kind() == ErrorKind::ConnectionRefused => {
                    failure = Some(cause)
                }
                Err(_) => {}
            }
        }
        let Some(cause) = failure else { return Err(TcpError::UnknownHost { host: host.into() }) };
        Err(match cause.kind() {
            ErrorKind::ConnectionRefused => TcpError::Refused { gateway },
            ErrorKind::ConnectionReset => TcpError::Closed { gateway },
            // One dead host gives all of these by turns.
            ErrorKind::TimedOut | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => {
                TcpError::Unreachable { gateway }
            }
            _ => TcpError::Local { gateway, cause },
        })
    }

    pub(crate) async fn receive(&mut self) -> Result<Vec<u8>, TcpError> {
        stream::read(&mut self.socket).await.map_err(|cause| self.lost(&cause))
    }

    pub(crate) async fn send(&mut self, request: &[u8]) -> Result<(), TcpError> {
        stream::write(&mut self.socket, request).await.map_err(|cause| self.lost(&cause))
    }

    fn lost(&self, cause: &io::Error) -> TcpError {
        let gateway = self.gateway.clone();
        match cause.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                TcpError::Closed { gateway }
            }
            _ => TcpError::Unreachable { gateway },
        }
    }
}

pub(crate) async fn connect(address: std::net::SocketAddr) -> io::Result<TcpStream> {
    let socket = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    // A gateway puts each packet on the wire as it comes, and two requests must not travel in one.
    socket.set_nodelay(true)?;
    Ok(socket)
}

/// `HOST:PORT`, with an IPv6 address in brackets.
pub(crate) fn authority(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

/// Why a gateway could not be reached.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum TcpError {
    #[error("cannot find the host {host}; check its name and this machine's DNS, or give its IP address")]
    UnknownHost { host: String },
    #[error(
        "{gateway} refused the connection; check the port, that the gateway is set up as a TCP server, and that no \
         other client is connected to it"
    )]
    Refused { gateway: String },
    #[error("{gateway} does not answer; check the address, the gateway's power and the network")]
    Unreachable { gateway: String },
    #[error("{gateway} closed the connection; if that goes on, look for a second client or an idle timeout on it")]
    Closed { gateway: String },
    #[error("cannot connect to {gateway}: {cause}; check this machine's firewall and its limit on open files")]
    Local { gateway: String, cause: io::Error },
    #[error("{server} does not answer in Modbus TCP; check the port, or use tcp: if it is a transparent gateway")]
    NotModbus { server: String },
    #[error(
        "this protocol's requests are not Modbus reads, which is all that modbus-tcp: carries; use tcp: or serial:"
    )]
    NotARead,
}
