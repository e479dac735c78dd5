//! Gets one message into the stream.

use std::fmt::Display;
use std::time::Duration;

use async_nats::header::NATS_MESSAGE_ID;
use async_nats::jetstream::publish::PublishAck;
use async_nats::jetstream::response::Response;
use async_nats::{HeaderMap, Request, RequestErrorKind};
use bytes::Bytes;

use crate::connection::{Connection, NatsError};
use crate::stream::{StreamSettings, ensure_stream};
use crate::subject::subject;

const ACK_TIMEOUT: Duration = Duration::from_secs(5);
/// The slowest uplink that a message is given time for.
const SLOWEST_BYTES_PER_S: u32 = 2000;

/// Makes the stream if there is none. By `id` the server recognises a repeat.
pub(crate) async fn publish(
    connection: &Connection,
    stream: &str,
    site: &str,
    id: Option<String>,
    payload: Vec<u8>,
) -> Result<PublishAck, NatsError> {
    let timeout = ACK_TIMEOUT + Duration::from_secs(payload.len() as u64) / SLOWEST_BYTES_PER_S;
    let mut headers = HeaderMap::new();
    if let Some(id) = id {
        headers.insert(NATS_MESSAGE_ID, id);
    }
    let payload = Bytes::from(payload);
    let send = || {
        let request = Request::new().headers(headers.clone()).payload(payload.clone()).timeout(Some(timeout));
        connection.client.send_request(subject(stream, site), request)
    };

    let mut reply = send().await;
    match reply.as_ref().map_err(|error| error.kind()) {
        Err(RequestErrorKind::NoResponders) => {
            ensure_stream(connection, stream, StreamSettings::default()).await?;
            reply = send().await;
        }
        Err(RequestErrorKind::TimedOut) => {
            // A NAT may have forgotten the connection. If the client has closed, the next attempt sees that.
            let _ = connection.client.force_reconnect().await;
        }
        _ => {}
    }
    let failure = |cause: &dyn Display| connection.failure("publish", cause);
    let reply = reply.map_err(|cause| failure(&cause))?;
    match serde_json::from_slice::<Response<PublishAck>>(&reply.payload) {
        // Without a sequence number, "duplicate" only means that an earlier attempt is still undecided.
        Ok(Response::Ok(ack)) if ack.sequence > 0 => Ok(ack),
        Ok(Response::Err { error }) => Err(failure(&error)),
        _ => Err(failure(&"the answer is no acknowledgement")),
    }
}
