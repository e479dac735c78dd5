//! Watches that every partition has a hub. The sites of one that has none are not heard, and nobody misses them.

use std::time::{Duration, Instant};

use async_nats::jetstream::stream::Stream;
use futures::TryStreamExt;
use packwatch_model::Severity;
use packwatch_model::alarm_names::SHARE_UNCLAIMED;

use super::Context;
use crate::subject::PARTITIONS;

const CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// Long enough for hubs that start together to come up.
const UNCLAIMED_HOLD: Duration = Duration::from_secs(30);

/// Never returns.
pub(super) async fn watch(context: &Context<'_>, stream: &Stream) {
    let share = context.config.share;
    let others: Vec<_> = (0..PARTITIONS).filter(|partition| !share.contains(*partition)).collect();
    if others.is_empty() {
        return std::future::pending().await;
    }
    let mut unclaimed_since = None;
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        // The partitions report it when the server does not answer.
        let Ok(consumers) = stream.consumer_names().try_collect::<Vec<String>>().await else { continue };
        let is_claimed = |partition: u8| consumers.iter().any(|name| name.ends_with(&format!("-{partition}")));
        let mut missing: Vec<_> = others.iter().filter(|it| !is_claimed(**it)).map(|it| share.holder_of(*it)).collect();
        missing.sort();
        missing.dedup();
        if missing.is_empty() {
            unclaimed_since = None;
            context.component.clear(SHARE_UNCLAIMED);
        } else if unclaimed_since.get_or_insert_with(Instant::now).elapsed() >= UNCLAIMED_HOLD {
            let missing: Vec<_> = missing.iter().map(ToString::to_string).collect();
            let message = format!(
                "No hub holds the share {}, so its sites' readings and alarms wait in the stream. Start that hub, or \
                 correct `share`.",
                missing.join(" or ")
            );
            context.component.raise(SHARE_UNCLAIMED, Severity::Critical, message);
        }
    }
}
