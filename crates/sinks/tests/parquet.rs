//! The sink on a real journal, with its files read back by the `parquet` crate's own row reader.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use packwatch_archive::layout::finished_files;
use packwatch_config::{Period, Size};
use packwatch_journal::{Journal, JournalConfig, Urgency};
use packwatch_live::{Component, Role};
use packwatch_model::{Body, Event, Pack, Reading, Timestamp};
use packwatch_sinks::parquet::{ParquetConfig, ParquetSink};
use packwatch_sinks::{RunContext, Sink, SinkContext};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::statistics::Statistics;
use parquet::record::{Field, Row};
use serde_json::{Value, json};
use tempfile::tempdir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

const EVERY_KIND: &str = include_str!("../../../tests/fixtures/events.jsonl");
/// 2027-01-15T00:00:00Z
const MIDNIGHT_S: u64 = 1_799_971_200;

#[tokio::test]
async fn every_field_of_every_kind_comes_back_from_the_folder_of_its_date() {
    let data = tempdir().unwrap();
    let events: Vec<Event> = EVERY_KIND.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    Run::start(data.path(), &ParquetConfig::default()).finish(events.clone()).await;

    let root = data.path().join("parquet");
    let folders: Vec<_> = files(&root).iter().map(|path| path.parent().unwrap().display().to_string()).collect();
    let expected = "alarms/date=1969-12-31 info/date=2026-03-01 links/date=2026-03-01 settings/date=2026-03-01 \
                    readings/date=2026-03-01 alarms/date=2026-03-02 readings/date=2026-03-02 info/date=2026-03-02 \
                    links/date=2026-03-02";
    assert_eq!(folders.join(" "), expected);
    let found = read(&root);
    assert_eq!(found.len(), events.len());
    for event in &events {
        assert!(found.contains(event), "{event:?} is not among {found:#?}");
    }
}

#[test]
fn the_files_of_version_1_are_still_read() {
    let found = read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/v1/parquet"));
    assert_eq!(found.len(), EVERY_KIND.lines().count());
    for line in EVERY_KIND.lines() {
        assert!(found.contains(&serde_json::from_str(line).unwrap()), "{line}");
    }
}

#[tokio::test]
async fn row_groups_hold_one_pack_in_order_and_say_so_in_their_statistics() {
    let data = tempdir().unwrap();
    let events = readings("b", 0..2100).into_iter().zip(readings("a", 0..2100)).flat_map(<[Event; 2]>::from);
    let run = Run::start(data.path(), &ParquetConfig::default());
    run.first_rotation().await;
    run.finish(events.collect()).await;

    let root = data.path().join("parquet");
    assert!(read(&root) == [readings("a", 0..2100), readings("b", 0..2100)].concat());
    let reader = SerializedFileReader::new(File::open(root.join(&files(&root)[0])).unwrap()).unwrap();
    let version = &reader.metadata().file_metadata().key_value_metadata().unwrap()[0];
    assert_eq!((version.key.as_str(), version.value.as_deref()), ("packwatch.format_version", Some("1")));
    assert_eq!(reader.num_row_groups(), 2);
    for (group, name) in reader.metadata().row_groups().iter().zip([b"a", b"b"]) {
        let pack = group.column(3).statistics().unwrap();
        assert_eq!((pack.min_bytes_opt(), pack.max_bytes_opt()), (Some(&name[..]), Some(&name[..])));
        let Some(Statistics::Int64(time)) = group.column(0).statistics() else { panic!("time has no statistics") };
        assert_eq!((time.min_opt(), time.max_opt()), (Some(&1_799_971_200_000), Some(&1_799_973_299_000)));
    }
}

#[tokio::test]
async fn files_appear_by_time_and_by_size_while_it_runs() {
    let by_time = ParquetConfig { rotate_every: Period(Duration::from_millis(50)), ..ParquetConfig::default() };
    let by_size = ParquetConfig { rotate_size: Size(1000), ..ParquetConfig::default() };
    for config in [by_time, by_size] {
        let data = tempdir().unwrap();
        let run = Run::start(data.path(), &config);
        for round in 1..=3 {
            run.save(readings("a", round * 100..round * 100 + 100)).await;
            until(|| files(&data.path().join("parquet")).len() == round as usize).await;
        }
        run.finish(Vec::new()).await;
        assert_eq!(read(&data.path().join("parquet")), readings("a", 100..400));
    }
}

#[tokio::test]
async fn a_crash_after_the_receipt_is_completed_and_one_before_it_is_undone() {
    let data = tempdir().unwrap();
    let backup = tempdir().unwrap();
    let root = data.path().join("parquet");
    let journal = open(data.path());
    for event in readings("a", 0..10) {
        journal.append_foreign(event.into(), Urgency::Batched);
    }
    journal.close().await;
    fs::copy(data.path().join("journal/journal.db"), backup.path().join("db")).unwrap();
    Run::start(data.path(), &ParquetConfig::default()).finish(Vec::new()).await;

    // Back to the moment after the receipt: the journal knows nothing yet, and the file is still hidden.
    fs::copy(backup.path().join("db"), data.path().join("journal/journal.db")).unwrap();
    let file = files(&root).remove(0);
    let random = file.file_stem().unwrap().to_str().unwrap().rsplit('-').next().unwrap();
    fs::rename(root.join(&file), root.join(format!(".packwatch/{random}.tmp"))).unwrap();
    fs::write(root.join(".packwatch/0badf11e.tmp"), "PAR1 and no more").unwrap();
    Run::start(data.path(), &ParquetConfig::default()).finish(readings("a", 10..20)).await;
    assert_eq!(read(&root), readings("a", 0..20));
    assert_eq!(fs::read_dir(root.join(".packwatch")).unwrap().count(), 2, "only the receipt and the lock stay");
}

#[tokio::test]
async fn a_rotation_waits_for_a_collector_that_holds_only_the_lock_file() {
    let data = tempdir().unwrap();
    let root = data.path().join("parquet");
    fs::create_dir_all(root.join(".packwatch")).unwrap();
    let lock = File::create(root.join(".packwatch/lock")).unwrap();
    lock.lock().unwrap();
    let mut finished = pin!(Run::start(data.path(), &ParquetConfig::default()).finish(readings("a", 0..10)));
    assert!(tokio::time::timeout(Duration::from_millis(500), &mut finished).await.is_err());
    assert!(files(&root).is_empty());
    drop(lock);
    finished.await;
    assert_eq!(read(&root), readings("a", 0..10));
}

#[tokio::test]
async fn nothing_is_repeated_or_skipped_when_the_files_or_the_journal_are_taken_away() {
    let data = tempdir().unwrap();
    let root = data.path().join("parquet");
    let moved = data.path().join("moved");
    let config = ParquetConfig::default();
    Run::start(data.path(), &config).finish(readings("a", 0..10)).await;
    fs::rename(&root, &moved).unwrap();
    Run::start(data.path(), &config).finish(readings("a", 10..20)).await;
    fs::remove_dir_all(data.path().join("journal")).unwrap();
    Run::start(data.path(), &config).finish(readings("a", 20..25)).await;
    assert_eq!((read(&moved), read(&root)), (readings("a", 0..10), readings("a", 10..25)));
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_raises_an_alarm_and_heals() {
    let data = tempdir().unwrap();
    let root = data.path().join("parquet");
    fs::write(&root, "").unwrap();
    let run = Run::start(data.path(), &ParquetConfig::default());
    run.save(readings("a", 0..10)).await;
    until(|| run.component.status().conditions.iter().any(|condition| condition.rule == "parquet_unwritable")).await;
    fs::remove_file(&root).unwrap();
    until(|| run.component.status().conditions.is_empty()).await;
    assert_eq!(read(&root), readings("a", 0..10));
}

#[tokio::test]
async fn retention_deletes_the_oldest_of_our_files_but_none_that_is_still_to_be_uploaded() {
    let data = tempdir().unwrap();
    let root = data.path().join("parquet");
    let markers = data.path().join(".uploads/s3");
    let now_s = Timestamp::now().as_second();
    let ago =
        |days: i64| Event { time: Timestamp::from_second(now_s - days * 86_400).ok(), ..readings("a", 0..1).remove(0) };
    Run::start(data.path(), &ParquetConfig::default()).finish([40, 35, 20, 10, 0].map(ago).into()).await;
    let ours = files(&root);
    for file in finished_files(&root).unwrap() {
        let arrived = UNIX_EPOCH + Duration::from_secs(file.newest.as_second().cast_unsigned());
        File::open(root.join(file.path)).unwrap().set_modified(arrived).unwrap();
    }
    let foreign =
        [ours[1].with_file_name("mine.parquet"), ours[1].with_extension("copy.parquet")].map(|path| root.join(path));
    for path in &foreign {
        fs::copy(root.join(&ours[1]), path).unwrap();
    }
    for path in ours[1..].iter().map(|path| markers.join(path)) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "").unwrap();
    }

    let by_age = ParquetConfig { max_age: Some(Period::from_secs(30 * 86_400)), ..ParquetConfig::default() };
    let context = SinkContext { uploader_ids: vec!["s3".into()], ..SinkContext::new("parquet", data.path()) };
    Run::with(&by_age, &context).finish(Vec::new()).await;
    assert_eq!(files(&root), [&ours[..1], &ours[2..]].concat());
    assert_eq!(files(&markers), ours[2..]);

    let newest_two = finished_files(&root).unwrap()[2..].iter().map(|file| file.bytes).sum();
    let by_size = ParquetConfig { max_size: Some(Size(newest_two)), ..ParquetConfig::default() };
    Run::start(data.path(), &by_size).finish(Vec::new()).await;
    assert_eq!(files(&root), ours[3..]);
    assert!(foreign.iter().all(|path| path.exists()) && !root.join(ours[0].parent().unwrap()).exists());
}

#[test]
fn a_retention_of_zero_is_refused_since_it_would_delete_everything() {
    let config = ParquetConfig { max_size: Some(Size(0)), ..ParquetConfig::default() };
    let error = ParquetSink::configure(&config, &SinkContext::new("parquet", Path::new("data"))).err().unwrap();
    assert_eq!(error.to_string(), "max_size is 0; leave it out to keep every file");
}

/// One run of a collector.
struct Run {
    journal: Journal,
    component: Arc<Component>,
    sink: JoinHandle<()>,
}

impl Run {
    fn start(data_dir: &Path, config: &ParquetConfig) -> Self {
        Self::with(config, &SinkContext::new("parquet", data_dir))
    }

    fn with(config: &ParquetConfig, context: &SinkContext) -> Self {
        let sink = ParquetSink::configure(config, context).unwrap();
        let journal = open(&context.data_dir);
        let component = Arc::new(Component::new(Role::Sink, "parquet"));
        let context = RunContext { live: Arc::default(), component: component.clone() };
        let sink_journal = journal.clone();
        let run = async move { packwatch_sinks::run(sink, &sink_journal, &context, &CancellationToken::new()).await };
        Self { journal, component, sink: tokio::spawn(run) }
    }

    /// The first rotation, which is empty here, ends by reporting that the sink works.
    async fn first_rotation(&self) {
        self.component.failed("not started");
        until(|| !self.component.status().failing).await;
    }

    async fn save(&self, events: Vec<Event>) {
        self.journal.append_all(events.into_iter().map(Arc::new).collect(), Vec::new());
        self.journal.synced().await.unwrap();
    }

    async fn finish(self, events: Vec<Event>) {
        self.save(events).await;
        self.journal.seal();
        self.sink.await.unwrap();
        self.journal.close().await;
    }
}

fn open(data_dir: &Path) -> Journal {
    Journal::open(data_dir, &JournalConfig::default(), Arc::default()).unwrap()
}

fn readings(pack: &str, seconds: std::ops::Range<u64>) -> Vec<Event> {
    let pack = Arc::new(Pack::new(pack.to_owned(), "nw"));
    let event = |second| {
        let reading =
            Reading { uptime_s: Some(second), cells_v: vec![Some(3.3), None, Some(3.2)], ..Reading::default() };
        Event::new(Timestamp::from_second((MIDNIGHT_S + second) as i64).unwrap(), pack.clone(), Body::Reading(reading))
    };
    seconds.map(event).collect()
}

async fn until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "waited in vain");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

fn files(root: &Path) -> Vec<PathBuf> {
    finished_files(root).unwrap().into_iter().map(|file| file.path).collect()
}

fn read(root: &Path) -> Vec<Event> {
    let rows = files(root)
        .into_iter()
        .flat_map(|path| SerializedFileReader::new(File::open(root.join(path)).unwrap()).unwrap());
    rows.map(|row| serde_json::from_value(object(&row.unwrap())).unwrap()).collect()
}

fn object(row: &Row) -> Value {
    let known = row.get_column_iter().filter(|(_, field)| **field != Field::Null);
    known.map(|(name, field)| (name.clone(), value(field))).collect()
}

fn value(field: &Field) -> Value {
    match field {
        Field::Null => Value::Null,
        Field::Bool(flag) => json!(flag),
        Field::Long(integer) => json!(integer.cast_unsigned()),
        Field::Double(number) => json!(number),
        Field::Str(text) => json!(text),
        Field::TimestampMillis(time_ms) => json!(Timestamp::from_millisecond(*time_ms).unwrap()),
        Field::ListInternal(list) => list.elements().iter().map(value).collect(),
        Field::MapInternal(map) => {
            map.entries().iter().map(|(key, entry)| (value(key).as_str().unwrap().to_owned(), value(entry))).collect()
        }
        Field::Group(maps) => {
            maps.get_column_iter().flat_map(|(_, map)| value(map).as_object().unwrap().clone()).collect()
        }
        other => panic!("{other:?} is not in the schema"),
    }
}
