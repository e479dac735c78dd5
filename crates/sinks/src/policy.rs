use std::time::Duration;

use packwatch_model::alarm_names::DELIVERY_BLOCKED;

/// How the delivery loop paces one sink, and which alarms it raises for it.
#[derive(Clone, Debug)]
pub struct Policy {
    /// The wait after a first failure. It doubles with each further one.
    pub first_retry: Duration,
    /// The longest such wait.
    pub longest_retry: Duration,
    /// How long the sink must have worked for the waits to start over.
    pub steady_after: Duration,
    /// The least time between two batches that are not full. Events do not count as overdue while they wait for it.
    pub flush_interval: Duration,
    /// Whether it also gets the events that wait in memory while the disk fails. That suits a destination which takes
    /// no harm from events that a crash then erases from the journal. A feed of alarms always has them.
    pub takes_unsynced: bool,
    /// Whether the cursor is synced after each delivery, and not with the journal's next sync.
    pub syncs_cursor: bool,
    /// The alarm for a blocked delivery.
    pub blocked_rule: &'static str,
    /// What its message says before the cause.
    pub blocked_preface: &'static str,
    /// A further alarm, for a sink whose outage does harm of its own.
    pub stall_alarm: Option<StallAlarm>,
}

/// An alarm that is raised once attempts have failed for a time.
#[derive(Clone, Copy, Debug)]
pub struct StallAlarm {
    /// Its name.
    pub rule: &'static str,
    /// That time.
    pub after: Duration,
    /// Whether a blocked delivery raises it too, and at once. If not, that ends it, since the destination answers.
    pub covers_blocked: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            first_retry: Duration::from_millis(500),
            longest_retry: Duration::from_secs(30),
            steady_after: Duration::ZERO,
            flush_interval: Duration::ZERO,
            takes_unsynced: false,
            syncs_cursor: false,
            blocked_rule: DELIVERY_BLOCKED,
            blocked_preface: "",
            stall_alarm: None,
        }
    }
}
