//! Events as InfluxDB line protocol.
//!
//! Fields have their JSON names, and nested ones join the path with `_`. Every number but `protections_raw` is a float,
//! so that no field changes type with its value.

use packwatch_model::{Alarm, Body, Event, Fields, Info, Kind, Reading, Value};

/// InfluxDB refuses a string of more than 64 KiB.
const MAX_TEXT_CHARACTERS: usize = 4096;

/// Keys that InfluxDB or our own lines use. InfluxDB 3 refuses a tag that has the name of a field.
#[rustfmt::skip]
const RESERVED_KEYS: &[&str] = &[
    "time", "field", "protocol", "rule", "voltage_v", "current_a", "power_w", "soc_percent", "soh_percent",
    "remaining_ah", "capacity_ah", "cycled_ah", "cycles", "uptime_s", "balance_current_a", "charge_enabled",
    "discharge_enabled", "balancing", "protections", "protections_count", "protections_raw", "suspect", "model",
    "hardware_version", "firmware_version", "serial_number", "device_name", "factory_password", "state", "reason",
    "severity", "message", "value", "quiet", "firing", "up",
];

/// Appends the line of an event, with its newline. An event that has no value to store appends nothing.
pub(crate) fn write_line(text: &mut String, measurement: &str, event: &Event, time_ns: i128) {
    let start = text.len();
    write_series(text, measurement, event);
    let mut fields = FieldSet { text, separator: ' ' };
    match &event.body {
        Body::Reading(reading) => fields.reading(reading),
        Body::Info(info) => fields.info(info),
        Body::Settings(settings) => fields.values("", &settings.values),
        Body::Link(change) => {
            fields.text(&["state"], change.state.as_str());
            fields.flag(&["up"], change.state == packwatch_model::LinkState::Up);
            change.reason.iter().for_each(|reason| fields.text(&["reason"], reason));
        }
        Body::Alarm(alarm) => fields.alarm(alarm),
    }
    if fields.separator == ' ' {
        return text.truncate(start);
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
    tags.extend(event.pack.tags().map(|(key, value)| (if is_reserved(key) { "label_" } else { "" }, key, value)));
    // The server would sort them otherwise.
    tags.sort_unstable_by_key(|&(prefix, key, _)| if prefix.is_empty() { (key, "") } else { (prefix, key) });
    for (prefix, key, value) in tags.into_iter().filter(|(_, key, value)| !key.is_empty() && !value.is_empty()) {
        text.extend([",", prefix]);
        push_name(text, key);
        text.push('=');
        push_name(text, value);
    }
}

fn is_reserved(key: &str) -> bool {
    key.starts_with('_') || RESERVED_KEYS.contains(&key)
}

/// The fields of one line. A key is given in parts, which are joined.
struct FieldSet<'a> {
    text: &'a mut String,
    separator: char,
}

impl FieldSet<'_> {
    fn reading(&mut self, reading: &Reading) {
        reading.numbers().for_each(|(name, number)| self.number(&[name], number));
        self.per_cell("", "cells_v", &reading.cells_v);
        reading.temperatures_c.iter().for_each(|(sensor, value)| self.number(&["temperatures_c_", sensor], *value));
        reading.switches().for_each(|(name, flag)| self.flag(&[name], flag));
        if let Some(protections) = &reading.protections {
            self.text(&["protections"], &protections.iter().map(|name| name.as_str()).collect::<Vec<_>>().join(","));
            self.number(&["protections_count"], protections.iter().len() as f64);
        }
        if let Some(code) = reading.protections_raw {
            // A float would lose bits, and InfluxDB 1.x refuses unsigned integers.
            self.key(&["protections_raw"]);
            self.text.extend([itoa::Buffer::new().format(code.cast_signed()), "i"]);
        }
        self.values("extra_", &reading.extra);
        self.flag(&["suspect"], reading.suspect);
    }

    fn info(&mut self, info: &Info) {
        info.texts().for_each(|(name, text)| self.text(&[name], text));
        info.factory_password.iter().for_each(|flag| self.flag(&["factory_password"], *flag));
        self.values("extra_", &info.extra);
    }

    fn alarm(&mut self, alarm: &Alarm) {
        self.text(&["state"], alarm.state.as_str());
        self.flag(&["firing"], alarm.state == packwatch_model::AlarmState::Firing);
        self.text(&["severity"], alarm.severity.as_str());
        self.text(&["message"], &alarm.message);
        alarm.value.iter().for_each(|value| self.number(&["value"], *value));
        self.flag(&["quiet"], alarm.quiet);
    }

    fn values(&mut self, prefix: &str, values: &Fields) {
        for (name, value) in values.iter() {
            let is_taken = matches!(name.as_str(), "" | "time" | "field" | "pack" | "site" | "protocol");
            let prefix = if prefix.is_empty() && is_taken { "values_" } else { prefix };
            match value {
                Value::Flag(flag) => self.flag(&[prefix, name], *flag),
                Value::Number(number) => self.number(&[prefix, name], *number),
                Value::Text(text) => self.text(&[prefix, name], text),
                Value::PerCell(cells) => self.per_cell(prefix, name, cells),
            }
        }
    }

    fn per_cell(&mut self, prefix: &str, name: &str, cells: &[Option<f64>]) {
        for (value, cell) in cells.iter().zip(1_usize..) {
            if let Some(value) = value {
                self.number(&[prefix, name, "_", itoa::Buffer::new().format(cell)], *value);
            }
        }
    }

    fn number(&mut self, key: &[&str], number: f64) {
        if number.is_finite() {
            self.key(key);
            self.text.push_str(zmij::Buffer::new().format_finite(number).trim_end_matches(".0"));
        }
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
        self.text.push(std::mem::replace(&mut self.separator, ','));
        for part in parts {
            if part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                self.text.push_str(part);
            } else {
                // Servers take a quote among the fields for the start of a string, and no escape prevents that.
                push_name(self.text, &part.replace('"', "＂"));
            }
        }
        self.text.push('=');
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
