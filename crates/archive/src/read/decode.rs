//! Turns the rows of a row group back into events. A column that is missing, or was not read, leaves its field absent.

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::schema::schema;
use arrow_array::{Array, Int64Array, RecordBatch};
use arrow_schema::{DataType, Schema, TimeUnit};
use packwatch_model::{Body, Event, Kind, Name, Pack, PackId, Reading, Settings, Timestamp};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};

use super::Scan;
use super::column::{flags, integers, list, map, named_values, number_lists, numbers, texts, texts_of_names};

/// Few enough for the events to stay in the processor's cache.
const BATCH_ROWS: usize = 512;
const KEY_COLUMNS: [&str; 4] = ["time", "site", "pack", "protocol"];

type Failure = Box<dyn std::error::Error>;

pub(super) fn footer(path: &Path) -> Result<ArrowReaderMetadata, String> {
    // Without the hints that Arrow writers leave, a file that another tool rewrote has the same types as ours.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    contain(|| Ok(ArrowReaderMetadata::load(&File::open(path)?, options)?))
}

/// Whether these are the columns of readings or of settings, and how many units of `time` make a millisecond.
/// Other kinds of event are `None`.
pub(super) fn recognize(found: &Schema) -> Result<Option<(Kind, i64)>, String> {
    let type_of = |name: &str| found.field_with_name(name).ok().map(|field| field.data_type());
    let has = |name: &str| type_of(name).is_some();
    let foreign = || Err("it does not have packwatch's columns".into());
    let ticks_per_ms = match type_of("time").and_then(ticks_per_ms) {
        Some(ticks) if has("pack") && has("protocol") => ticks,
        _ => return foreign(),
    };
    let kind = match () {
        () if has("voltage_v") || has("cells_v") => Kind::Reading,
        () if has("values") => Kind::Settings,
        () if has("state") || has("model") => return Ok(None),
        () => return foreign(),
    };
    for ours in schema(kind).fields().iter().filter(|field| field.name() != "time") {
        if let Some(theirs) = type_of(ours.name()).filter(|theirs| !same_shape(theirs, ours.data_type())) {
            return Err(format!("its column {} holds {theirs}, unlike packwatch's", ours.name()));
        }
    }
    Ok(Some((kind, ticks_per_ms)))
}

fn ticks_per_ms(time: &DataType) -> Option<i64> {
    match time {
        DataType::Timestamp(TimeUnit::Millisecond, _) => Some(1),
        DataType::Timestamp(TimeUnit::Microsecond, _) => Some(1000),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => Some(1_000_000),
        _ => None,
    }
}

/// Writers differ in what they call the inner fields, and in which they allow to be null.
fn same_shape(left: &DataType, right: &DataType) -> bool {
    match (left, right) {
        (DataType::List(left), DataType::List(right)) | (DataType::Map(left, _), DataType::Map(right, _)) => {
            same_shape(left.data_type(), right.data_type())
        }
        (DataType::Struct(left), DataType::Struct(right)) => {
            left.len() >= right.len()
                && left.iter().zip(right).all(|(left, right)| same_shape(left.data_type(), right.data_type()))
        }
        _ => left == right,
    }
}

/// The Parquet library panics on some kinds of damage.
fn contain<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, String> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it cannot be decoded".into()));
    outcome.map_err(|error| error.to_string())
}

/// Remembers the last footer, since the next row group is mostly in the same file.
#[derive(Default)]
pub(super) struct Reader(Option<(PathBuf, ArrowReaderMetadata)>);

impl Reader {
    pub(super) fn open<'a>(&mut self, path: &Path, group: usize, scan: &'a Scan) -> Result<Batches<'a>, String> {
        let footer = match &self.0 {
            Some((known, footer)) if known == path => footer.clone(),
            _ => self.0.insert((path.into(), footer(path)?)).1.clone(),
        };
        contain(|| {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(path)?, footer);
            let mask = scan.columns.map_or_else(ProjectionMask::all, |columns| {
                ProjectionMask::columns(builder.parquet_schema(), KEY_COLUMNS.iter().chain(columns).copied())
            });
            let builder = builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(BATCH_ROWS);
            Ok(Batches { reader: builder.build()?, scan })
        })
    }
}

pub(super) struct Batches<'a> {
    reader: ParquetRecordBatchReader,
    scan: &'a Scan<'a>,
}

impl Batches<'_> {
    /// The next events that the scan wants. Rows that are none are added to `invalid`.
    pub(super) fn next(&mut self, invalid: &mut u64) -> Result<Option<Vec<Event>>, String> {
        contain(|| self.reader.next().map(|batch| events(&batch?, self.scan, invalid)).transpose())
    }
}

fn events(batch: &RecordBatch, scan: &Scan, invalid: &mut u64) -> Result<Vec<Event>, Failure> {
    let column = |name| batch.column_by_name(name);
    let time = column("time").ok_or("it has no times")?;
    let ticks_per_ms = ticks_per_ms(time.data_type()).ok_or("it has no times")?;
    let ticks = Int64Array::from(time.to_data().into_builder().data_type(DataType::Int64).build()?);
    let [site, name, protocol] = ["site", "pack", "protocol"].map(|name| texts(column(name)));
    let labels = map(column("labels"), texts_of_names);
    let body: Box<dyn Fn(usize) -> Body> = match scan.kind {
        Kind::Settings => {
            let values = named_values(column("values"));
            Box::new(move |row| Body::Settings(Settings { values: values(row) }))
        }
        _ => Box::new(readings(batch)),
    };

    let mut events = Vec::with_capacity(batch.num_rows());
    let mut known: Option<(Arc<Pack>, bool)> = None;
    for (row, ticks) in ticks.iter().enumerate() {
        let time_ms = ticks.map(|ticks| ticks.div_euclid(ticks_per_ms));
        let time = time_ms.and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok());
        let (Some(time_ms), Some(_), Some(name), Some(protocol)) = (time_ms, time, name(row), protocol(row)) else {
            *invalid += 1;
            continue;
        };
        let (site, labels) = (site(row), labels(row).collect());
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
                Err(_) => *invalid += 1,
            }
        }
    }
    Ok(events)
}

fn readings(batch: &RecordBatch) -> impl Fn(usize) -> Body {
    let column = |name| batch.column_by_name(name);
    let [voltage, current, power, balance] =
        ["voltage_v", "current_a", "power_w", "balance_current_a"].map(|name| numbers(column(name)));
    let [soc, soh, remaining, capacity, cycled] =
        ["soc_percent", "soh_percent", "remaining_ah", "capacity_ah", "cycled_ah"].map(|name| numbers(column(name)));
    let [cycles, uptime, raw] = ["cycles", "uptime_s", "protections_raw"].map(|name| integers(column(name)));
    let [charge, discharge, balancing, suspect] =
        ["charge_enabled", "discharge_enabled", "balancing", "suspect"].map(|name| flags(column(name)));
    let cells = number_lists(column("cells_v"));
    let temperatures = map(column("temperatures_c"), numbers);
    let (protections, protection) = list(column("protections"), texts_of_names);
    let extra = named_values(column("extra"));
    move |row| {
        Body::Reading(Reading {
            voltage_v: voltage(row),
            current_a: current(row),
            power_w: power(row),
            soc_percent: soc(row),
            soh_percent: soh(row),
            remaining_ah: remaining(row),
            capacity_ah: capacity(row),
            cycled_ah: cycled(row),
            cycles: cycles(row).and_then(|count| count.try_into().ok()),
            uptime_s: uptime(row).map(i64::cast_unsigned),
            cells_v: cells(row).unwrap_or_default(),
            temperatures_c: temperatures(row).collect(),
            charge_enabled: charge(row),
            discharge_enabled: discharge(row),
            balancing: balancing(row),
            balance_current_a: balance(row),
            protections: protections(row).map(|items| items.filter_map(&protection).collect()),
            protections_raw: raw(row).map(i64::cast_unsigned),
            extra: extra(row),
            suspect: suspect(row) == Some(true),
        })
    }
}
