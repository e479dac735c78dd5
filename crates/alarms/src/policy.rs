use std::time::Duration;

use packwatch_model::{Name, Severity};

/// What becomes of a condition that holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    /// How much its alarm matters.
    pub severity: Severity,
    /// How long it must last before its alarm fires.
    pub hold: Duration,
    /// What the person should do.
    pub advice: Name,
}

/// What was seen when a condition held.
pub(crate) struct Finding {
    /// The value that the rule looked at.
    pub(crate) value: Option<f64>,
    pub(crate) sentence: String,
}

impl Finding {
    pub(crate) fn new(value: Option<f64>, sentence: impl Into<String>) -> Self {
        Self { value, sentence: sentence.into() }
    }
}
