use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_model::{Alarm, Event, Info, LinkChange, Name, Pack, PackId, Reading, Settings, Timestamp, Totals};

/// The time constant of [`PackState::mean_current_a`]: a kettle hardly moves it, and the evening's load does.
const MEAN_CURRENT_TIME: Duration = Duration::from_secs(300);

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
    /// The current of the last few minutes, or since it last changed direction.
    pub mean_current_a: Option<f64>,
    /// For a bank of this collector, its packs.
    pub members: Arc<[PackId]>,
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
            mean_current_a: None,
            members: Arc::default(),
            info: None,
            settings: None,
            link: None,
            totals: None,
            alarms: Vec::new(),
        }
    }

    /// Takes a new reading, and returns the one before.
    pub fn replace_latest(&mut self, latest: Option<LatestReading>) -> Option<LatestReading> {
        self.mean_current_a = latest.as_ref().and_then(|latest| self.mean_current_with(latest));
        std::mem::replace(&mut self.latest, latest)
    }

    fn mean_current_with(&self, latest: &LatestReading) -> Option<f64> {
        let current_a = latest.event.reading()?.current_a?;
        match (self.mean_current_a, self.age(latest.received_at)) {
            (Some(mean_a), Some(elapsed)) if mean_a * current_a > 0.0 => {
                let kept = (-elapsed.div_duration_f64(MEAN_CURRENT_TIME)).exp();
                Some(current_a + (mean_a - current_a) * kept)
            }
            _ => Some(current_a),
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
