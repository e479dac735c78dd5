//! Splits an event into its shape and its numbers, and joins them again.
//!
//! [`Split::of`], [`Template::read`] and [`fill`] walk the fields in the same order. That order is the format: a change
//! to it needs a new version.

use packwatch_model::{
    Alarm, AlarmState, Body, Fields, Info, Kind, LinkChange, LinkState, Pack, PackId, Reading, Settings, Severity,
    Value,
};

use super::DecodeError::{self, Malformed, TooLarge};
use super::MAX_EVENT_WEIGHT;
use super::numbers::Number;
use super::wire::{Input, Put};

pub(super) const KINDS: [Kind; 5] = [Kind::Reading, Kind::Info, Kind::Settings, Kind::Link, Kind::Alarm];
const LINK_STATES: [LinkState; 2] = [LinkState::Up, LinkState::Down];
const ALARM_STATES: [AlarmState; 2] = [AlarmState::Firing, AlarmState::Resolved];
const SEVERITIES: [Severity; 3] = [Severity::Info, Severity::Warning, Severity::Critical];
/// How many numbers every reading has, before its cells.
const READING_NUMBERS: usize = 16;

const FLAG: u64 = 0;
const NUMBER: u64 = 1;
const TEXT: u64 = 2;
const PER_CELL: u64 = 3;

/// An event's body, taken apart.
#[derive(Default)]
pub(super) struct Split {
    pub(super) shape: Vec<u8>,
    pub(super) numbers: Vec<Number>,
    names: usize,
}

impl Split {
    pub(super) fn of(&mut self, body: &Body) {
        self.shape.clear();
        self.numbers.clear();
        self.names = 0;
        self.shape.count(index(&KINDS, body.kind()));
        match body {
            Body::Reading(reading) => self.reading(reading),
            Body::Info(info) => {
                let Info {
                    model,
                    hardware_version,
                    firmware_version,
                    serial_number,
                    device_name,
                    factory_password,
                    extra,
                } = info;
                for text in [model, hardware_version, firmware_version, serial_number, device_name] {
                    self.shape.optional(text.as_deref(), Put::text);
                }
                self.shape.optional(factory_password.map(u64::from), Put::unsigned);
                self.fields(extra);
            }
            Body::Settings(Settings { values }) => self.fields(values),
            Body::Link(LinkChange { state, reason }) => {
                self.shape.count(index(&LINK_STATES, *state));
                self.shape.optional(reason.as_deref(), Put::text);
            }
            Body::Alarm(Alarm { rule, state, severity, message, value, quiet }) => {
                self.shape.text(rule);
                self.shape.count(index(&ALARM_STATES, *state));
                self.shape.count(index(&SEVERITIES, *severity));
                self.shape.text(message);
                self.shape.unsigned((*quiet).into());
                self.numbers.push((*value).into());
            }
        }
    }

    pub(super) fn weight(&self) -> usize {
        weight(self.shape.len(), self.numbers.len(), self.names)
    }

    fn reading(&mut self, reading: &Reading) {
        // Without `..`, so that a new field cannot be forgotten.
        let Reading {
            voltage_v,
            current_a,
            power_w,
            soc_percent,
            soh_percent,
            remaining_ah,
            capacity_ah,
            cycled_ah,
            cycles,
            uptime_s,
            ref cells_v,
            ref temperatures_c,
            charge_enabled,
            discharge_enabled,
            balancing,
            balance_current_a,
            ref protections,
            protections_raw,
            ref extra,
            suspect,
        } = *reading;
        let plain: [_; READING_NUMBERS] = [
            voltage_v,
            current_a,
            power_w,
            soc_percent,
            soh_percent,
            remaining_ah,
            capacity_ah,
            cycled_ah,
            cycles.map(f64::from),
            uptime_s.map(|seconds| f64::from(seconds as u32)),
            uptime_s.map(|seconds| f64::from((seconds >> 32) as u32)),
            charge_enabled.map(f64::from),
            discharge_enabled.map(f64::from),
            balancing.map(f64::from),
            balance_current_a,
            Some(suspect.into()),
        ];
        self.numbers.extend(plain.map(Number::from));
        self.cells(cells_v);
        self.names_follow(temperatures_c.len());
        for (sensor, temperature_c) in temperatures_c.iter() {
            self.shape.text(sensor);
            self.numbers.push(Some(*temperature_c).into());
        }
        self.shape.unsigned(protections.is_some().into());
        if let Some(protections) = protections {
            self.names_follow(protections.iter().len());
            for name in protections.iter() {
                self.shape.text(name);
            }
        }
        self.shape.optional(protections_raw, Put::unsigned);
        self.fields(extra);
    }

    fn fields(&mut self, fields: &Fields) {
        self.names_follow(fields.len());
        for (name, value) in fields.iter() {
            self.shape.text(name);
            match value {
                Value::Flag(flag) => {
                    self.shape.unsigned(FLAG);
                    self.numbers.push(Some(f64::from(*flag)).into());
                }
                Value::Number(number) => {
                    self.shape.unsigned(NUMBER);
                    self.numbers.push(Some(*number).into());
                }
                Value::Text(text) => {
                    self.shape.unsigned(TEXT);
                    self.shape.text(text);
                }
                Value::PerCell(cells) => {
                    self.shape.unsigned(PER_CELL);
                    self.cells(cells);
                }
            }
        }
    }

    fn cells(&mut self, cells: &[Option<f64>]) {
        self.shape.count(cells.len());
        self.numbers.extend(cells.iter().map(|cell| Number::from(*cell)));
    }

    fn names_follow(&mut self, count: usize) {
        self.shape.count(count);
        self.names += count;
    }
}

/// A body of some shape, which waits for its numbers.
pub(super) struct Template {
    pub(super) body: Body,
    pub(super) numbers: usize,
    pub(super) weight: usize,
}

impl Template {
    pub(super) fn read(shape: &[u8]) -> Result<Self, DecodeError> {
        let mut parser = Parser { input: Input(shape), bytes: shape.len(), numbers: 0, names: 0 };
        let body = parser.body()?;
        Ok(Self { body, numbers: parser.numbers, weight: parser.weigh()? })
    }
}

struct Parser<'a> {
    input: Input<'a>,
    bytes: usize,
    numbers: usize,
    names: usize,
}

impl Parser<'_> {
    fn body(&mut self) -> Result<Body, DecodeError> {
        Ok(match self.input.choice(&KINDS)? {
            Kind::Reading => Body::Reading(self.reading()?),
            Kind::Info => Body::Info(Info {
                model: self.input.optional(Input::string)?,
                hardware_version: self.input.optional(Input::string)?,
                firmware_version: self.input.optional(Input::string)?,
                serial_number: self.input.optional(Input::string)?,
                device_name: self.input.optional(Input::string)?,
                factory_password: self.input.optional(|input| input.choice(&[false, true]))?,
                extra: self.fields()?,
            }),
            Kind::Settings => Body::Settings(Settings { values: self.fields()? }),
            Kind::Link => Body::Link(LinkChange {
                state: self.input.choice(&LINK_STATES)?,
                reason: self.input.optional(Input::string)?,
            }),
            Kind::Alarm => Body::Alarm(Alarm {
                rule: self.input.name()?,
                state: self.input.choice(&ALARM_STATES)?,
                severity: self.input.choice(&SEVERITIES)?,
                message: self.input.string()?,
                quiet: self.input.choice(&[false, true])?,
                value: self.number(None),
            }),
        })
    }

    fn reading(&mut self) -> Result<Reading, DecodeError> {
        self.numbers += READING_NUMBERS;
        let mut reading = Reading { cells_v: self.cells()?, ..Reading::default() };
        for _ in 0..self.names_follow()? {
            reading.temperatures_c.set(self.input.name()?, self.number(0.0));
        }
        if self.input.choice(&[false, true])? {
            reading.protections = Some((0..self.names_follow()?).map(|_| self.input.name()).collect::<Result<_, _>>()?);
        }
        reading.protections_raw = self.input.optional(Input::unsigned)?;
        reading.extra = self.fields()?;
        Ok(reading)
    }

    fn fields(&mut self) -> Result<Fields, DecodeError> {
        let count = self.names_follow()?;
        let mut fields = Fields::with_capacity(count);
        for _ in 0..count {
            let name = self.input.name()?;
            let value = match self.input.unsigned()? {
                FLAG => self.number(Value::Flag(false)),
                NUMBER => self.number(Value::Number(0.0)),
                TEXT => Value::Text(self.input.name()?),
                PER_CELL => Value::PerCell(self.cells()?),
                _ => return Err(Malformed),
            };
            fields.set(name, value);
        }
        Ok(fields)
    }

    fn number<T>(&mut self, placeholder: T) -> T {
        self.numbers += 1;
        placeholder
    }

    fn cells(&mut self) -> Result<Vec<Option<f64>>, DecodeError> {
        let count = self.input.count(MAX_EVENT_WEIGHT)?;
        self.numbers += count;
        self.weigh()?;
        Ok(vec![None; count])
    }

    fn names_follow(&mut self) -> Result<usize, DecodeError> {
        let count = self.input.length()?;
        self.names += count;
        self.weigh()?;
        Ok(count)
    }

    fn weigh(&self) -> Result<usize, DecodeError> {
        Some(weight(self.bytes, self.numbers, self.names)).filter(|weight| *weight <= MAX_EVENT_WEIGHT).ok_or(TooLarge)
    }
}

/// Puts `numbers` into a body of the shape that they belong to.
pub(super) fn fill(body: &mut Body, numbers: &[Number]) {
    let mut numbers = numbers.iter();
    let mut next = || numbers.next().and_then(|number| number.get());
    let is_on = |number: f64| number != 0.0;
    let fields = match body {
        Body::Reading(reading) => {
            reading.voltage_v = next();
            reading.current_a = next();
            reading.power_w = next();
            reading.soc_percent = next();
            reading.soh_percent = next();
            reading.remaining_ah = next();
            reading.capacity_ah = next();
            reading.cycled_ah = next();
            reading.cycles = next().map(|cycles| cycles as u32);
            reading.uptime_s =
                next().zip(next()).map(|(low, high)| u64::from(high as u32) << 32 | u64::from(low as u32));
            reading.charge_enabled = next().map(is_on);
            reading.discharge_enabled = next().map(is_on);
            reading.balancing = next().map(is_on);
            reading.balance_current_a = next();
            reading.suspect = next().is_some_and(is_on);
            reading.cells_v.fill_with(&mut next);
            for temperature_c in reading.temperatures_c.values_mut() {
                *temperature_c = next().unwrap_or(f64::NAN);
            }
            &mut reading.extra
        }
        Body::Info(info) => &mut info.extra,
        Body::Settings(settings) => &mut settings.values,
        Body::Link(_) => return,
        Body::Alarm(alarm) => return alarm.value = next(),
    };
    for value in fields.values_mut() {
        match value {
            Value::Flag(flag) => *flag = next().is_some_and(is_on),
            Value::Number(number) => *number = next().unwrap_or(f64::NAN),
            Value::Text(_) => {}
            Value::PerCell(cells) => cells.fill_with(&mut next),
        }
    }
}

pub(super) fn write_pack(pack: &Pack, out: &mut Vec<u8>) {
    let Pack { id: PackId { site, name }, protocol, labels } = pack;
    out.optional(site.as_deref(), Put::text);
    out.text(name);
    out.text(protocol);
    out.count(labels.len());
    for (key, value) in labels {
        out.text(key);
        out.text(value);
    }
}

pub(super) fn read_pack(bytes: &[u8]) -> Result<Pack, DecodeError> {
    let mut input = Input(bytes);
    Ok(Pack {
        id: PackId { site: input.optional(Input::name)?, name: input.name()? },
        protocol: input.name()?,
        labels: (0..input.length()?).map(|_| Ok((input.name()?, input.name()?))).collect::<Result<_, _>>()?,
    })
}

pub(super) fn index<T: PartialEq>(choices: &[T], choice: T) -> usize {
    choices.iter().take_while(|other| **other != choice).count()
}

/// Names also count by their square, because building [`Fields`] compares each with all before it.
fn weight(shape_bytes: usize, numbers: usize, names: usize) -> usize {
    (shape_bytes + 16 * numbers).saturating_add(names.saturating_mul(64 + names / 16))
}
