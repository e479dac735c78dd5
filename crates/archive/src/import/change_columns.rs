//! Tells whether a file has a row for each change of one sensor, and which of its columns say what.

use std::collections::HashMap;

use super::options::Decimal;
use super::packs::PACK_HEADERS;
use super::refusal::Refusal;
use super::survey::Survey;
use super::text::number;
use super::text::table::get;
use super::vocabulary::Term;

const VALUE_HEADERS: &[&str] = &["value", "state", "val"];
const SENSOR_HEADERS: &[&str] =
    &["entity id", "statistic id", "field", "sensor", "metric", "topic", "parameter", "signal", "pid", "key", "name"];
/// Further columns that tell one sensor from another.
const DETAIL_HEADERS: &[&str] = &["measurement", "field", "cell index", "cell"];
const UNIT_HEADERS: &[&str] = &["unit", "units", "unit of measurement", "measurement", "name"];
/// InfluxDB's own columns. Any other is a tag.
const INFLUX_HEADERS: &[&str] = &["result", "table", "start", "stop", "time", "value", "site"];

/// The columns of such a file.
pub(super) struct ChangeColumns {
    /// Those that together name the sensor.
    pub names: Vec<usize>,
    pub value: usize,
    pub unit: Option<usize>,
    /// Home Assistant's states hold until the next, however long that takes.
    pub holds_for_good: bool,
}

impl ChangeColumns {
    pub(super) fn find(survey: &Survey) -> Result<Option<Self>, Refusal> {
        let sensor = survey.column("sensor", SENSOR_HEADERS)?;
        let value = survey.column("value", VALUE_HEADERS)?;
        let (Some(sensor), Some(value)) = (sensor, value) else { return Ok(None) };
        // A row for each reading may have a `name` and a `state` too.
        let has_numbers = survey.fields(value).any(|field| number::exact(field, Decimal::Point).is_some());
        let has_voltages = survey.headers.iter().any(|header| header.has(Term::Voltage));
        if survey.options.column("value").is_none() && (!has_numbers || has_voltages) {
            return Ok(None);
        }
        let details = DETAIL_HEADERS.iter().filter_map(|name| survey.named(&[name])).filter(|it| *it != sensor);
        let mut names: Vec<_> = details.collect();
        names.insert(usize::from(survey.named(&["measurement"]).is_some()).min(names.len()), sensor);
        if survey.named(&["table"]).is_some() {
            names.splice(..0, telling_tags(survey, &names)?);
        }
        let holds_for_good = survey.named(&["entity id"]) == Some(sensor);
        Ok(Some(Self { names, value, unit: survey.named(UNIT_HEADERS), holds_for_good }))
    }
}

/// The tags that differ between rows of the same pack and sensor. Without them, two series would be mixed.
fn telling_tags(survey: &Survey, names: &[usize]) -> Result<Vec<usize>, Refusal> {
    let keys: Vec<_> = names.iter().copied().chain(survey.column("pack", PACK_HEADERS)?).collect();
    let is_telling = |tag: &usize| {
        let mut seen = HashMap::new();
        survey.rows.iter().any(|row| {
            let key: Vec<_> = keys.iter().map(|column| get(row, *column)).collect();
            *seen.entry(key).or_insert(get(row, *tag)) != get(row, *tag)
        })
    };
    let tags = (0..survey.titles.len()).filter(|column| !survey.headers[*column].is_any(INFLUX_HEADERS));
    Ok(tags.filter(is_telling).collect())
}
