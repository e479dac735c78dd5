//! Turns rows back into events. A column that is missing, or was not read, leaves its field absent.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, TimeUnit};
use packwatch_model::{
    Alarm, Body, Event, FieldMut, Info, Kind, LinkChange, Name, Pack, PackId, Reading, Settings, Timestamp,
};
use serde::de::DeserializeOwned;
use serde::de::value::StrDeserializer;

use super::column::{flags, integers, list, map, named_values, names, number_lists, numbers, texts};
use super::omissions::DecodeError;
use super::scan::Scan;
use crate::renames::Renames;

/// The events in `batch` that `scan` wants. Rows that are no event are added to `invalid_rows`.
pub(super) fn events(
    batch: &RecordBatch,
    scan: &Scan,
    renames: &Renames,
    invalid_rows: &mut u64,
) -> Result<Vec<Event>, DecodeError> {
    let column = |name| batch.column_by_name(name);
    let time = column("time").ok_or(DecodeError::NoTimes)?;
    let ticks_per_ms = ticks_per_ms(time.data_type()).ok_or(DecodeError::NoTimes)?;
    let ticks = Int64Array::from(time.to_data().into_builder().data_type(DataType::Int64).build()?);
    let site = texts(column("site"));
    let name = texts(column("pack"));
    let protocol = texts(column("protocol"));
    let labels = map(column("labels"), names);
    let body: Box<dyn Fn(usize) -> Option<Body>> = match scan.kind {
        Kind::Settings => {
            let values = named_values(column("values"));
            Box::new(move |row| Some(Body::Settings(Settings { values: values(row) })))
        }
        Kind::Reading => Box::new(readings(batch)),
        Kind::Info => Box::new(infos(batch)),
        Kind::Link => Box::new(link_changes(batch)),
        Kind::Alarm => Box::new(alarms(batch)),
    };

    let mut events = Vec::with_capacity(batch.num_rows());
    let mut known: Option<RowPack> = None;
    for (row, ticks) in ticks.iter().enumerate() {
        let time_ms = ticks.map(|ticks| ticks.div_euclid(ticks_per_ms));
        let time = time_ms.and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok());
        let (Some(time_ms), Some(_), Some(name), Some(protocol)) = (time_ms, time, name(row), protocol(row)) else {
            *invalid_rows += 1;
            continue;
        };
        let site = site(row);
        let labels = labels(row).collect();
        let later_renames = renames.count_at(time_ms);
        known.take_if(|known| {
            known.stored_id.name != name
                || known.stored_id.site.as_deref() != site
                || known.pack.protocol != protocol
                || known.pack.labels != labels
                || known.later_renames != later_renames
        });
        let RowPack { pack, is_wanted, .. } = known.get_or_insert_with(|| {
            let stored_id = PackId { site: site.map(Name::new), name: Name::new(name) };
            let id = renames.present_id(stored_id.clone(), time_ms);
            let is_wanted = scan.filter.wants(&id);
            let pack = Arc::new(Pack { id, protocol: Name::new(protocol), labels });
            RowPack { stored_id, later_renames, pack, is_wanted }
        });
        if *is_wanted && scan.filter.span_ms.contains(&time_ms) {
            match body(row) {
                Some(body) if body.check().is_ok() => events.push(Event { time, pack: pack.clone(), body }),
                _ => *invalid_rows += 1,
            }
        }
    }
    Ok(events)
}

/// The pack of the row before, which the next one mostly shares.
struct RowPack {
    stored_id: PackId,
    later_renames: usize,
    pack: Arc<Pack>,
    is_wanted: bool,
}

pub(super) fn ticks_per_ms(time: &DataType) -> Option<i64> {
    match time {
        DataType::Timestamp(TimeUnit::Millisecond, _) => Some(1),
        DataType::Timestamp(TimeUnit::Microsecond, _) => Some(1000),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => Some(1_000_000),
        _ => None,
    }
}

fn infos(batch: &RecordBatch) -> impl Fn(usize) -> Option<Body> {
    let extra = named_values(batch.column_by_name("extra"));
    move |row| {
        let text = |name| texts(batch.column_by_name(name))(row).map(String::from);
        Some(Body::Info(Info {
            model: text("model"),
            hardware_version: text("hardware_version"),
            firmware_version: text("firmware_version"),
            serial_number: text("serial_number"),
            device_name: text("device_name"),
            factory_password: flags(batch.column_by_name("factory_password"))(row),
            extra: extra(row),
        }))
    }
}

fn link_changes(batch: &RecordBatch) -> impl Fn(usize) -> Option<Body> {
    move |row| {
        let text = |name| texts(batch.column_by_name(name))(row);
        Some(Body::Link(LinkChange { state: variant(text("state")?)?, reason: text("reason").map(String::from) }))
    }
}

fn alarms(batch: &RecordBatch) -> impl Fn(usize) -> Option<Body> {
    move |row| {
        let text = |name| texts(batch.column_by_name(name))(row);
        Some(Body::Alarm(Alarm {
            rule: Name::new(text("rule")?),
            state: variant(text("state")?)?,
            severity: variant(text("severity")?)?,
            message: text("message")?.into(),
            value: numbers(batch.column_by_name("value"))(row),
            quiet: flags(batch.column_by_name("quiet"))(row) == Some(true),
        }))
    }
}

/// The variant of an enum that has this name in JSON.
fn variant<T: DeserializeOwned>(name: &str) -> Option<T> {
    T::deserialize(StrDeserializer::<serde::de::value::Error>::new(name)).ok()
}

fn readings(batch: &RecordBatch) -> impl Fn(usize) -> Option<Body> {
    let mut fields = Vec::new();
    for field in Reading::FIELDS {
        // A column of nulls would only cost time in every row.
        if let Some(column) = batch.column_by_name(field.name).filter(|column| column.null_count() < column.len()) {
            fields.push((field, field_reader(Some(column))));
        }
    }
    move |row| {
        let mut reading = Reading::default();
        for (field, read) in &fields {
            read(row, field.get_mut(&mut reading));
        }
        Some(Body::Reading(reading))
    }
}

/// Copies the value of a row to its place. Of the ways to read `column`, only that for its type finds anything.
fn field_reader(column: Option<&ArrayRef>) -> impl Fn(usize, FieldMut) {
    let number = numbers(column);
    let integer = integers(column);
    let flag = flags(column);
    let cells = number_lists(column);
    let sensors = map(column, numbers);
    let (items, name) = list(column, names);
    let extra = named_values(column);
    move |row, place| match place {
        FieldMut::Number(place) => *place = number(row),
        FieldMut::Count(place) => *place = integer(row).and_then(|count| count.try_into().ok()),
        FieldMut::LongCount(place) | FieldMut::Code(place) => *place = integer(row).map(i64::cast_unsigned),
        FieldMut::Switch(place) => *place = flag(row),
        FieldMut::Flag(place) => *place = flag(row) == Some(true),
        FieldMut::Cells(place) => *place = cells(row).unwrap_or_default(),
        FieldMut::Sensors(place) => *place = sensors(row).collect(),
        FieldMut::Protections(place) => *place = items(row).map(|items| items.filter_map(&name).collect()),
        FieldMut::Extra(place) => *place = extra(row),
    }
}

/// Leaves `reading` with the fields that it would have if only `columns` had been read from a file.
pub(super) fn keep_columns(reading: &mut Reading, columns: &[&str]) {
    let clear = field_reader(None);
    for (field, place) in reading.fields_mut() {
        if !columns.iter().any(|path| path.split('.').next() == Some(field.name)) {
            clear(0, place);
        }
    }
}
