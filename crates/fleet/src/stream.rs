use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy, RetentionPolicy, StorageType, Stream};
use packwatch_config::Size;

use crate::connection::{Connection, NatsError};

/// What a hub's configuration may set. A site that finds no stream makes it with the defaults.
#[derive(Clone, Copy, Default)]
pub(crate) struct StreamSettings {
    pub(crate) replicas: Option<usize>,
    pub(crate) max_size: Option<Size>,
}

/// Finds or makes the stream, and applies those settings that are given. The rest stay as an operator left them.
pub(crate) async fn ensure_stream(
    connection: &Connection,
    name: &str,
    settings: StreamSettings,
) -> Result<Stream, NatsError> {
    let max_bytes = settings.max_size.map(|size| i64::try_from(size.0).unwrap_or(i64::MAX));
    let subjects = format!("{name}.>");
    let is_clustered = connection.client.server_info().cluster.is_some();
    let wanted = Config {
        name: name.into(),
        subjects: vec![subjects.clone()],
        retention: RetentionPolicy::WorkQueue,
        // A full stream refuses, and sites keep their data. Dropping the oldest would lose what they have let go of.
        discard: DiscardPolicy::New,
        storage: StorageType::File,
        duplicate_window: Duration::from_secs(120),
        num_replicas: settings.replicas.unwrap_or(if is_clustered { 3 } else { 1 }),
        max_bytes: max_bytes.unwrap_or(-1),
        ..Config::default()
    };
    let stream = connection.jetstream.get_or_create_stream(wanted).await;
    let stream = stream.map_err(|cause| connection.failure("find or make the stream", cause))?;

    let found = &stream.cached_info().config;
    if found.retention != RetentionPolicy::WorkQueue || !found.subjects.contains(&subjects) {
        return Err(NatsError::ForeignStream(name.into()));
    }
    let changed = Config {
        num_replicas: settings.replicas.unwrap_or(found.num_replicas),
        max_bytes: max_bytes.unwrap_or(found.max_bytes),
        ..found.clone()
    };
    if changed != *found {
        let updated = connection.jetstream.update_stream(changed).await;
        updated.map_err(|cause| connection.failure("apply `replicas` and `max_size`", cause))?;
    }
    Ok(stream)
}
