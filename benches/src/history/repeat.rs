//! Makes a long history quickly: one day again and again, with only its times written anew.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::reader::get_typed_column_reader;
use parquet::column::writer::ColumnCloseResult;
use parquet::data_type::Int64Type;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;

const DAY_MS: i64 = 86_400_000;

/// Writes the readings in the folder `day` to `root` for `count` days, and returns how many files that makes.
///
/// Each row group becomes a file. It holds about an hour, like the file of a rotation.
pub(super) fn days(day: &Path, root: &Path, count: i64) -> usize {
    let mut files = 0;
    for entry in fs::read_dir(day).unwrap() {
        let source = File::open(entry.unwrap().path()).unwrap();
        let reader = SerializedFileReader::new(source.try_clone().unwrap()).unwrap();
        let properties = WriterProperties::builder()
            .set_key_value_metadata(reader.metadata().file_metadata().key_value_metadata().cloned())
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_dictionary_enabled(false)
            .set_encoding(Encoding::DELTA_BINARY_PACKED)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let properties = Arc::new(properties.build());
        for index in 0..reader.num_row_groups() {
            let group = reader.get_row_group(index).unwrap();
            let times_ms = times_ms(group.as_ref());
            for day in 0..count {
                let shifted_ms: Vec<_> = times_ms.iter().map(|time_ms| time_ms + day * DAY_MS).collect();
                let file = create(root, &shifted_ms, files);
                let schema = group.metadata().schema_descr().root_schema_ptr();
                let writer = SerializedFileWriter::new(file, schema, properties.clone()).unwrap();
                write(writer, &shifted_ms, group.as_ref(), &source);
                files += 1;
            }
        }
    }
    files
}

/// `time` is the first column.
fn times_ms(group: &dyn RowGroupReader) -> Vec<i64> {
    let mut column = get_typed_column_reader::<Int64Type>(group.get_column_reader(0).unwrap());
    let mut times_ms = Vec::new();
    column.read_records(group.metadata().num_rows() as usize, Some(&mut Vec::new()), None, &mut times_ms).unwrap();
    times_ms
}

/// With the place and the name that packwatch would give it.
fn create(root: &Path, times_ms: &[i64], number: usize) -> File {
    let newest = Timestamp::from_millisecond(*times_ms.iter().max().unwrap()).unwrap();
    let folder = root.join(format!("readings/date={}", newest.strftime("%F")));
    fs::create_dir_all(&folder).unwrap();
    let name = format!("{}-{:016x}-{number:08x}.parquet", newest.strftime("%Y%m%dT%H%M%SZ"), 1);
    File::create(folder.join(name)).unwrap()
}

fn write(mut writer: SerializedFileWriter<File>, times_ms: &[i64], group: &dyn RowGroupReader, source: &File) {
    let mut copy = writer.next_row_group().unwrap();
    let mut time = copy.next_column().unwrap().unwrap();
    time.typed::<Int64Type>().write_batch(times_ms, Some(&vec![1; times_ms.len()]), None).unwrap();
    time.close().unwrap();
    for column in &group.metadata().columns()[1..] {
        let chunk = ColumnCloseResult {
            bytes_written: column.compressed_size() as u64,
            rows_written: times_ms.len() as u64,
            metadata: column.clone(),
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        copy.append_column(source, chunk).unwrap();
    }
    copy.close().unwrap();
    writer.close().unwrap();
}
