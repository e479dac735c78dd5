//! The documents of the JSON API. As in events, what is unknown is absent.

mod extended;
mod past;

use std::sync::Arc;

pub use extended::{ExtendedDetail, ExtendedFleet, ExtendedSummary, TimeLeft, WarmestSensor};
use packwatch_model::{Info, LinkChange, Name, Pack, Reading, Settings, Severity, Timestamp, Totals};
pub use past::{Column, Columns, EventKind, Series, Timeline, TimelineEvent};
use serde::{Deserialize, Serialize};

/// `GET /api/packs`: every pack and bank, those in trouble first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fleet {
    /// The whole fleet, whatever was searched for.
    pub counts: Counts,
    /// How many packs match the search, before `offset` and `limit`.
    pub matching: usize,
    /// The packs, by status, site and name.
    pub packs: Vec<PackSummary>,
}

/// How many packs have each [`Status`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is described at `Status`")]
pub struct Counts {
    pub critical: usize,
    pub silent: usize,
    pub warning: usize,
    pub ok: usize,
}

/// How a pack is doing, worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// It reports, and a critical alarm is firing.
    Critical,
    /// It has no current reading.
    Silent,
    /// It reports, and a warning is firing; or it is a bank with a silent member.
    Warning,
    /// It reports, and nothing worse than an `info` alarm is firing.
    Ok,
}

/// One line about a pack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PackSummary {
    /// Which pack.
    #[serde(flatten)]
    pub pack: Arc<Pack>,
    /// The id of the source that reads it.
    pub source: Name,
    /// How it is doing.
    pub status: Status,
    /// Time since its last reading.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub age_s: Option<f64>,
    /// Its main values. A silent pack has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub values: Option<Values>,
    /// The alarms that are firing, worst first.
    pub alarms: Vec<FiringAlarm>,
    /// The last change of its connection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<LinkChange>,
    /// The last error of its source. It stays after a recovery.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_error: Option<LastError>,
}

/// The main values of a reading.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Values {
    /// Pack voltage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub voltage_v: Option<f64>,
    /// Current, positive while charging.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub current_a: Option<f64>,
    /// Power, positive while charging.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub power_w: Option<f64>,
    /// State of charge.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub soc_percent: Option<f64>,
    /// The highest cell less the lowest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell_spread_v: Option<f64>,
    /// The warmest sensor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub temperature_max_c: Option<f64>,
    /// For a bank, how many packs it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub members: Option<u32>,
    /// For a bank, how many of them are silent. While any is, it has no totals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub silent_members: Option<u32>,
}

/// An alarm that is firing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FiringAlarm {
    /// Its rule.
    pub rule: Name,
    /// How much it matters.
    pub severity: Severity,
    /// A sentence that a person can act on.
    pub message: String,
    /// When it began.
    pub since: Timestamp,
}

/// What last went wrong.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LastError {
    /// When.
    pub time: Timestamp,
    /// The cause and the remedy.
    pub message: String,
}

/// `GET /api/pack`: all that is known about one pack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PackDetail {
    /// Its line in the fleet.
    #[serde(flatten)]
    pub summary: PackSummary,
    /// Its last reading, however old: see `status` and `age_s`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_reading: Option<Reading>,
    /// What its BMS says about itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub info: Option<Arc<Info>>,
    /// How its BMS is set up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settings: Option<Arc<Settings>>,
    /// The charge and energy that packwatch has counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totals: Option<Totals>,
    /// The metrics of its source, such as good and rejected frames.
    pub source_metrics: Vec<SourceMetric>,
}

/// One series of a source, as in `/metrics`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceMetric {
    /// The name of the metric.
    pub name: String,
    /// The value of its own label, such as a reason.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<Name>,
    /// Its value.
    pub value: f64,
}

/// `GET /api/history`: recent samples of one pack, as columns of one length. `null` is a gap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// The end of the range, which is now, in Unix time.
    pub end_s: f64,
    /// The Unix time of each sample, oldest first.
    pub time_s: Vec<f64>,
    /// Pack voltage.
    pub voltage_v: Vec<Option<f32>>,
    /// Current.
    pub current_a: Vec<Option<f32>>,
    /// State of charge.
    pub soc_percent: Vec<Option<f32>>,
    /// The warmest sensor.
    pub temperature_max_c: Vec<Option<f32>>,
}

/// `GET /api/collector`: the health of packwatch itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Collector {
    /// Its version.
    pub version: String,
    /// The alarms about this collector and, at a hub, about those of its sites; worst first.
    pub alarms: Vec<CollectorAlarm>,
    /// Its sinks and core parts, and the sources that have no pack to show their state.
    pub parts: Vec<PartHealth>,
}

/// An alarm about a collector, such as a full disk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CollectorAlarm {
    /// The collector's site.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Name>,
    /// The alarm.
    #[serde(flatten)]
    pub alarm: FiringAlarm,
}

/// How a source, sink or other part is doing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PartHealth {
    /// `source`, `sink` or `core`.
    pub role: Name,
    /// Its id in the configuration.
    pub id: Name,
    /// Whether its last attempt failed.
    pub failing: bool,
    /// Its last error. It stays after a recovery.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_error: Option<LastError>,
    /// For a durable sink, how many events it has yet to deliver.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backlog_events: Option<u64>,
    /// For a durable sink, for how long delivery has been overdue.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overdue_s: Option<f64>,
}
