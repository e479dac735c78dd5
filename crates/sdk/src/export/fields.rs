use std::ffi::c_char;
use std::iter::once_with;
use std::ptr::null;

use packwatch_model::FieldRef;

use crate::abi::{self, Field, keys};
use crate::{Fields, Info, Reading, Report, Value};

const EMPTY: Field =
    Field { key: 0, name: null(), name_length: 0, number: 0.0, bits: 0, text: null(), cells: null(), length: 0 };

/// Describes reports as lists of C fields, without allocating once it has warmed up.
///
/// Fields are added with `extend`, which builds them in place. `push` builds each aside and stalls on the copy.
#[derive(Default)]
pub(super) struct FieldList {
    fields: Vec<Field>,
    cell_lists: CellLists,
}

impl FieldList {
    /// The report's kind and fields, which point into the report and into this list.
    pub(super) fn describe<'a>(&'a mut self, report: &'a Report) -> (u32, &'a [Field]) {
        self.fields.clear();
        self.cell_lists.used = 0;
        let kind = match report {
            Report::Reading(reading) => {
                self.add_reading(reading);
                abi::READING
            }
            Report::Info(info) => {
                self.add_info(info);
                abi::INFO
            }
            Report::Settings(settings) => {
                self.add_named(&settings.values);
                abi::SETTINGS
            }
        };
        (kind, &self.fields)
    }

    fn add_reading(&mut self, reading: &Reading) {
        keys::visit_fields(
            reading,
            #[inline(always)]
            |key, value| match value {
                FieldRef::Number(_) | FieldRef::Count(_) | FieldRef::LongCount(_) => {
                    self.add_number(key, value.number());
                }
                FieldRef::Switch(_) | FieldRef::Flag(_) => self.add_number(key, value.flag().map(f64::from)),
                FieldRef::Code(code) => self.fields.extend(code.iter().map(|&bits| Field { key, bits, ..EMPTY })),
                FieldRef::Cells(cells) => {
                    self.fields.extend(once_with(|| self.cell_lists.attach(Field { key, ..EMPTY }, cells)));
                }
                FieldRef::Sensors(sensors) => {
                    self.fields.extend(sensors.iter().map(|(name, &number)| Field { number, ..named(key, name) }));
                }
                FieldRef::Protections(None) => {}
                FieldRef::Protections(Some(active)) if active.is_empty() => self.add_number(key, Some(0.0)),
                FieldRef::Protections(Some(active)) => {
                    self.fields.extend(active.iter().map(|name| Field { number: 1.0, ..named(key, name) }));
                }
                FieldRef::Extra(values) => self.add_named(values),
            },
        );
    }

    /// An unknown number is left out, which spares both sides its handling.
    #[inline(always)]
    fn add_number(&mut self, key: u64, number: Option<f64>) {
        if let Some(number) = number {
            self.fields.extend(once_with(|| Field { key, number, ..EMPTY }));
        }
    }

    fn add_info(&mut self, info: &Info) {
        let Info { model, hardware_version, firmware_version, serial_number, device_name, factory_password, extra } =
            info;
        let texts = [
            (abi::MODEL, model),
            (abi::HARDWARE_VERSION, hardware_version),
            (abi::FIRMWARE_VERSION, firmware_version),
            (abi::SERIAL_NUMBER, serial_number),
            (abi::DEVICE_NAME, device_name),
        ];
        for (key, text) in texts {
            if let Some(text) = text {
                self.fields.push(Field { key, text: start(text), length: text.len(), ..EMPTY });
            }
        }
        self.add_number(abi::FACTORY_PASSWORD, factory_password.map(f64::from));
        self.add_named(extra);
    }

    fn add_named(&mut self, fields: &Fields) {
        self.fields.extend(fields.iter().map(|(name, value)| match value {
            Value::Flag(flag) => Field { number: (*flag).into(), ..named(abi::NAMED_FLAG, name) },
            Value::Number(number) => Field { number: *number, ..named(abi::NAMED_NUMBER, name) },
            Value::Text(text) => Field { text: start(text), length: text.len(), ..named(abi::NAMED_TEXT, name) },
            Value::PerCell(cells) => self.cell_lists.attach(named(abi::NAMED_CELLS, name), cells),
        }));
    }
}

/// Per-cell numbers in their C form. Each list has its own buffer, which stays where it is while others are added.
#[derive(Default)]
struct CellLists {
    buffers: Vec<Vec<f64>>,
    used: usize,
}

impl CellLists {
    #[inline]
    fn attach(&mut self, field: Field, cells: &[Option<f64>]) -> Field {
        if self.used == self.buffers.len() {
            self.buffers.push(Vec::new());
        }
        let buffer = &mut self.buffers[self.used];
        self.used += 1;
        buffer.clear();
        buffer.extend(cells.iter().map(|cell| cell.unwrap_or(f64::NAN)));
        Field { cells: buffer.as_ptr(), length: buffer.len(), ..field }
    }
}

#[inline]
fn named(key: u64, name: &str) -> Field {
    Field { key, name: start(name), name_length: name.len(), ..EMPTY }
}

/// A length of 0 means that a NUL ends the text, so empty text needs one.
#[inline]
fn start(text: &str) -> *const c_char {
    if text.is_empty() { c"".as_ptr() } else { text.as_ptr().cast() }
}
