//! Opens Parquet files, tells ours from others, and reads their row groups.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_schema::Schema;
use packwatch_model::{Body, Event, Kind};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};

use super::conform::{conform_batch, is_ours};
use super::decode::{events, keep_columns, ticks_per_ms};
use super::journal::Waiting;
use super::listing::ListedFile;
use super::omissions::{DecodeError, SkipReason};
use super::scan::Scan;
use crate::renames::Renames;
use crate::schema::{FORMAT_VERSION, FORMAT_VERSION_KEY, schema};

/// Few enough for the events to stay in the processor's cache.
const BATCH_ROWS: usize = 512;
const KEY_COLUMNS: [&str; 4] = ["time", "site", "pack", "protocol"];

/// Reads the row groups of one scan.
pub(super) struct Reader<'a> {
    scan: &'a Scan<'a>,
    renames: &'a Renames,
    /// The next row group is mostly in the same file.
    last_footer: Option<(PathBuf, ArrowReaderMetadata)>,
    ours: Schema,
    /// Whether another tool has changed the types in that file.
    is_rewritten: bool,
    /// How many rows so far were no event.
    pub invalid_rows: u64,
}

impl<'a> Reader<'a> {
    pub(super) fn new(scan: &'a Scan, renames: &'a Renames) -> Self {
        Self { scan, renames, last_footer: None, ours: schema(scan.kind), is_rewritten: false, invalid_rows: 0 }
    }

    /// Gives `add` the events that the scan wants of a row group. Returns the damage that ended it early.
    pub(super) fn read_group(
        &mut self,
        file: &ListedFile,
        group: usize,
        mut add: impl FnMut(Vec<Event>) -> io::Result<()>,
    ) -> io::Result<Option<DecodeError>> {
        let mut batches = match self.open(file, group) {
            Ok(batches) => batches,
            Err(damage) => return Ok(Some(damage)),
        };
        loop {
            match self.next_events(&mut batches) {
                Ok(Some(events)) => add(events)?,
                Ok(None) => return Ok(None),
                Err(damage) => return Ok(Some(damage)),
            }
        }
    }

    fn open(&mut self, file: &ListedFile, group: usize) -> Result<ParquetRecordBatchReader, DecodeError> {
        let footer = match &self.last_footer {
            Some((known, footer)) if *known == file.path => footer.clone(),
            _ => {
                let footer = footer(file)?;
                self.is_rewritten = !is_ours(footer.schema(), &self.ours);
                self.last_footer = Some((file.path.clone(), footer.clone()));
                footer
            }
        };
        contain_panic(|| {
            let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.open()?, footer);
            let mask = self.scan.columns.map_or_else(ProjectionMask::all, |columns| {
                ProjectionMask::columns(builder.parquet_schema(), KEY_COLUMNS.iter().chain(columns).copied())
            });
            Ok(builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(BATCH_ROWS).build()?)
        })
    }

    /// The events that the scan wants of the next batch, if there is one.
    fn next_events(&mut self, batches: &mut ParquetRecordBatchReader) -> Result<Option<Vec<Event>>, DecodeError> {
        contain_panic(|| {
            let Some(batch) = batches.next() else { return Ok(None) };
            let batch = if self.is_rewritten { conform_batch(&batch?, &self.ours)? } else { batch? };
            events(&batch, self.scan, self.renames, &mut self.invalid_rows).map(Some)
        })
    }

    /// The events that the scan wants of some in a journal, as they will be read once they are in a file.
    pub(super) fn waiting_events(&mut self, waiting: &Waiting) -> io::Result<Vec<Event>> {
        let mut events = (waiting.unpack)()?;
        events.retain_mut(|event| {
            let Some(time_ms) = event.time.map(|time| time.as_millisecond()) else { return false };
            let id = self.renames.present_id(event.pack.id.clone(), time_ms);
            if id != event.pack.id {
                Arc::make_mut(&mut event.pack).id = id;
            }
            let is_wanted = self.scan.filter.wants(&event.pack.id) && self.scan.filter.span_ms.contains(&time_ms);
            let is_invalid = is_wanted && event.body.check().is_err();
            self.invalid_rows += u64::from(is_invalid);
            if let (Body::Reading(reading), Some(columns)) = (&mut event.body, self.scan.columns) {
                keep_columns(reading, columns);
            }
            is_wanted && !is_invalid
        });
        Ok(events)
    }
}

pub(super) fn footer(file: &ListedFile) -> Result<ArrowReaderMetadata, DecodeError> {
    // Without the hints that Arrow writers leave, a file that another tool rewrote has the same types as ours.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    contain_panic(|| Ok(ArrowReaderMetadata::load(&file.open()?, options)?))
}

pub(super) fn check_version(footer: &ArrowReaderMetadata) -> Result<(), SkipReason> {
    let mut pairs = footer.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    let version = pairs.find(|pair| pair.key == FORMAT_VERSION_KEY).and_then(|pair| pair.value.as_deref());
    let is_known = |version: &str| version.parse().is_ok_and(|number: u32| number <= FORMAT_VERSION);
    match version {
        Some(version) if !is_known(version) => Err(SkipReason::NewerFormat(version.into())),
        _ => Ok(()),
    }
}

/// Which kind of event has these columns, and how many units of `time` make a millisecond.
pub(super) fn recognize(found: &Schema) -> Result<(Kind, i64), SkipReason> {
    let type_of = |name: &str| found.field_with_name(name).ok().map(|field| field.data_type());
    let has = |name: &str| type_of(name).is_some();
    let missing: Vec<_> = ["time", "pack", "protocol"].into_iter().filter(|name| !has(name)).collect();
    let Some(time) = type_of("time").filter(|_| missing.is_empty()) else { return Err(SkipReason::Foreign(missing)) };
    let wrong_type = || SkipReason::WrongType(DecodeError::WrongType { name: "time".into(), found: time.clone() });
    let ticks_per_ms = ticks_per_ms(time).ok_or_else(wrong_type)?;
    let kind = if has("voltage_v") || has("cells_v") {
        Kind::Reading
    } else if has("values") {
        Kind::Settings
    } else if has("rule") {
        Kind::Alarm
    } else if has("state") {
        Kind::Link
    } else if has("model") {
        Kind::Info
    } else {
        return Err(SkipReason::Foreign(vec!["voltage_v", "cells_v"]));
    };
    Ok((kind, ticks_per_ms))
}

/// The Parquet library panics on some kinds of damage.
fn contain_panic<T>(work: impl FnOnce() -> Result<T, DecodeError>) -> Result<T, DecodeError> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(DecodeError::Panicked))
}
