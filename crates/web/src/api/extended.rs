//! The whole answers about packs. Each holds one of the basic documents, whose fields are fixed, and may grow.

use packwatch_model::Name;
use serde::{Deserialize, Serialize};

use super::{Counts, PackDetail, PackSummary};

/// `GET /api/packs`: a [`Fleet`](super::Fleet) whose packs have their [`TimeLeft`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExtendedFleet {
    /// The whole fleet, whatever was searched for.
    pub counts: Counts,
    /// How many packs match the search, before `offset` and `limit`.
    pub matching: usize,
    /// The packs, by status, site and name.
    pub packs: Vec<ExtendedSummary>,
}

/// One line about a pack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExtendedSummary {
    /// Its status and main values.
    #[serde(flatten)]
    pub summary: PackSummary,
    /// When it will be empty or full.
    #[serde(flatten)]
    pub time_left: TimeLeft,
}

/// `GET /api/pack`: all that is known about one pack or bank.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExtendedDetail {
    /// Its reading, device and settings.
    #[serde(flatten)]
    pub detail: PackDetail,
    /// When it will be empty or full.
    #[serde(flatten)]
    pub time_left: TimeLeft,
    /// For a bank, up to 60 of its packs, those in trouble first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<PackSummary>,
    /// For a bank, the warmest sensor of all its packs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warmest_sensor: Option<WarmestSensor>,
}

/// How long a pack can go on as it does now. A pack that is silent or at rest has neither time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimeLeft {
    /// While it discharges.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_to_empty_s: Option<f64>,
    /// While it charges.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_to_full_s: Option<f64>,
}

/// Where a bank is warmest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WarmestSensor {
    /// The member's name.
    pub pack: Name,
    /// The member's site.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Name>,
    /// The sensor's name.
    pub sensor: Name,
    /// What it reads.
    pub temperature_c: f64,
}
