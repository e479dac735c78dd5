//! The kinds of finding, each with its advice.

use packwatch_model::Severity;
use serde::Serialize;

/// Something that needs attention.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// What kind of thing.
    pub kind: FindingKind,
    /// How much it matters.
    pub severity: Severity,
    /// The cell that it is about, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<usize>,
    /// What is wrong.
    pub summary: String,
    /// How that is known.
    pub evidence: String,
    /// What to do about it.
    pub advice: &'static str,
}

/// The kinds of finding, the more urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingKind {
    /// A cell holds less than the others.
    LowCapacity,
    /// A cell or its connection has more resistance than the others.
    HighResistance,
    /// A cell stands apart, and the data cannot tell low capacity from imbalance.
    CellApart,
    /// A balance lead has a high resistance.
    PoorLead,
    /// A protection came on.
    ProtectionTrip,
    /// The pack holds far less than its BMS claims.
    CapacityBelowClaim,
    /// A cell is fuller or emptier than the others, and holds as much.
    OutOfBalance,
    /// The current has the wrong sign.
    InvertedCurrent,
}

impl Finding {
    pub(super) fn new(kind: FindingKind, summary: String, evidence: String) -> Self {
        use FindingKind::*;
        let advice = match kind {
            LowCapacity => "It limits the whole pack, and balancing cannot mend that. Plan to replace it.",
            HighResistance => {
                "Check its terminals and busbar first, as a loose one gets hot. Otherwise the cell is ageing."
            }
            CellApart => "It is weak or out of balance. A full charge and a deep discharge would tell which.",
            PoorLead => {
                "Check the lead's plug and crimps. Until then the cell is balanced poorly, and may read wrongly."
            }
            ProtectionTrip => "",
            CapacityBelowClaim => {
                "Unless a cell is named here, the pack is worn or the BMS is set to the wrong capacity."
            }
            OutOfBalance => {
                "Give the balancer more time at the top of the charge. If it comes back, the cell is leaking."
            }
            InvertedCurrent => "Set invert_current for this source. Until then, charge and discharge are swapped here.",
        };
        let severity = if kind >= OutOfBalance { Severity::Info } else { Severity::Warning };
        Self { kind, severity, cell: None, summary, evidence, advice }
    }

    pub(super) fn critical_if(self, is_critical: bool) -> Self {
        Self { severity: if is_critical { Severity::Critical } else { self.severity }, ..self }
    }
}
