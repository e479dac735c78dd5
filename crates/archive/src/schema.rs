//! The columns of the files. They have the names that the events have in JSON.
//!
//! Every file of a kind has the same columns, whatever the packs report. Null, or no entry in a map, means unknown.
//! Measurements are doubles, whole numbers are signed 64-bit integers, and texts are UTF-8.
//!
//! | Kind | Columns |
//! |---|---|
//! | every | `time` (milliseconds, UTC), `kind`, `site`, `pack`, `protocol`, `labels` (map) |
//! | reading | One for each of [`Reading::FIELDS`]. Cells and protections are lists, and sensors a map |
//! | info | `model`, `hardware_version`, `firmware_version`, `serial_number`, `device_name`, `factory_password`, `extra` |
//! | settings | `values` |
//! | link | `state`, `reason` |
//! | alarm | `rule`, `state`, `severity`, `message`, `value`, `quiet` |
//!
//! `extra` and `values` are structs of four maps, one for each type of value: `numbers`, `flags`, `texts` and
//! `per_cell` (lists). `protections_raw` holds the vendor's bits, so it is negative if bit 63 is set.
//!
//! A file holds one kind and one UTC date. Within a row group the rows are sorted by site and pack, and then as they
//! were collected, which is by time unless the clock stepped back. `time`, `site` and `pack` have statistics.
//!
//! A later version may add columns, and reads a file without them as if they were null. Any other change raises
//! [`FORMAT_VERSION`].

use std::sync::Arc;

use arrow_schema::DataType::{Boolean, Float64, Int64, Utf8};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use packwatch_model::{FieldType, Kind, Reading};

/// The key in a file's metadata under which [`FORMAT_VERSION`] stands.
pub const FORMAT_VERSION_KEY: &str = "packwatch.format_version";
/// The version of the columns and the layout.
pub const FORMAT_VERSION: u32 = 1;

/// The columns of the files of one kind.
pub fn schema(kind: Kind) -> Schema {
    let common = [
        optional("time", DataType::Timestamp(TimeUnit::Millisecond, Some("UTC".into()))),
        required("kind", Utf8),
        optional("site", Utf8),
        required("pack", Utf8),
        required("protocol", Utf8),
        map("labels", Utf8),
    ];
    let own = match kind {
        Kind::Reading => Reading::FIELDS.iter().map(|field| column(field.name, field.field_type)).collect(),
        Kind::Info => vec![
            optional("model", Utf8),
            optional("hardware_version", Utf8),
            optional("firmware_version", Utf8),
            optional("serial_number", Utf8),
            optional("device_name", Utf8),
            optional("factory_password", Boolean),
            named_values("extra"),
        ],
        Kind::Settings => vec![named_values("values")],
        Kind::Link => vec![required("state", Utf8), optional("reason", Utf8)],
        Kind::Alarm => vec![
            required("rule", Utf8),
            required("state", Utf8),
            required("severity", Utf8),
            required("message", Utf8),
            optional("value", Float64),
            required("quiet", Boolean),
        ],
    };
    Schema::new([&common[..], &own].concat())
}

fn column(name: &str, field_type: FieldType) -> Field {
    match field_type {
        FieldType::Number => optional(name, Float64),
        FieldType::Count | FieldType::LongCount | FieldType::Code => optional(name, Int64),
        FieldType::Switch => optional(name, Boolean),
        FieldType::Flag => required(name, Boolean),
        FieldType::Cells => optional(name, list(Float64)),
        FieldType::Sensors => map(name, Float64),
        FieldType::Protections => optional(name, list(Utf8)),
        FieldType::Extra => named_values(name),
    }
}

fn optional(name: &str, data_type: DataType) -> Field {
    Field::new(name, data_type, true)
}

fn required(name: &str, data_type: DataType) -> Field {
    Field::new(name, data_type, false)
}

fn list(element: DataType) -> DataType {
    DataType::List(Arc::new(optional("element", element)))
}

fn map(name: &str, value: DataType) -> Field {
    Field::new_map(name, "key_value", required("key", Utf8), required("value", value), false, false)
}

fn named_values(name: &str) -> Field {
    let maps = [map("numbers", Float64), map("flags", Boolean), map("texts", Utf8), map("per_cell", list(Float64))];
    Field::new_struct(name, maps.to_vec(), false)
}
