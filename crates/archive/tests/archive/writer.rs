//! The writer on plain events.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_archive::write::Writer;
use packwatch_archive::{Archive, Filter, Order, Scan};
use packwatch_model::{Body, Event, Kind, Pack, Reading, Settings, Timestamp};
use parquet::file::reader::{FileReader, SerializedFileReader};
use tempfile::tempdir;

const DAY_S: i64 = 86_400;

#[test]
fn events_in_any_order_end_up_in_one_file_for_each_kind_and_day() {
    let root = tempdir().unwrap();
    let settings = Event { body: Body::Settings(Settings::default()), ..reading("a", 2) };
    let events = [reading("b", 1), reading("a", DAY_S), settings, reading("a", 3), reading("b", 4), reading("a", 5)];
    let files = write(root.path(), &events);

    let folders: Vec<_> = files.iter().map(|path| path.parent().unwrap().strip_prefix(&root).unwrap()).collect();
    let expected = ["readings/date=1970-01-01", "readings/date=1970-01-02", "settings/date=1970-01-01"];
    assert_eq!(folders, expected.map(Path::new));
    assert_eq!(rows_per_group(&files[0]), [1, 2, 1]);
    let by_time = [reading("b", 1), reading("a", 3), reading("b", 4), reading("a", 5), reading("a", DAY_S)];
    assert_eq!(read_readings(root.path()), by_time);
}

#[test]
fn small_packs_share_a_row_group_and_a_large_one_ends_it() {
    let root = tempdir().unwrap();
    let mut events = Vec::new();
    for (pack, count) in [("a", 10), ("b", 3000), ("c", 10), ("d", 10)] {
        events.extend((0..count).map(|second| reading(pack, second)));
    }
    assert_eq!(rows_per_group(&write(root.path(), &events)[0]), [3010, 20]);
}

fn reading(pack: &'static str, second: i64) -> Event {
    let reading = Reading { voltage_v: Some(53.21), ..Reading::default() };
    Event::new(Timestamp::from_second(second).unwrap(), Arc::new(Pack::new(pack, "nw")), Body::Reading(reading))
}

fn rows_per_group(path: &Path) -> Vec<i64> {
    let reader = SerializedFileReader::new(File::open(path).unwrap()).unwrap();
    reader.metadata().row_groups().iter().map(|group| group.num_rows()).collect()
}

/// Writes the events, moves the files to their places, and returns those.
pub(crate) fn write(root: &Path, events: &[Event]) -> Vec<PathBuf> {
    let mut writer = Writer::new(root.into(), 1, u64::MAX);
    for event in events {
        writer.push(event).unwrap();
    }
    let mut places = Vec::new();
    for file in writer.finish().unwrap() {
        let place = root.join(file.path);
        fs::create_dir_all(place.parent().unwrap()).unwrap();
        fs::rename(root.join(file.name), &place).unwrap();
        places.push(place);
    }
    places
}

pub(crate) fn read_readings(root: &Path) -> Vec<Event> {
    let filter = &Filter::default();
    let scan = Scan { kind: Kind::Reading, filter, columns: None, order: Order::AllPacks, progress: None };
    let mut events = Vec::new();
    let keep = |event: &Event| {
        events.push(event.clone());
        Ok(())
    };
    Archive::open(root, Filter::default()).unwrap().scan(&scan, keep).unwrap();
    events
}
