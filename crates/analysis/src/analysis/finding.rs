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
    /// The cells got too hot.
    Overheating,
    /// A cell's voltage left the range that is safe for it.
    CellOutOfRange,
    /// The resistance of a cell or its connection has grown.
    RisingResistance,
    /// A cell loses charge by itself.
    SelfDischarge,
    /// A cell's voltage is moving away from the others'.
    CellDrifting,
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
    /// A cable or a joint adds steady resistance between a sound cell's leads.
    ConnectionResistance,
    /// The current has the wrong sign.
    InvertedCurrent,
}

impl Finding {
    pub(super) fn new(kind: FindingKind, summary: String, evidence: String) -> Self {
        use FindingKind::*;
        let advice = match kind {
            Overheating => {
                "Stop using the battery and have it inspected, unless the probe is faulty. Overheated cells can catch fire."
            }
            CellOutOfRange => {
                "Measure the cell with a meter before the next charge. If its sense lead is sound, it may be damaged and unsafe."
            }
            RisingResistance => {
                "A loose joint is a fire risk. Switch off the load now, and check the terminals and busbars of this cell."
            }
            SelfDischarge => {
                "Check that nothing else is wired to it. If not, have it tested soon: a leak can be a short inside the cell."
            }
            CellDrifting => "It may be leaking or failing. Have it checked soon, and do not charge it unattended.",
            ConnectionResistance => {
                "A cable or a long busbar there is harmless. If there is none, clean and tighten the cell's terminals."
            }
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
        let severity = match kind {
            Overheating | CellOutOfRange | RisingResistance => Severity::Critical,
            OutOfBalance | ConnectionResistance | InvertedCurrent => Severity::Info,
            _ => Severity::Warning,
        };
        Self { kind, severity, cell: None, summary, evidence, advice }
    }

    pub(super) fn advise(self, advice: &'static str) -> Self {
        Self { advice, ..self }
    }

    pub(super) fn warning_if(self, is_warning: bool) -> Self {
        Self { severity: if is_warning { Severity::Warning } else { self.severity }, ..self }
    }

    pub(super) fn critical_if(self, is_critical: bool) -> Self {
        Self { severity: if is_critical { Severity::Critical } else { self.severity }, ..self }
    }
}
