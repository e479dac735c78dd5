use packwatch_model::Name;

use crate::field::{Field, Sample};
use crate::policy::{Finding, Policy};
use crate::problem::RuleProblem;

/// What a look at a condition showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Holds,
    /// The value lies between the threshold and the release.
    Between,
    Clear,
    Unknown,
}

/// A rule that is tried on every reading.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rule {
    pub(crate) id: Name,
    pub(crate) condition: Condition,
    /// A second condition that must hold too.
    pub(crate) gate: Option<Condition>,
    /// Where the BMS itself trips, if it has said.
    pub(crate) bms_limit: Option<f64>,
    pub(crate) policy: Policy,
}

impl Rule {
    pub(crate) fn judge(&self, sample: &Sample) -> Verdict {
        let own = self.condition.judge(sample);
        match self.gate.as_ref().filter(|_| own != Verdict::Clear).map(|gate| gate.judge(sample)) {
            None | Some(Verdict::Holds) => own,
            Some(Verdict::Unknown) if own == Verdict::Between => own,
            Some(gate) => gate,
        }
    }

    /// The value that made it fire, and a sentence about it.
    pub(crate) fn finding(&self, sample: &Sample) -> Finding {
        let Condition { field, side, trip, .. } = &self.condition;
        let gate = self.gate.as_ref().map(|gate| format!(" while {gate}")).unwrap_or_default();
        let Some(value) = field.read(sample).filter(|_| !self.condition.is_flag) else {
            let state = if *side == Side::Above { "on" } else { "off" };
            return Finding::new(None, format!("{field} is {state}{gate}."));
        };
        let found = field.describe(value, sample.reading);
        let threshold = field.quantity(*trip);
        let limit = self.bms_limit.map(|limit| format!("; the BMS trips at {}", field.quantity(limit)));
        let limit = limit.unwrap_or_default();
        Finding::new(Some(value), format!("{found}, {} {threshold}{gate}{limit}.", side.as_str()))
    }
}

/// A threshold with hysteresis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Condition {
    pub(crate) field: Field,
    pub(crate) side: Side,
    pub(crate) trip: f64,
    pub(crate) release: f64,
    pub(crate) is_flag: bool,
}

impl Condition {
    pub(crate) fn threshold(field: Field, side: Side, trip: f64, release: f64) -> Self {
        Self { field, side, trip, release, is_flag: false }
    }

    /// Holds while a flag has `state`.
    pub(crate) fn flag(field: Field, state: bool) -> Self {
        let rest = f64::from(!state);
        Self { field, side: Side::above_if(state), trip: rest, release: rest, is_flag: true }
    }

    /// Reads `FLAG`, `not FLAG`, `FIELD > NUMBER` or `FIELD < NUMBER`.
    pub(crate) fn parse(text: &str, unlisted: bool) -> Result<Self, RuleProblem> {
        let malformed = || RuleProblem::MalformedGate(text.to_owned());
        let condition = match text.split_once(['<', '>']) {
            Some((field, number)) => {
                let number = number.trim().parse().ok().filter(|number: &f64| number.is_finite());
                let number = number.ok_or_else(malformed)?;
                let side = Side::above_if(text.contains('>'));
                Self::threshold(Field::parse(field.trim(), unlisted)?, side, number, number)
            }
            None if text.contains('=') => return Err(malformed()),
            None => match text.trim().strip_prefix("not ") {
                Some(field) => Self::flag(Field::parse(field.trim(), unlisted)?, false),
                None => Self::flag(Field::parse(text.trim(), unlisted)?, true),
            },
        };
        if condition.field.is_flag() == Some(!condition.is_flag) { Err(malformed()) } else { Ok(condition) }
    }

    fn judge(&self, sample: &Sample) -> Verdict {
        match self.field.read(sample) {
            Some(value) if self.side.is_past(value, self.trip) => Verdict::Holds,
            Some(value) if self.side.is_past(value, self.release) => Verdict::Between,
            Some(value) if !value.is_nan() => Verdict::Clear,
            _ => Verdict::Unknown,
        }
    }
}

impl std::fmt::Display for Condition {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.is_flag, self.side) {
            (true, Side::Above) => self.field.fmt(formatter),
            (true, Side::Below) => write!(formatter, "not {}", self.field),
            (false, side) => write!(formatter, "{} is {} {}", self.field, side.as_str(), self.trip),
        }
    }
}

/// The side of a threshold on which the trouble lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Above,
    Below,
}

impl Side {
    fn above_if(above: bool) -> Self {
        if above { Self::Above } else { Self::Below }
    }

    pub(crate) fn is_past(self, value: f64, threshold: f64) -> bool {
        match self {
            Self::Above => value > threshold,
            Self::Below => value < threshold,
        }
    }

    /// The value that lies `margin` on the safe side of `threshold`, rounded so that it prints without a tail.
    pub(crate) fn short_of(self, threshold: f64, margin: f64) -> f64 {
        let value = if self == Self::Above { threshold - margin } else { threshold + margin };
        (value * 1e6).round() / 1e6
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Above => "above",
            Self::Below => "below",
        }
    }
}
