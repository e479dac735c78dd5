//! The metrics of the values that drivers name themselves: extras, settings and device details.
//!
//! The unit at the end of a name chooses the metric, and the rest becomes a label. So no name can make a metric
//! invalid or clash with another.

use std::convert::identity;

use packwatch_model::{Fields, Unit, Value};

use crate::prometheus::family::{Family, Label, Series};
use crate::prometheus::snapshot::PackSnapshot;
use crate::prometheus::units::BASE_UNITS;

/// One set of named values.
pub(super) struct NamedValues<'a, F: Fn(&PackSnapshot) -> Option<&Fields>> {
    /// How the names of its metrics start.
    pub prefix: &'a str,
    /// The label that holds a value's name.
    pub label: &'static str,
    /// How the help of its metrics starts.
    pub help: &'a str,
    /// Finds the values.
    pub get: F,
}

impl<F: Fn(&PackSnapshot) -> Option<&Fields> + Copy + Send + 'static> NamedValues<'_, F> {
    pub(super) fn families(&self) -> Vec<Family<PackSnapshot>> {
        let label = self.label;
        let mut families = vec![
            self.family("flag", "that is on (1) or off (0)", move |name, value, series| {
                if let Value::Flag(flag) = value {
                    series.add(&[(label, name)], *flag);
                }
            }),
            self.family("info", "that is text, in the label `value`", move |name, value, series| {
                if let Value::Text(text) = value {
                    series.add(&[(label, name), ("value", text)], 1);
                }
            }),
            self.family("number", "without a unit", move |name, value, series| {
                if Unit::split(name).is_none() {
                    add_numbers(series, (label, name), value, identity);
                }
            }),
        ];
        for base in BASE_UNITS {
            let suffix = base.unit.suffix();
            families.push(self.family(base.name, &format!("({})", base.name), move |name, value, series| {
                if let Some(stem) = name.strip_suffix(suffix) {
                    add_numbers(series, (label, stem), value, base.convert);
                }
            }));
        }
        families
    }

    /// A family that shows each value, with its name, to `add`.
    fn family(
        &self,
        name_ending: &str,
        help_ending: &str,
        add: impl Fn(&str, &Value, &mut Series) + Send + 'static,
    ) -> Family<PackSnapshot> {
        let get = self.get;
        let name = format!("{}_{name_ending}", self.prefix);
        let help = format!("{} {help_ending}.", self.help);
        Family::gauge(name, help, move |pack, series| {
            let Some(values) = get(pack) else { return };
            for (name, value) in values.iter() {
                add(name, value, series);
            }
        })
    }
}

fn add_numbers(series: &mut Series, label: Label, value: &Value, convert: fn(f64) -> f64) {
    match value {
        Value::Number(number) => series.add(&[label], convert(*number)),
        Value::PerCell(cells) => series.add_cells(Some(label), cells, convert),
        Value::Flag(_) | Value::Text(_) => {}
    }
}
