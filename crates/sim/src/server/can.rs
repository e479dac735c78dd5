use std::io;
use std::sync::Arc;

use packwatch_link::capture::Payload;
use packwatch_sdk::CanId;
use socketcan::{CanFrame, CanSocket, EmbeddedFrame, ExtendedId, Id, Socket, SocketOptions, StandardId};

use super::session::{Port, Shared, Task};
use crate::Endpoint;

pub(super) fn serve(shared: Arc<Shared<impl Endpoint>>, interface: &str) -> io::Result<(Task, String)> {
    Task::start(|| {
        let socket = CanSocket::open(interface)?;
        socket.set_nonblocking(true)?;
        socket.set_filter_drop_all()?;
        // This port never fails or ends.
        Ok((async move { drop(shared.converse(socket, false).await) }, format!("can:{interface}")))
    })
}

impl Port for CanSocket {
    async fn receive(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        std::future::pending().await
    }

    async fn send(&mut self, payload: &Payload) -> io::Result<()> {
        let Payload::Can(frame) = payload else { return Ok(()) };
        let id = match frame.id {
            CanId::Standard(id) => StandardId::new(id).map(Id::from),
            CanId::Extended(id) => ExtendedId::new(id).map(Id::from),
        };
        if let Some(frame) = id.and_then(|id| CanFrame::new(id, &frame.data)) {
            // A battery keeps broadcasting while the interface is down or its queue is full.
            let _ = self.write_frame(&frame);
        }
        Ok(())
    }
}
