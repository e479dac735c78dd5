//! One Parquet file while it is written.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_model::{Kind, Timestamp};
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnPath, SchemaDescriptor};
use serde::{Deserialize, Serialize};

use super::columns::Columns;
use crate::layout;
use crate::schema::{FORMAT_VERSION, FORMAT_VERSION_KEY, schema};

/// For the columns that hardly change, which any level shrinks to nothing.
const FAST_ZSTD: i32 = 1;
/// For the noisy ones, which make up most of a file. Higher levels cost several times as much for a few percent.
const THOROUGH_ZSTD: i32 = 4;
/// Their values seldom recur, so a dictionary would only add its indices.
const EVER_NEW: [&str; 4] = ["current_a", "power_w", "remaining_ah", "cycled_ah"];

/// A file that is complete and still hidden.
#[derive(Serialize, Deserialize)]
pub struct Staged {
    /// Its name in the staging folder.
    pub name: String,
    /// Its place below the root.
    pub path: PathBuf,
}

pub(crate) struct OpenFile {
    writer: SerializedFileWriter<File>,
    kind: Kind,
    random: u32,
    newest: Timestamp,
}

impl OpenFile {
    pub(crate) fn create(staging: &Path, kind: Kind, schema: &SchemaDescriptor) -> io::Result<Self> {
        let random = fastrand::u32(..);
        let file = File::create_new(staging.join(temporary_name(random)))?;
        let writer =
            SerializedFileWriter::new(file, schema.root_schema_ptr(), Arc::new(properties()?)).map_err(into_io)?;
        Ok(Self { writer, kind, random, newest: Timestamp::MIN })
    }

    /// Moves the rows of `columns`, the newest of which is from `newest`, into a row group.
    pub(crate) fn write(&mut self, columns: &mut Columns, newest: Timestamp) -> io::Result<()> {
        self.newest = self.newest.max(newest);
        self.writer.next_row_group().and_then(|group| columns.drain_into(group)).map_err(into_io)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.writer.bytes_written() as u64
    }

    /// Writes the footer and syncs.
    pub(crate) fn finish(mut self, origin_id: u64) -> io::Result<Staged> {
        self.writer.finish().map_err(into_io)?;
        self.writer.inner().sync_all()?;
        let path = layout::path(self.kind, self.newest, origin_id, self.random);
        Ok(Staged { name: temporary_name(self.random), path })
    }
}

pub(crate) fn parquet_schema(kind: Kind) -> io::Result<SchemaDescriptor> {
    ArrowSchemaConverter::new().schema_root(kind.as_str()).convert(&schema(kind)).map_err(into_io)
}

fn temporary_name(random: u32) -> String {
    format!("{random:08x}.tmp")
}

fn properties() -> io::Result<WriterProperties> {
    let zstd = |level| ZstdLevel::try_new(level).map(Compression::ZSTD).map_err(into_io);
    let version = KeyValue::new(FORMAT_VERSION_KEY.into(), FORMAT_VERSION.to_string());
    let mut properties = WriterProperties::builder()
        .set_key_value_metadata(Some(vec![version]))
        .set_compression(zstd(FAST_ZSTD)?)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true);
    for name in ["time", "site", "pack"] {
        properties = properties.set_column_statistics_enabled(ColumnPath::from(name), EnabledStatistics::Chunk);
    }
    for name in ["time", "uptime_s"] {
        properties = properties
            .set_column_dictionary_enabled(ColumnPath::from(name), false)
            .set_column_encoding(ColumnPath::from(name), Encoding::DELTA_BINARY_PACKED);
    }
    for name in EVER_NEW {
        properties = properties.set_column_dictionary_enabled(ColumnPath::from(name), false);
    }
    for path in EVER_NEW.into_iter().chain(["voltage_v", "cells_v.list.element", "temperatures_c.key_value.value"]) {
        let path = ColumnPath::new(path.split('.').map(str::to_owned).collect());
        properties = properties.set_column_compression(path, zstd(THOROUGH_ZSTD)?);
    }
    Ok(properties.build())
}

/// The disk's own error, if that is what the Parquet writer ran into.
fn into_io(error: parquet::errors::ParquetError) -> io::Error {
    match error {
        parquet::errors::ParquetError::External(cause) => {
            cause.downcast().map_or_else(io::Error::other, |cause| *cause)
        }
        other => io::Error::other(other),
    }
}
