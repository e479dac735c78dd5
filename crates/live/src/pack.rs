use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_model::{Alarm, Event, Info, LinkChange, Name, Pack, Reading, Settings, Timestamp, Totals};

/// What is known about one pack now.
#[derive(Clone, Debug)]
pub struct PackState {
    /// Which pack.
    pub pack: Arc<Pack>,
    /// The id of the source that reads it.
    pub source: Name,
    /// How long a reading counts as current.
    pub stale_after: Duration,
    /// Grows with every change.
    pub revision: u64,
    /// Whether it has ever reported, in this run or one that the journal remembers.
    pub has_reported: bool,
    /// The last reading, however old. Use [`PackState::reading`] for anything that claims to be current.
    pub latest: Option<LatestReading>,
    /// The device's identity.
    pub info: Option<Arc<Info>>,
    /// The device's settings.
    pub settings: Option<Arc<Settings>>,
    /// The last change of its connection.
    pub link: Option<LinkChange>,
    /// Charge and energy counted so far, as last saved, so that a crash never makes them fall.
    pub totals: Option<Totals>,
    /// The alarms that are firing.
    pub alarms: Vec<ActiveAlarm>,
}

impl PackState {
    pub(crate) fn new(pack: Arc<Pack>) -> Self {
        Self {
            pack,
            source: Name::default(),
            stale_after: Duration::ZERO,
            revision: 0,
            has_reported: false,
            latest: None,
            info: None,
            settings: None,
            link: None,
            totals: None,
            alarms: Vec::new(),
        }
    }

    /// The current reading. A silent pack has none.
    pub fn reading(&self, now: Instant) -> Option<&Reading> {
        self.age(now).filter(|age| *age <= self.stale_after)?;
        self.latest.as_ref()?.event.reading()
    }

    /// How long ago the last reading arrived.
    pub fn age(&self, now: Instant) -> Option<Duration> {
        Some(now.saturating_duration_since(self.latest.as_ref()?.received_at))
    }
}

/// A reading and when it arrived.
#[derive(Clone, Debug)]
pub struct LatestReading {
    /// An event of the kind `reading`.
    pub event: Arc<Event>,
    /// When it arrived.
    pub received_at: Instant,
}

/// An alarm that is firing.
#[derive(Clone, Debug, PartialEq)]
pub struct ActiveAlarm {
    /// The alarm.
    pub alarm: Alarm,
    /// When it began.
    pub since: Timestamp,
}
