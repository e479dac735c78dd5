//! One mapped signal: how the user names it, and how its value enters a reading.

use std::collections::BTreeMap;

use packwatch_sdk::{Name, Reading, Value};
use serde::Deserialize;

use super::database::Found;
use super::error::SignalError;
use super::signal::{Condition, Scale, Signal};

/// Units that need a `scale` or an `offset` in a field whose name ends so, with the usual remedy.
const FOREIGN_UNITS: [(&str, &str, &str); 6] = [
    ("_v", "mV", "scale = 0.001"),
    ("_a", "mA", "scale = 0.001"),
    ("_ah", "mAh", "scale = 0.001"),
    ("_c", "K", "offset = -273.15"),
    ("_s", "min", "scale = 60"),
    ("_s", "h", "scale = 3600"),
];

/// One signal, and where it goes.
pub(super) struct Entry {
    pub(super) signal: Signal,
    target: Target,
    scale: Scale,
    active: Option<Vec<i64>>,
    invalid: Vec<i64>,
    value_names: Option<Vec<(i64, Name)>>,
}

#[derive(Clone)]
pub(super) enum Target {
    Number(fn(&mut Reading, f64)),
    Switch(fn(&mut Reading, bool)),
    Cell(usize),
    Temperature(Name),
    Protection(Name),
    Extra(Name),
}

/// How the user names a signal. A plain text stands for `signal` alone.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a signal's name, or a table with `signal`")]
pub(super) struct Source {
    pub(super) signal: String,
    scale: Option<f64>,
    offset: Option<f64>,
    active: Option<Vec<i64>>,
    #[serde(default)]
    invalid: Vec<i64>,
    #[serde(default)]
    when: BTreeMap<String, u64>,
    #[serde(default)]
    text: bool,
}

impl From<&str> for Source {
    fn from(signal: &str) -> Self {
        Self { signal: signal.into(), ..Self::default() }
    }
}

impl Entry {
    pub(super) fn new(key: &str, target: Target, source: &Source, found: Found) -> Result<Self, SignalError> {
        let foreign = FOREIGN_UNITS.iter().find(|(ending, unit, _)| key.ends_with(ending) && found.unit() == *unit);
        if let Some((_, unit, remedy)) = foreign
            && source.scale.is_none()
            && source.offset.is_none()
        {
            return Err(SignalError::ForeignUnit { path: found.path(), unit, signal: source.signal.clone(), remedy });
        }
        let is_extra = matches!(target, Target::Extra(_));
        if source.active.is_some() && !is_extra && !matches!(target, Target::Switch(_) | Target::Protection(_)) {
            return Err(SignalError::MisplacedActive);
        }
        if source.text && !is_extra {
            return Err(SignalError::MisplacedText);
        }
        let no_names = || SignalError::NoValueNames { path: found.path() };
        let value_names = source.text.then(|| found.value_names().ok_or_else(no_names)).transpose()?;

        let mut signal = found.signal()?;
        for (name, value) in &source.when {
            signal.conditions.push(Condition { bits: found.sibling(name)?.bits()?, values: vec![(*value, *value)] });
        }
        let scale = Scale::new(&signal, source.scale.unwrap_or(1.0), source.offset.unwrap_or(0.0));
        Ok(Self { signal, target, scale, active: source.active.clone(), invalid: source.invalid.clone(), value_names })
    }

    /// Whether a protection has come or gone.
    pub(super) fn changes_protection(&self, old: u64, new: u64) -> bool {
        matches!(self.target, Target::Protection(_)) && self.is_active(old) != self.is_active(new)
    }

    fn is_among(&self, raw: u64, numbers: &[i64]) -> bool {
        numbers.iter().any(|number| self.signal.is(raw, *number))
    }

    fn is_active(&self, raw: u64) -> bool {
        self.active.as_ref().map_or(raw != 0, |active| self.is_among(raw, active))
    }

    fn number(&self, raw: u64) -> Option<f64> {
        self.scale.apply(self.signal.number(raw))
    }

    fn extra(&self, raw: u64) -> Option<Value> {
        match (&self.value_names, &self.active) {
            (Some(names), _) => Some(match names.iter().find(|(number, _)| self.signal.is(raw, *number)) {
                Some((_, name)) => name.clone().into(),
                None => self.signal.number(raw).to_string().into(),
            }),
            (None, Some(_)) => Some(self.is_active(raw).into()),
            (None, None) => self.number(raw).map(Value::from),
        }
    }

    pub(super) fn fill(&self, reading: &mut Reading, raw: u64, cell_count: usize) {
        if self.is_among(raw, &self.invalid) {
            return;
        }
        match &self.target {
            Target::Number(set) => {
                if let Some(value) = self.number(raw) {
                    set(reading, value);
                }
            }
            Target::Switch(set) => set(reading, self.is_active(raw)),
            Target::Cell(index) => {
                reading.cells_v.resize(cell_count, None);
                reading.cells_v[*index] = self.number(raw);
            }
            Target::Temperature(sensor) => reading.temperatures_c.set_known(sensor.clone(), self.number(raw)),
            Target::Protection(name) => {
                let protections = reading.protections.get_or_insert_default();
                if self.is_active(raw) {
                    protections.insert(name.clone());
                }
            }
            Target::Extra(name) => reading.extra.set_known(name.clone(), self.extra(raw)),
        }
    }
}

/// A number that the field cannot hold costs that field alone.
pub(super) fn set_count<T: TryFrom<i128>>(field: &mut Option<T>, suspect: &mut bool, value: f64) {
    *field = T::try_from(value.floor() as i128).ok();
    *suspect |= field.is_none();
}
