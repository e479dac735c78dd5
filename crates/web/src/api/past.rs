//! The documents about stored history. Times are in Unix seconds.

use packwatch_model::{Name, PackId, Severity};
use serde::{Deserialize, Serialize};

/// One value for each point of a [`Series`]. `null` is a point without any reading of it.
pub type Column = Vec<Option<f32>>;

/// `GET /api/history` with `from`, `to` or `points`: a point for each step of a span, as columns of one length.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Series {
    /// The start of the span.
    pub from_s: f64,
    /// Its end.
    pub end_s: f64,
    /// The length of each point.
    pub step_s: f64,
    /// The time of the pack's oldest stored reading.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_s: Option<f64>,
    /// False while some days are missing because their summaries are being made. Ask again.
    pub is_complete: bool,
    /// The start of each point, oldest first.
    pub time_s: Vec<f64>,
    /// The mean of each point's readings.
    #[serde(flatten)]
    pub mean: Columns,
    /// The lowest.
    pub min: Columns,
    /// The highest.
    pub max: Columns,
    /// The mean of each cell, cell 1 first.
    pub cells_v: Vec<Column>,
    /// The lowest voltage of any cell.
    pub cell_min_v: Column,
    /// The highest.
    pub cell_max_v: Column,
    /// The energy that went in.
    pub charged_wh: Column,
    /// The energy that came out.
    pub discharged_wh: Column,
}

/// The main values of a [`Series`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Columns {
    /// Pack voltage.
    pub voltage_v: Column,
    /// Current.
    pub current_a: Column,
    /// State of charge.
    pub soc_percent: Column,
    /// The warmest sensor.
    pub temperature_max_c: Column,
    /// Power.
    pub power_w: Column,
    /// The highest cell less the lowest.
    pub cell_spread_v: Column,
}

/// `GET /api/events`: what happened to a pack or to the fleet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timeline {
    /// The one that began last comes first.
    pub events: Vec<TimelineEvent>,
    /// Whether there may be earlier ones.
    pub more: bool,
    /// False while earlier days are missing because their summaries are being made. Ask again.
    pub is_complete: bool,
}

/// One alarm, from its start to its end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimelineEvent {
    /// When it began.
    pub time_s: f64,
    /// When it ended, if it has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end_s: Option<f64>,
    /// Whose it is.
    #[serde(flatten)]
    pub id: PackId,
    /// What sort of thing happened.
    pub kind: EventKind,
    /// The alarm's rule.
    pub rule: Name,
    /// How much it matters.
    pub severity: Severity,
    /// What the alarm said.
    pub message: String,
}

impl TimelineEvent {
    /// One that has not ended.
    pub fn new(time_s: f64, id: PackId, kind: EventKind, alarm: packwatch_model::Alarm) -> Self {
        Self { time_s, end_s: None, id, kind, rule: alarm.rule, severity: alarm.severity, message: alarm.message }
    }
}

/// What a [`TimelineEvent`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EventKind {
    /// A protection of the BMS came on.
    Trip,
    /// A setting of the BMS changed.
    Settings,
    /// A pack or a site was silent.
    Outage,
    /// Any other alarm.
    Alarm,
}
