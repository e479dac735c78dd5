//! Events as InfluxDB line protocol.
//!
//! Fields have their JSON names, and nested ones join the path with `_`. Every number but `protections_raw` is a float,
//! so that no field changes type with its value.

use packwatch_model::{
    Alarm, AlarmState, Body, Event, Field, FieldRef, FieldType, Fields, Info, Kind, LinkChange, LinkState, Reading,
    Value,
};

/// InfluxDB refuses a string of more than 64 KiB.
const MAX_TEXT_CHARACTERS: usize = 4096;

/// Keys that InfluxDB or the lines of other kinds than readings use.
#[rustfmt::skip]
const RESERVED_KEYS: &[&str] = &[
    "time", "field", "protocol", "rule", "model", "hardware_version", "firmware_version", "serial_number",
    "device_name", "factory_password", "state", "reason", "severity", "message", "value", "quiet", "firing", "up",
];
/// Follows the name of a list in the key of its length.
const COUNT_SUFFIX: &str = "_count";

/// Appends the line of an event, with its newline. An event that has no value to store appends nothing.
pub(crate) fn write_line(text: &mut String, measurement: &str, event: &Event, time_ns: i128) {
    let start = text.len();
    write_series(text, measurement, event);
    let mut fields = FieldSet { text, separator: ' ' };
    match &event.body {
        Body::Reading(reading) => fields.reading(reading),
        Body::Info(info) => fields.info(info),
        Body::Settings(settings) => fields.settings(&settings.values),
        Body::Link(change) => fields.link(change),
        Body::Alarm(alarm) => fields.alarm(alarm),
    }
    if fields.separator == ' ' {
        text.truncate(start);
        return;
    }
    text.push(' ');
    text.push_str(itoa::Buffer::new().format(time_ns));
    text.push('\n');
}

fn write_series(text: &mut String, measurement: &str, event: &Event) {
    text.push_str(measurement);
    let kind = event.body.kind();
    if kind != Kind::Reading {
        text.extend(["_", kind.as_str()]);
    }
    let mut tags = vec![("", "protocol", event.pack.protocol.as_str())];
    if let Body::Alarm(alarm) = &event.body {
        tags.push(("", "rule", &alarm.rule));
    }
    for (key, value) in event.pack.tags() {
        let prefix = if is_reserved(key) { "label_" } else { "" };
        tags.push((prefix, key, value));
    }
    // The server would sort them otherwise.
    tags.sort_unstable_by_key(|&(prefix, key, _)| if prefix.is_empty() { (key, "") } else { (prefix, key) });
    for (prefix, key, value) in tags.into_iter().filter(|(_, key, value)| !key.is_empty() && !value.is_empty()) {
        text.extend([",", prefix]);
        push_name(text, key);
        text.push('=');
        push_name(text, value);
    }
}

/// InfluxDB 3 refuses a tag that has the name of a field.
fn is_reserved(key: &str) -> bool {
    let is_key_of = |field: &Field| match field.field_type {
        FieldType::Cells | FieldType::Sensors | FieldType::Extra => false,
        FieldType::Protections => key == field.name || key.strip_suffix(COUNT_SUFFIX) == Some(field.name),
        _ => key == field.name,
    };
    key.starts_with('_') || RESERVED_KEYS.contains(&key) || Reading::FIELDS.iter().any(is_key_of)
}

/// The fields of one line. A key is given in parts, which are joined.
struct FieldSet<'a> {
    text: &'a mut String,
    separator: char,
}

impl FieldSet<'_> {
    /// The plain numbers come first.
    fn reading(&mut self, reading: &Reading) {
        for (name, number) in reading.numbers() {
            self.number(&[name], number);
        }
        for (field, value) in reading.fields() {
            let name = field.name;
            match value {
                FieldRef::Number(_) | FieldRef::Count(_) | FieldRef::LongCount(_) => {}
                FieldRef::Code(None) | FieldRef::Switch(None) | FieldRef::Protections(None) => {}
                FieldRef::Code(Some(code)) => self.code(name, *code),
                FieldRef::Switch(Some(flag)) | FieldRef::Flag(flag) => self.flag(&[name], *flag),
                FieldRef::Cells(cells) => self.per_cell(&[name], cells),
                FieldRef::Sensors(sensors) => {
                    for (sensor, number) in sensors.iter() {
                        self.number(&[name, "_", sensor], *number);
                    }
                }
                FieldRef::Protections(Some(protections)) => {
                    let names: Vec<_> = protections.iter().map(|name| name.as_str()).collect();
                    self.text(&[name], &names.join(","));
                    self.number(&[name, COUNT_SUFFIX], names.len() as f64);
                }
                FieldRef::Extra(values) => self.values(name, values),
            }
        }
    }

    fn info(&mut self, info: &Info) {
        for (name, text) in info.texts() {
            self.text(&[name], text);
        }
        if let Some(flag) = info.factory_password {
            self.flag(&["factory_password"], flag);
        }
        self.values("extra", &info.extra);
    }

    fn link(&mut self, change: &LinkChange) {
        self.text(&["state"], change.state.as_str());
        self.flag(&["up"], change.state == LinkState::Up);
        if let Some(reason) = &change.reason {
            self.text(&["reason"], reason);
        }
    }

    fn alarm(&mut self, alarm: &Alarm) {
        self.text(&["state"], alarm.state.as_str());
        self.flag(&["firing"], alarm.state == AlarmState::Firing);
        self.text(&["severity"], alarm.severity.as_str());
        self.text(&["message"], &alarm.message);
        if let Some(value) = alarm.value {
            self.number(&["value"], value);
        }
        self.flag(&["quiet"], alarm.quiet);
    }

    fn settings(&mut self, values: &Fields) {
        for (name, value) in values.iter() {
            let is_taken = matches!(name.as_str(), "" | "time" | "field" | "pack" | "site" | "protocol");
            let prefix = if is_taken { "values_" } else { "" };
            self.value(&[prefix, name], value);
        }
    }

    fn values(&mut self, group: &str, values: &Fields) {
        for (name, value) in values.iter() {
            self.value(&[group, "_", name], value);
        }
    }

    fn value(&mut self, key: &[&str], value: &Value) {
        match value {
            Value::Flag(flag) => self.flag(key, *flag),
            Value::Number(number) => self.number(key, *number),
            Value::Text(text) => self.text(key, text),
            Value::PerCell(cells) => self.per_cell(key, cells),
        }
    }

    fn per_cell(&mut self, key: &[&str], cells: &[Option<f64>]) {
        for (value, cell) in cells.iter().zip(1_usize..) {
            if let Some(number) = value.filter(|number| number.is_finite()) {
                self.start_key(key);
                self.text.extend(["_", itoa::Buffer::new().format(cell), "="]);
                self.push_number(number);
            }
        }
    }

    /// A float would lose bits, and InfluxDB 1.x refuses unsigned integers.
    fn code(&mut self, name: &str, code: u64) {
        self.key(&[name]);
        self.text.extend([itoa::Buffer::new().format(code.cast_signed()), "i"]);
    }

    fn number(&mut self, key: &[&str], number: f64) {
        if number.is_finite() {
            self.key(key);
            self.push_number(number);
        }
    }

    fn push_number(&mut self, finite: f64) {
        self.text.push_str(zmij::Buffer::new().format_finite(finite).trim_end_matches(".0"));
    }

    fn flag(&mut self, key: &[&str], flag: bool) {
        self.key(key);
        self.text.push_str(if flag { "true" } else { "false" });
    }

    fn text(&mut self, key: &[&str], value: &str) {
        self.key(key);
        self.text.push('"');
        for character in value.chars().take(MAX_TEXT_CHARACTERS) {
            if matches!(character, '"' | '\\') {
                self.text.push('\\');
            }
            self.text.push(printable(character));
        }
        self.text.push('"');
    }

    fn key(&mut self, parts: &[&str]) {
        self.start_key(parts);
        self.text.push('=');
    }

    fn start_key(&mut self, parts: &[&str]) {
        self.text.push(self.separator);
        self.separator = ',';
        for part in parts {
            if part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                self.text.push_str(part);
            } else {
                // Servers take a quote among the fields for the start of a string, and no escape prevents that.
                push_name(self.text, &part.replace('"', "＂"));
            }
        }
    }
}

/// Appends a key or a tag's value.
fn push_name(text: &mut String, name: &str) {
    for character in name.chars().take(MAX_TEXT_CHARACTERS) {
        match character {
            ',' | '=' | ' ' => text.extend(['\\', character]),
            // Outside a string, the versions of InfluxDB disagree on how a backslash is escaped.
            '\\' => text.push('＼'),
            _ => text.push(printable(character)),
        }
    }
}

/// Line protocol has no escape for a control character. Its Unicode picture keeps different texts different.
fn printable(character: char) -> char {
    match character {
        '\0'..='\x1f' => char::from_u32(0x2400 + character as u32).unwrap_or(char::REPLACEMENT_CHARACTER),
        _ => character,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn event(mut fields: serde_json::Value) -> Event {
        for (key, default) in [("pack", "garage"), ("protocol", "nw")] {
            fields.as_object_mut().unwrap().entry(key).or_insert(default.into());
        }
        serde_json::from_value(fields).unwrap()
    }

    fn line(event: &Event) -> String {
        let mut text = String::new();
        write_line(&mut text, "bms", event, 7);
        text
    }

    #[test]
    fn a_reading_has_one_field_per_value() {
        let reading = event(json!({
            "kind": "reading", "site": "cabin", "labels": {"bank": "a"}, "voltage_v": 53, "current_a": -10.0,
            "cycles": 12, "cells_v": [3.294, null, 3.3], "temperatures_c": {"mosfet": -0.5}, "charge_enabled": true,
            "protections": ["low_soc", "cell_undervoltage"], "protections_raw": u64::MAX,
            "extra": {"heating": false, "lead_resistances_ohm": [0.051], "mode": "idle"},
        }));
        assert_eq!(
            line(&reading),
            "bms,bank=a,pack=garage,protocol=nw,site=cabin voltage_v=53,current_a=-10,cycles=12,cells_v_1=3.294,\
             cells_v_3=3.3,temperatures_c_mosfet=-0.5,charge_enabled=true,protections=\"cell_undervoltage,low_soc\",\
             protections_count=2,protections_raw=-1i,extra_heating=false,extra_lead_resistances_ohm_1=0.051,\
             extra_mode=\"idle\",suspect=false 7\n"
        );
    }

    #[test]
    fn no_field_of_a_reading_is_forgotten_and_no_label_takes_its_key() {
        let mut reading = event(json!({"kind": "reading"}));
        reading.body = Body::Reading(Reading::with_every_field());
        let line = line(&reading);
        let fields = line.split(' ').nth(1).unwrap().split(',');
        let written: Vec<_> = fields.map(|field| field.split_once('=').unwrap()).collect();
        for (field, value) in reading.reading().unwrap().fields() {
            let name = field.name;
            let expected = match value {
                FieldRef::Number(_) | FieldRef::Count(_) | FieldRef::LongCount(_) => {
                    value.number().unwrap().to_string()
                }
                FieldRef::Switch(_) | FieldRef::Flag(_) => value.flag().unwrap().to_string(),
                FieldRef::Code(code) => format!("{}i", code.unwrap()),
                FieldRef::Protections(_) => "\"low_soc\"".to_owned(),
                FieldRef::Cells(_) | FieldRef::Sensors(_) | FieldRef::Extra(_) => {
                    assert!(line.contains(&format!(",{name}_")), "{name} is not in {line}");
                    continue;
                }
            };
            assert!(written.contains(&(name, &expected)), "{name} is not in {line}");
            assert!(is_reserved(name), "{name}");
        }
        assert!(is_reserved("protections_count") && !is_reserved("extra"));
    }

    #[test]
    fn each_other_kind_has_its_own_measurement() {
        let events = [
            json!({"kind": "info", "model": "B2A24S", "factory_password": true}),
            json!({"kind": "settings", "values": {"cell_count": 16, "time": 1}}),
            json!({"kind": "link", "state": "down", "reason": "unplugged"}),
            json!({"kind": "alarm", "rule": "hot", "state": "firing", "severity": "warning", "message": "m", "value": 1}),
        ];
        assert_eq!(
            events.map(|fields| line(&event(fields))).concat(),
            "bms_info,pack=garage,protocol=nw model=\"B2A24S\",factory_password=true 7\n\
             bms_settings,pack=garage,protocol=nw cell_count=16,values_time=1 7\n\
             bms_link,pack=garage,protocol=nw state=\"down\",up=false,reason=\"unplugged\" 7\n\
             bms_alarm,pack=garage,protocol=nw,rule=hot state=\"firing\",firing=true,severity=\"warning\",\
             message=\"m\",value=1,quiet=false 7\n"
        );
    }

    #[test]
    fn text_stays_text() {
        let info = event(json!({
            "kind": "info", "pack": "a b,c=d\n电池\\", "labels": {"empty": "", "time": "x", "model": "y"},
            "device_name": "\"\\\nbms x=1", "extra": {"a \"b": 1},
        }));
        assert_eq!(
            line(&info).trim_end(),
            r#"bms_info,label_model=y,label_time=x,pack=a\ b\,c\=d␊电池＼,protocol=nw device_name="\"\\␊bms x=1",extra_a\ ＂b=1 7"#
        );
    }

    #[test]
    fn what_line_protocol_cannot_hold_is_left_out() {
        let mut reading = event(json!({"kind": "reading"}));
        reading.body =
            Body::Reading(Reading { voltage_v: Some(f64::NAN), power_w: Some(f64::INFINITY), ..Reading::default() });
        assert_eq!(line(&reading), "bms,pack=garage,protocol=nw suspect=false 7\n");
        assert_eq!(line(&event(json!({"kind": "info"}))), "");
    }
}
