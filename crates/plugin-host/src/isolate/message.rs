//! What the collector and its child say to each other.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use packwatch_model::FieldMut;
use packwatch_sdk::ble::Device;
use packwatch_sdk::{Action, CanFrame, CanId, Fields, Report, SafeRequests, Setup, Value};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    Open(Setup, Option<Device>),
    BeginProbe(Vec<u8>),
    Bytes(Vec<u8>, Duration),
    Can(CanFrame, Duration),
    Deadline(Duration),
    Finish,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Opened(Vec<CanId>),
    Refused(String),
    SafeRequests(SafeRequests),
    Actions(Vec<Action>),
    /// Those of a driver that has given up for good.
    LastActions(Vec<Action>),
    Panicked(String),
}

pub(super) fn write_line(mut socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    socket.write_all(&line)
}

/// JSON has only finite numbers, so any other travels as the largest. The collector then drops that value alone.
pub(super) fn hide_infinities(actions: &mut [Action]) {
    change_numbers(actions, |number| if number.is_finite() { number } else { f64::MAX.copysign(number) });
}

/// The reverse of [`hide_infinities`], except that a NaN comes back infinite.
pub(super) fn restore_infinities(actions: &mut [Action]) {
    change_numbers(actions, |number| if number.abs() == f64::MAX { f64::INFINITY.copysign(number) } else { number });
}

fn change_numbers(actions: &mut [Action], change: fn(f64) -> f64) {
    for action in actions {
        let Action::Report { report, .. } = action else { continue };
        for number in numbers(report) {
            *number = change(*number);
        }
    }
}

fn numbers(report: &mut Report) -> Vec<&mut f64> {
    let reading = match report {
        Report::Reading(reading) => reading,
        Report::Info(info) => return named_numbers(&mut info.extra),
        Report::Settings(settings) => return named_numbers(&mut settings.values),
    };
    let mut numbers = Vec::new();
    for (_, place) in reading.fields_mut() {
        match place {
            FieldMut::Number(number) => numbers.extend(number),
            FieldMut::Cells(cells) => numbers.extend(cells.iter_mut().flatten()),
            FieldMut::Sensors(sensors) => numbers.extend(sensors.values_mut()),
            FieldMut::Extra(values) => numbers.extend(named_numbers(values)),
            FieldMut::Count(_) | FieldMut::LongCount(_) | FieldMut::Code(_) => {}
            FieldMut::Switch(_) | FieldMut::Flag(_) | FieldMut::Protections(_) => {}
        }
    }
    numbers
}

fn named_numbers(values: &mut Fields) -> Vec<&mut f64> {
    let mut numbers = Vec::new();
    for value in values.values_mut() {
        match value {
            Value::Number(number) => numbers.push(number),
            Value::PerCell(cells) => numbers.extend(cells.iter_mut().flatten()),
            Value::Flag(_) | Value::Text(_) => {}
        }
    }
    numbers
}
