//! The values of a pack as Home Assistant's entities.

use packwatch_model::{FieldRef, Name, Reading, Totals, Unit, Value as FieldValue};
use serde_json::{Value, json};

/// One value in a pack's state.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Entity {
    Number(&'static str),
    /// A counter of charge or energy.
    Total(&'static str),
    Switch(&'static str),
    Cell(usize),
    Temperature(Name),
    ExtraNumber(Name),
    ExtraFlag(Name),
    Protections,
}

/// The numbers that a state has besides those of its reading.
pub(crate) fn derived(reading: &Reading, totals: Option<Totals>) -> impl Iterator<Item = (&'static str, f64)> + use<> {
    cell_extremes(reading).chain(counters(totals))
}

fn cell_extremes(reading: &Reading) -> impl Iterator<Item = (&'static str, f64)> + use<> {
    let numbers = [
        ("cell_min_v", reading.cell_min_v()),
        ("cell_max_v", reading.cell_max_v()),
        ("cell_spread_v", reading.cell_spread_v()),
    ];
    numbers.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

/// Rounded to three decimals.
fn counters(totals: Option<Totals>) -> impl Iterator<Item = (&'static str, f64)> {
    let counters = totals.into_iter().flat_map(|totals| {
        [
            ("charged_wh", totals.charged_wh),
            ("discharged_wh", totals.discharged_wh),
            ("charged_ah", totals.charged_ah),
            ("discharged_ah", totals.discharged_ah),
        ]
    });
    counters.map(|(name, total)| (name, (total * 1e3).round() / 1e3))
}

impl Entity {
    /// The entities that have a value. A name that is no identifier gets none, since it would end up in a template.
    pub(crate) fn all_in(reading: &Reading, totals: Option<Totals>) -> Vec<Self> {
        let mut entities = Vec::new();
        for (field, value) in reading.fields() {
            match value {
                FieldRef::Number(_) | FieldRef::Count(_) | FieldRef::LongCount(_) => {
                    entities.extend(value.number().map(|_| Self::Number(field.name)));
                }
                FieldRef::Switch(state) => entities.extend(state.map(|_| Self::Switch(field.name))),
                FieldRef::Cells(_) => entities.extend(reading.cells().map(|(number, _)| Self::Cell(number))),
                FieldRef::Sensors(sensors) => {
                    let names = sensors.iter().map(|(name, _)| name).filter(|name| name.is_identifier());
                    entities.extend(names.cloned().map(Self::Temperature));
                }
                FieldRef::Protections(names) => entities.extend(names.as_ref().map(|_| Self::Protections)),
                FieldRef::Extra(extra) => {
                    entities.extend(extra.iter().filter_map(|(name, value)| Self::extra(name, value)))
                }
                // These are for programs, which find them in the state.
                FieldRef::Code(_) | FieldRef::Flag(_) => {}
            }
        }
        entities.extend(cell_extremes(reading).map(|(name, _)| Self::Number(name)));
        entities.extend(counters(totals).map(|(name, _)| Self::Total(name)));
        entities
    }

    fn extra(name: &Name, value: &FieldValue) -> Option<Self> {
        match value {
            _ if !name.is_identifier() => None,
            FieldValue::Number(_) => Some(Self::ExtraNumber(name.clone())),
            FieldValue::Flag(_) => Some(Self::ExtraFlag(name.clone())),
            FieldValue::Text(_) | FieldValue::PerCell(_) => None,
        }
    }

    /// Its key within the device, which never changes.
    pub(crate) fn key(&self) -> String {
        match self {
            Self::Number(name) | Self::Total(name) | Self::Switch(name) => (*name).to_owned(),
            Self::Cell(number) => format!("cell_{number}"),
            Self::Temperature(sensor) => format!("temperature_{sensor}"),
            Self::ExtraNumber(name) | Self::ExtraFlag(name) => format!("extra_{name}"),
            Self::Protections => "protections".to_owned(),
        }
    }

    /// Its discovery keys. Each template gives `None` for a missing value, which makes the entity unknown; an empty
    /// result would leave the last value showing.
    pub(crate) fn component(&self) -> Value {
        let top = |name: &str| format!("value_json.get('{name}')");
        let nested = |object: &str, name: &str| format!("value_json.get('{object}', {{}}).get('{name}')");
        match self {
            Self::Number(name) | Self::Total(name) => number(name, &top(name)),
            Self::Switch(name) => {
                let class = if *name == "balancing" { "running" } else { "power" };
                with(flag(name, &top(name)), json!({ "device_class": class }))
            }
            Self::Cell(cell) => {
                let value = format!("(value_json.get('cells_v', [])[{}:{cell}] or [none])[0]", cell - 1);
                with(number(&format!("cell_{cell}_v"), &value), json!({ "entity_category": "diagnostic" }))
            }
            Self::Temperature(sensor) => number(&format!("temperature_{sensor}_c"), &nested("temperatures_c", sensor)),
            Self::ExtraNumber(name) => with(number(name, &nested("extra", name)), hidden()),
            Self::ExtraFlag(name) => with(flag(name, &nested("extra", name)), hidden()),
            Self::Protections => json!({
                "platform": "sensor",
                "name": "Protections",
                // A state holds at most 255 characters.
                "value_template": "{{ (value_json.protections | join(', '))[:255] or 'ok' \
                                   if 'protections' in value_json else none }}",
            }),
        }
    }
}

/// `object` with the keys of `more`, less those that are null.
pub(crate) fn with(mut object: Value, more: Value) -> Value {
    if let (Value::Object(object), Value::Object(more)) = (&mut object, more) {
        object.extend(more);
        object.retain(|_, value| !value.is_null());
    }
    object
}

fn hidden() -> Value {
    json!({ "entity_category": "diagnostic", "enabled_by_default": false })
}

fn flag(name: &str, value: &str) -> Value {
    let template = format!("{{{{ {{true: 'ON', false: 'OFF'}}.get({value}) }}}}");
    json!({ "platform": "binary_sensor", "name": title(name), "value_template": template })
}

/// A sensor whose unit follows from the end of its name.
fn number(name: &str, value: &str) -> Value {
    let (stem, unit) = match Unit::split(name) {
        Some((stem, unit)) => (stem, Some(unit)),
        None => (name, None),
    };
    let (class, decimals) = match unit {
        Some(Unit::Volt) if name.starts_with("cell") => (Some("voltage"), Some(3)),
        Some(Unit::Volt) => (Some("voltage"), Some(2)),
        Some(Unit::Ampere) => (Some("current"), Some(2)),
        Some(Unit::Watt) => (Some("power"), Some(0)),
        Some(Unit::Celsius) => (Some("temperature"), Some(1)),
        Some(Unit::Second) => (Some("duration"), None),
        Some(Unit::AmpereHour) => (None, Some(1)),
        Some(Unit::WattHour) => (None, Some(0)),
        _ => (None, None),
    };
    let sensor = json!({
        "platform": "sensor",
        "name": title(stem),
        "value_template": format!("{{{{ {value} }}}}"),
        "unit_of_measurement": unit.map(Unit::symbol),
        "device_class": class,
        "state_class": "measurement",
        "suggested_display_precision": decimals,
    });
    let counter = |name: &str| json!({ "name": name, "state_class": "total_increasing" });
    let particulars = match name {
        "soc_percent" => json!({ "name": "State of charge", "device_class": "battery" }),
        "soh_percent" => json!({ "name": "State of health" }),
        "remaining_ah" => json!({ "name": "Remaining charge" }),
        "cell_min_v" => json!({ "name": "Lowest cell" }),
        "cell_max_v" => json!({ "name": "Highest cell" }),
        "charged_wh" => with(counter("Energy in"), json!({ "device_class": "energy" })),
        "discharged_wh" => with(counter("Energy out"), json!({ "device_class": "energy" })),
        "charged_ah" => counter("Charge in"),
        "discharged_ah" => counter("Charge out"),
        "cycled_ah" => counter("Cycled charge"),
        "cycles" => counter("Cycles"),
        "uptime_s" => hidden(),
        _ => json!({}),
    };
    with(sensor, particulars)
}

fn title(identifier: &str) -> String {
    let words = identifier.replace('_', " ").replace("mosfet", "MOSFET");
    let mut letters = words.chars();
    letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).collect()
}

#[cfg(test)]
mod tests {
    use packwatch_model::FieldType;

    use super::*;

    #[test]
    fn no_field_of_a_reading_is_forgotten() {
        let entities = Entity::all_in(&Reading::with_every_field(), None);
        let components: Vec<_> = entities.iter().map(Entity::component).collect();
        for field in Reading::FIELDS {
            let quoted_name = format!("'{}'", field.name);
            let shows_it = |component: &&Value| component["value_template"].as_str().unwrap().contains(&quoted_name);
            let component = components.iter().find(shows_it);
            let is_for_programs = matches!(field.field_type, FieldType::Code | FieldType::Flag);
            assert_eq!(component.is_none(), is_for_programs, "{}", field.name);
            if let Some(unit) = field.unit {
                assert_eq!(component.unwrap()["unit_of_measurement"], unit.symbol(), "{}", field.name);
            }
        }
    }
}
