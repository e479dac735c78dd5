use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use packwatch_link::capture::Payload;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::place::{Place, ServeError};
use super::session::{Port, Shared, Task};
use crate::{Device, Endpoint};

/// Many devices behind one TCP port, for load tests. Each connection gets the device that has been free the longest.
///
/// A device costs one file descriptor here, and two as a [`Simulator`](crate::Simulator). Dropping the pool stops it.
pub struct Pool<D = Device> {
    devices: Vec<Arc<Shared<D>>>,
    link: String,
    _task: Task,
}

impl<D: Endpoint> Pool<D> {
    /// Serves `devices` at `address`, on any free port if its port is 0.
    pub fn start(devices: Vec<D>, mut address: SocketAddr) -> Result<Self, ServeError> {
        let place = Place::Tcp(address);
        for device in &devices {
            place.check(device)?;
        }
        let devices: Vec<_> = devices.into_iter().map(Shared::new).collect();
        let open = || {
            let listener = listen(&mut address)?;
            Ok((hand_out(listener, devices.clone().into()), format!("tcp:{address}")))
        };
        let (task, link) = Task::start(open).map_err(|error| ServeError::Open { place, error })?;
        Ok(Self { devices, link, _task: task })
    }

    /// The `link` of every source that reads it.
    pub fn link(&self) -> &str {
        &self.link
    }

    /// Reaches a device as it is now. Connections take the devices in the order of their index.
    pub fn with<T>(&self, index: usize, action: impl FnOnce(&mut D) -> T) -> Option<T> {
        Some(self.devices.get(index)?.change(action))
    }
}

async fn hand_out(listener: TcpListener, mut free: VecDeque<Arc<Shared<impl Endpoint>>>) {
    let mut busy = JoinSet::new();
    loop {
        tokio::select! {
            Some(Ok(shared)) = busy.join_next() => free.push_back(shared),
            stream = accept(&listener), if !free.is_empty() => {
                let Some(shared) = free.pop_front() else { continue };
                busy.spawn(async move {
                    // However the client went, the device is free again.
                    let _ = shared.converse(&mut { stream }, false).await;
                    shared
                });
            }
            else => return,
        }
    }
}

/// Serves one device, and writes the port that was chosen back to `address`.
pub(super) fn serve(shared: Arc<Shared<impl Endpoint>>, address: &mut SocketAddr) -> io::Result<(Task, String)> {
    Task::start(|| {
        let listener = listen(address)?;
        Ok((serve_newest(listener, shared), format!("tcp:{address}")))
    })
}

/// Like a serial gateway, it has one client, and drops that for a new one.
async fn serve_newest(listener: TcpListener, shared: Arc<Shared<impl Endpoint>>) {
    let mut next = None;
    loop {
        let mut stream = match next.take() {
            Some(stream) => stream,
            None => accept(&listener).await,
        };
        let hang_up = shared.hang_up.notified();
        shared.connections.fetch_add(1, Ordering::Relaxed);
        tokio::select! {
            // First, so that the last bytes of a client that has just left are still logged.
            biased;
            _ = shared.converse(&mut stream, true) => {}
            newer = accept(&listener) => next = Some(newer),
            () = hang_up => drop(stream.set_zero_linger()),
        }
    }
}

fn listen(address: &mut SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    // Accepted connections inherit this.
    socket.set_nodelay(true)?;
    socket.bind(*address)?;
    *address = socket.local_addr()?;
    socket.listen(4096)
}

async fn accept(listener: &TcpListener) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => return stream,
            // Out of file descriptors, most likely, which passes when another connection ends.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

impl Port for &mut TcpStream {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read(buffer).await
    }

    async fn send(&mut self, payload: &Payload) -> io::Result<()> {
        let Payload::Bytes(bytes) = payload else { return Ok(()) };
        self.write_all(bytes).await
    }
}
