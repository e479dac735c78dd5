//! Builds a report from a plugin's list of fields.

use packwatch_model::{FieldMut, FieldType};
use packwatch_sdk::abi::{self, Field, keys};
use packwatch_sdk::{Fields, Info, Name, Reading, Report, Value};

use super::fault::{MAX_CELLS, MAX_FIELDS, ReportFault};
use super::names::{Group, Names};
use super::text::{text, text_bytes};

/// The keys of a reading's fields follow each other from this one on.
const FIRST_KEY: u64 = abi::VOLTAGE_V;
const KEY_COUNT: usize = Reading::FIELDS.len();

/// For each key from the first, whether a `number` is all there is to it.
const IS_PLAIN: [bool; KEY_COUNT] = {
    let mut is_plain = [false; KEY_COUNT];
    let mut index = 0;
    while index < KEY_COUNT {
        let field_type = Reading::FIELDS[index].field_type;
        if field_type.is_number() || matches!(field_type, FieldType::Switch | FieldType::Flag) {
            is_plain[(keys::READING_KEYS[index] - FIRST_KEY) as usize] = true;
        }
        index += 1;
    }
    is_plain
};

/// Fills an empty report, and says about how much heap it takes.
///
/// # Safety
///
/// `fields` must point at `count` fields, whose pointers are valid as their keys describe.
#[inline]
pub(super) unsafe fn fill(
    report: &mut Report,
    fields: *const Field,
    count: usize,
    names: &mut Names,
) -> Result<usize, ReportFault> {
    if count > MAX_FIELDS {
        return Err(ReportFault::TooManyFields(count));
    }
    // SAFETY: the caller vouches for the list.
    let fields = unsafe { abi::slice(fields, count) };
    let mut reader = Reader { names, named_so_far: 0, heap_bytes: count * size_of::<(Name, Value)>() };
    match report {
        Report::Reading(reading) => reader.fill_reading(fields, reading)?,
        Report::Info(info) => reader.fill_info(fields, info)?,
        Report::Settings(settings) => {
            for field in fields {
                reader.add_named(field, &mut settings.values)?;
            }
        }
    }
    Ok(reader.heap_bytes)
}

/// Only [`fill`] makes one, so every field that it is given is one that the plugin vouches for.
struct Reader<'a> {
    names: &'a mut Names,
    named_so_far: usize,
    heap_bytes: usize,
}

impl Reader<'_> {
    #[inline]
    fn fill_reading(&mut self, fields: &[Field], reading: &mut Reading) -> Result<(), ReportFault> {
        // Most fields are plain numbers. Gathering them by key is faster than finding each one's place.
        let mut numbers = [f64::NAN; KEY_COUNT];
        for (index, field) in fields.iter().enumerate() {
            let remaining = fields.len() - index;
            if let Some(slot) = plain_slot(field.key) {
                numbers[slot] = field.number;
            } else if field.key <= abi::NAMED_CELLS {
                self.add_named(field, with_room(&mut reading.extra, remaining))?;
            } else if let Some(place) = keys::field_mut(reading, field.key) {
                self.add_entry(field, place, remaining)?;
            }
        }
        keys::visit_fields_mut(
            reading,
            #[inline(always)]
            |key, place| {
                if let Some(slot) = plain_slot(key) {
                    set_plain(place, numbers[slot]);
                }
            },
        );
        Ok(())
    }

    /// Takes a field of a reading that is more than a number.
    #[inline(always)]
    fn add_entry(&mut self, field: &Field, place: FieldMut<'_>, remaining: usize) -> Result<(), ReportFault> {
        match (place, known(field.number)) {
            (FieldMut::Cells(cells), _) => *cells = self.cells(field)?,
            (FieldMut::Code(code), _) => *code = Some(field.bits),
            (FieldMut::Sensors(sensors), Some(number)) => {
                let name = self.name(field, Group::Temperatures)?;
                with_room(sensors, remaining).push(name, number);
            }
            (FieldMut::Protections(protections), Some(number)) => {
                let active = protections.get_or_insert_default();
                if number != 0.0 {
                    active.insert(self.name(field, Group::Protections)?);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn fill_info(&mut self, fields: &[Field], info: &mut Info) -> Result<(), ReportFault> {
        for field in fields {
            match field.key {
                abi::MODEL => info.model = self.text(field),
                abi::HARDWARE_VERSION => info.hardware_version = self.text(field),
                abi::FIRMWARE_VERSION => info.firmware_version = self.text(field),
                abi::SERIAL_NUMBER => info.serial_number = self.text(field),
                abi::DEVICE_NAME => info.device_name = self.text(field),
                abi::FACTORY_PASSWORD => info.factory_password = flag(field.number),
                _ => self.add_named(field, &mut info.extra)?,
            }
        }
        Ok(())
    }

    #[inline]
    fn add_named(&mut self, field: &Field, fields: &mut Fields) -> Result<(), ReportFault> {
        match (field.key, known(field.number)) {
            (abi::NAMED_NUMBER, Some(number)) => fields.push(self.name(field, Group::Named)?, number),
            (abi::NAMED_FLAG, Some(number)) => fields.push(self.name(field, Group::Named)?, number != 0.0),
            (abi::NAMED_CELLS, _) => {
                let cells = self.cells(field)?;
                fields.push(self.name(field, Group::Named)?, cells);
            }
            (abi::NAMED_TEXT, _) => {
                if let Some(text) = self.text(field) {
                    fields.push(self.name(field, Group::Named)?, text);
                }
            }
            _ => {}
        }
        Ok(())
    }

    #[inline]
    fn name(&mut self, field: &Field, group: Group) -> Result<&'static str, ReportFault> {
        let position = self.named_so_far;
        self.named_so_far += 1;
        // SAFETY: see `Reader`.
        self.names.at(position, group, unsafe { text_bytes(field.name, field.name_length) })
    }

    #[inline]
    fn cells(&mut self, field: &Field) -> Result<Vec<Option<f64>>, ReportFault> {
        if field.length > MAX_CELLS {
            return Err(ReportFault::TooManyCells(field.length));
        }
        self.heap_bytes += field.length * size_of::<Option<f64>>();
        // SAFETY: see `Reader`.
        let cells = unsafe { abi::slice(field.cells, field.length) };
        Ok(cells.iter().map(|cell| known(*cell)).collect())
    }

    fn text(&mut self, field: &Field) -> Option<String> {
        // SAFETY: see `Reader`.
        let text = (!field.text.is_null()).then(|| unsafe { text(field.text, field.length) })?;
        self.heap_bytes += text.len();
        Some(text)
    }
}

/// Makes room at the first field for as many as can follow, or as are usual.
#[inline]
fn with_room<T>(fields: &mut Fields<T>, remaining: usize) -> &mut Fields<T> {
    if fields.is_empty() {
        *fields = Fields::with_capacity(remaining.min(16));
    }
    fields
}

#[inline]
fn known(number: f64) -> Option<f64> {
    (!number.is_nan()).then_some(number)
}

#[inline]
fn flag(number: f64) -> Option<bool> {
    known(number).map(|number| number != 0.0)
}

/// Where the number with this key is gathered, if it is a plain one.
#[inline(always)]
fn plain_slot(key: u64) -> Option<usize> {
    let slot = usize::try_from(key.wrapping_sub(FIRST_KEY)).ok()?;
    IS_PLAIN.get(slot)?.then_some(slot)
}

#[inline(always)]
fn set_plain(place: FieldMut<'_>, number: f64) {
    match place {
        FieldMut::Number(place) => *place = known(number),
        FieldMut::Count(place) => *place = count(number).map(|count| count as u32),
        FieldMut::LongCount(place) => *place = count(number).map(|count| count as u64),
        FieldMut::Switch(place) => *place = flag(number),
        FieldMut::Flag(place) => *place = flag(number) == Some(true),
        FieldMut::Code(_)
        | FieldMut::Cells(_)
        | FieldMut::Sensors(_)
        | FieldMut::Protections(_)
        | FieldMut::Extra(_) => {}
    }
}

/// A count that does not fit its field becomes all ones there. The collector drops and counts that as impossible, and
/// keeps the rest of the reading.
#[inline]
fn count(number: f64) -> Option<f64> {
    known(number).map(|number| if number < 0.0 { f64::INFINITY } else { number })
}
