//! The values of a pack as Home Assistant's entities.

use packwatch_model::{Name, Reading, Totals, Value as FieldValue};
use serde_json::{Value, json};

/// One value in a pack's state.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Entity {
    Number(&'static str),
    Switch(&'static str),
    Cell(usize),
    Temperature(Name),
    ExtraNumber(Name),
    ExtraFlag(Name),
    Protections,
}

/// The numbers that a state has besides those of its reading.
pub(crate) fn derived(reading: &Reading, totals: Option<Totals>) -> impl Iterator<Item = (&'static str, f64)> + use<> {
    let total = |pick: fn(Totals) -> f64| totals.map(|totals| (pick(totals) * 1e3).round() / 1e3);
    let numbers = [
        ("cell_min_v", reading.cell_min_v()),
        ("cell_max_v", reading.cell_max_v()),
        ("cell_spread_v", reading.cell_spread_v()),
        ("charged_wh", total(|totals| totals.charged_wh)),
        ("discharged_wh", total(|totals| totals.discharged_wh)),
        ("charged_ah", total(|totals| totals.charged_ah)),
        ("discharged_ah", total(|totals| totals.discharged_ah)),
    ];
    numbers.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

impl Entity {
    /// The entities that have a value. A name that is no identifier gets none, since it would end up in a template.
    pub(crate) fn all_in(reading: &Reading, totals: Option<Totals>) -> impl Iterator<Item = Self> {
        let numbers = reading.numbers().chain(derived(reading, totals)).map(|(name, _)| Self::Number(name));
        let sensors = reading.temperatures_c.iter().map(|(sensor, _)| sensor).filter(|sensor| sensor.is_identifier());
        let extras = reading.extra.iter().filter(|(name, _)| name.is_identifier());
        let extras = extras.filter_map(|(name, value)| match value {
            FieldValue::Number(_) => Some(Self::ExtraNumber(name.clone())),
            FieldValue::Flag(_) => Some(Self::ExtraFlag(name.clone())),
            FieldValue::Text(_) | FieldValue::PerCell(_) => None,
        });
        numbers
            .chain(reading.switches().map(|(name, _)| Self::Switch(name)))
            .chain(reading.cells().map(|(number, _)| Self::Cell(number)))
            .chain(sensors.cloned().map(Self::Temperature))
            .chain(extras)
            .chain(reading.protections.as_ref().map(|_| Self::Protections))
    }

    /// Its key within the device, which never changes.
    pub(crate) fn key(&self) -> String {
        match self {
            Self::Number(name) | Self::Switch(name) => (*name).to_owned(),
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
            Self::Number(name) => number(name, &top(name)),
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
    let (stem, suffix) = name.rsplit_once('_').unwrap_or_default();
    let (stem, unit, class, decimals) = match suffix {
        "v" => (stem, Some("V"), Some("voltage"), Some(if name.starts_with("cell") { 3 } else { 2 })),
        "a" => (stem, Some("A"), Some("current"), Some(2)),
        "w" => (stem, Some("W"), Some("power"), Some(0)),
        "c" => (stem, Some("°C"), Some("temperature"), Some(1)),
        "s" => (stem, Some("s"), Some("duration"), None),
        "ah" => (stem, Some("Ah"), None, Some(1)),
        "wh" => (stem, Some("Wh"), None, Some(0)),
        "ohm" => (stem, Some("Ω"), None, None),
        "percent" => (stem, Some("%"), None, None),
        _ => (name, None, None, None),
    };
    let sensor = json!({
        "platform": "sensor",
        "name": title(stem),
        "value_template": format!("{{{{ {value} }}}}"),
        "unit_of_measurement": unit,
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
