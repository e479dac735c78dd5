//! Turns rows back into events. A column that is missing, or was not read, leaves its field absent.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch};
use arrow_schema::{DataType, TimeUnit};
use packwatch_model::{Body, Event, FieldMut, Kind, Name, Pack, PackId, Reading, Settings, Timestamp};

use super::column::{flags, integers, list, map, named_values, names, number_lists, numbers, texts};
use super::omissions::DecodeError;
use super::scan::Scan;

/// The events in `batch` that `scan` wants. Rows that are no event are added to `invalid_rows`.
pub(super) fn events(batch: &RecordBatch, scan: &Scan, invalid_rows: &mut u64) -> Result<Vec<Event>, DecodeError> {
    let column = |name| batch.column_by_name(name);
    let time = column("time").ok_or(DecodeError::NoTimes)?;
    let ticks_per_ms = ticks_per_ms(time.data_type()).ok_or(DecodeError::NoTimes)?;
    let ticks = Int64Array::from(time.to_data().into_builder().data_type(DataType::Int64).build()?);
    let site = texts(column("site"));
    let name = texts(column("pack"));
    let protocol = texts(column("protocol"));
    let labels = map(column("labels"), names);
    let body: Box<dyn Fn(usize) -> Body> = match scan.kind {
        Kind::Settings => {
            let values = named_values(column("values"));
            Box::new(move |row| Body::Settings(Settings { values: values(row) }))
        }
        _ => Box::new(readings(batch)),
    };

    let mut events = Vec::with_capacity(batch.num_rows());
    // The pack of the row before, and whether it is wanted.
    let mut known: Option<(Arc<Pack>, bool)> = None;
    for (row, ticks) in ticks.iter().enumerate() {
        let time_ms = ticks.map(|ticks| ticks.div_euclid(ticks_per_ms));
        let time = time_ms.and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok());
        let (Some(time_ms), Some(_), Some(name), Some(protocol)) = (time_ms, time, name(row), protocol(row)) else {
            *invalid_rows += 1;
            continue;
        };
        let site = site(row);
        let labels = labels(row).collect();
        known.take_if(|(pack, _)| {
            pack.id.name != name
                || pack.id.site.as_deref() != site
                || pack.protocol != protocol
                || pack.labels != labels
        });
        let (pack, is_wanted) = known.get_or_insert_with(|| {
            let id = PackId { site: site.map(Name::new), name: Name::new(name) };
            let is_wanted = scan.filter.wants(&id);
            (Arc::new(Pack { id, protocol: Name::new(protocol), labels }), is_wanted)
        });
        if *is_wanted && scan.filter.span_ms.contains(&time_ms) {
            let body = body(row);
            match body.check() {
                Ok(()) => events.push(Event { time, pack: pack.clone(), body }),
                Err(_) => *invalid_rows += 1,
            }
        }
    }
    Ok(events)
}

pub(super) fn ticks_per_ms(time: &DataType) -> Option<i64> {
    match time {
        DataType::Timestamp(TimeUnit::Millisecond, _) => Some(1),
        DataType::Timestamp(TimeUnit::Microsecond, _) => Some(1000),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => Some(1_000_000),
        _ => None,
    }
}

fn readings(batch: &RecordBatch) -> impl Fn(usize) -> Body {
    let mut fields = Vec::new();
    for field in Reading::FIELDS {
        // A column of nulls would only cost time in every row.
        if let Some(column) = batch.column_by_name(field.name).filter(|column| column.null_count() < column.len()) {
            fields.push((field, field_reader(column)));
        }
    }
    move |row| {
        let mut reading = Reading::default();
        for (field, read) in &fields {
            read(row, field.get_mut(&mut reading));
        }
        Body::Reading(reading)
    }
}

/// Copies the value of a row to its place. Of the ways to read `column`, only that for its type finds anything.
fn field_reader(column: &ArrayRef) -> impl Fn(usize, FieldMut) {
    let column = Some(column);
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
