//! Long spans in the API, from files that the test writes.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_archive::renames::{self, Names, Rename};
use packwatch_archive::write::Writer;
use packwatch_harness::{Collector, http, wait_for};
use packwatch_model::{Alarm, AlarmState, Body, Event, Pack, Reading, Severity, Timestamp, extra};
use packwatch_web::api::{EventKind, Series, Timeline};
use tempfile::TempDir;

const DAY_S: i64 = 86_400;
/// 2024-01-01, in UTC.
const START_S: i64 = 1_704_067_200;
const END_S: i64 = START_S + 366 * DAY_S;
const SPIKE_S: i64 = START_S + 200 * DAY_S + 4321;

#[test]
fn a_spike_of_one_second_shows_in_a_year_whatever_happens_to_the_files_and_the_summaries() {
    let mut collector = start();
    let root = collector.path("data/parquet");
    for day in [0, 1, 200, 365] {
        write(&root, steady_day("garage", day));
    }
    write(&root, steady_day("shed", 100));
    let spike = write(&root, [reading("garage", SPIKE_S, -400.0)]);
    assert!(!collector.path("data/summaries").exists(), "nobody has asked yet");

    let first = year(&collector);
    assert_eq!((first.step_s, first.time_s.len(), first.first_s), (86_400.0, 366, Some(START_S as f64)));
    assert_eq!(days_with_readings(&first), [0, 1, 200, 365]);
    assert_eq!([first.min.current_a[200], first.min.current_a[1]], [Some(-400.0), Some(-10.0)]);
    assert_eq!([first.mean.current_a[1], first.max.power_w[1]], [Some(0.0), Some(500.0)]);
    assert_eq!([first.cells_v[1][1], first.cell_min_v[1], first.cell_max_v[1]], [Some(3.31), Some(3.3), Some(3.31)]);
    // 500 W for 12 hours each way, the ten minutes around midnight included.
    assert_eq!([first.charged_wh[1], first.discharged_wh[1]], [Some(6000.0), Some(6000.0)]);
    let second = series(&collector, &format!("from={}&to={}", SPIKE_S - 1, SPIKE_S + 2));
    assert_eq!(second.min.current_a, [None, Some(-400.0), None]);
    let midnight_in_india = START_S + DAY_S - 19_800;
    let local_day = series(&collector, &format!("from={midnight_in_india}&to={}&points=1", midnight_in_india + DAY_S));
    assert_eq!((local_day.time_s[0], local_day.charged_wh[0]), (midnight_in_india as f64, Some(6000.0)));

    collector.restart();
    assert_eq!(year(&collector), first);
    let summaries = summary_files(&collector);
    let written = || summaries.iter().map(|path| path.metadata().unwrap().modified().unwrap()).collect::<Vec<_>>();
    let written_before = written();
    collector.restart();
    assert_eq!(year(&collector), first);
    assert_eq!(written(), written_before);

    for path in &summaries {
        let mut bytes = fs::read(path).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 4;
        fs::write(path, bytes).unwrap();
    }
    assert_eq!(year(&collector), first);
    wait_for("the summaries to go", || fs::remove_dir_all(collector.path("data/summaries")).ok());
    assert_eq!(year(&collector), first);
    wait_for("the summaries to be back", || (summary_files(&collector) == summaries).then_some(()));

    fs::remove_file(spike).unwrap();
    assert_eq!(year(&collector).min.current_a[200], Some(-10.0));
    write(&root, [reading("garage", START_S + DAY_S + 1, 300.0)]);
    assert_eq!(year(&collector).max.current_a[1], Some(300.0));
    let names = Names::Pack { site: None, old: "shed".into(), new: "garage".into() };
    renames::append(&root, &[Rename { time: Timestamp::from_second(END_S).unwrap(), names }]).unwrap();
    assert_eq!(days_with_readings(&year(&collector)), [0, 1, 100, 200, 365]);
}

#[test]
fn a_bms_that_lists_no_cells_has_its_extremes_and_a_namesake_at_another_site_stays_apart() {
    let collector = start();
    let extremes = [(extra::CELL_MIN_V, 3.25.into()), (extra::CELL_MAX_V, 3.5.into())].into_iter().collect();
    let own = event("garage", START_S, Body::Reading(Reading { extra: extremes, ..Reading::default() }));
    let mut namesake = reading("garage", START_S, 1.0);
    Arc::make_mut(&mut namesake.pack).id.site = Some("cabin".into());
    write(&collector.path("data/parquet"), [own, namesake]);

    let year = year(&collector);
    assert_eq!([year.cell_min_v[0], year.max.cell_spread_v[0], year.mean.current_a[0]], [Some(3.25), Some(0.25), None]);
    let csv = collector.get(&format!("/api/export?pack=garage&to={END_S}")).unwrap();
    assert_eq!(csv.lines().count(), 2, "{csv}");
}

#[test]
fn the_timeline_pairs_each_alarm_with_its_end_and_has_those_that_began_before_the_span() {
    let collector = start();
    let alarms = [
        ("garage", 0, "pack_silent", AlarmState::Firing),
        ("garage", 1, "setting_changed", AlarmState::Firing),
        ("garage", 2, "setting_changed", AlarmState::Resolved),
        ("shed", 3, "short_circuit", AlarmState::Firing),
        ("garage", 50, "cell_voltage_low", AlarmState::Firing),
        ("garage", 90, "pack_silent", AlarmState::Resolved),
    ];
    for (pack, day, rule, state) in alarms {
        let message = format!("On day {day}.");
        let alarm = Alarm { rule: rule.into(), state, severity: Severity::Warning, message, value: None, quiet: false };
        write(&collector.path("data/parquet"), [event(pack, START_S + day * DAY_S, Body::Alarm(alarm))]);
    }
    let timeline = |query: &str| {
        let timeline = wait_for("a whole timeline", || {
            let timeline: Timeline = serde_json::from_str(&collector.get(&format!("/api/events?{query}"))?).unwrap();
            timeline.is_complete.then_some(timeline)
        });
        let day = |time_s: f64| (time_s as i64 - START_S) / DAY_S;
        let events = timeline.events.iter().map(|event| (event.kind, day(event.time_s), event.end_s.map(day)));
        (events.collect::<Vec<_>>(), timeline.more)
    };
    let outage = (EventKind::Outage, 0, Some(90));
    let change = (EventKind::Settings, 1, Some(1));
    let trip = (EventKind::Trip, 3, None);
    let alarm = (EventKind::Alarm, 50, None);
    assert_eq!(timeline(&format!("to={END_S}")), (vec![alarm, trip, change, outage], false));
    assert_eq!(timeline(&format!("to={END_S}&limit=2")), (vec![alarm, trip], true));
    assert_eq!(timeline("pack=garage&from=2024-01-10T00:00:00Z&to=2024-01-11T00:00:00Z"), (vec![outage], false));
}

#[test]
fn a_wrong_question_gets_the_remedy() {
    let collector = start();
    for (route, status, remedy) in [
        ("history?pack=garage&points=10001", 400, "from 1 to 10000"),
        ("history?pack=garage&from=5&to=5", 400, "before `to`"),
        ("history?pack=garage&from=noon", 400, "give Unix seconds"),
        ("history?pack=shed&points=1", 404, "there is no pack"),
        ("events?limit=0", 400, "from 1 to 2000"),
        ("events?site=cabin", 400, "goes with `pack`"),
        ("export?pack=garage&to=5", 404, "no readings in this span"),
    ] {
        let response = http().get(format!("http://{}/api/{route}", collector.address)).send().unwrap();
        assert_eq!(response.status().as_u16(), status, "{route}");
        let body = response.text().unwrap();
        assert!(body.starts_with("{\"error\":") && body.contains(remedy), "{route}: {body}");
    }
    assert_eq!(series(&collector, "from=-377000000000&to=253000000000&points=3").time_s.len(), 3);
}

/// A collector whose pack `garage` never answers.
fn start() -> Collector {
    let collector = Collector::start("[sources.garage]\nprotocol = \"nw\"\nlink = \"serial:absent\"\n");
    wait_for("the pack to be listed", || collector.get("/api/pack?pack=garage"));
    collector
}

fn year(collector: &Collector) -> Series {
    series(collector, &format!("from={START_S}&to={END_S}"))
}

fn series(collector: &Collector, span: &str) -> Series {
    wait_for("a whole series", || {
        let series: Series =
            serde_json::from_str(&collector.get(&format!("/api/history?pack=garage&{span}"))?).unwrap();
        series.is_complete.then_some(series)
    })
}

fn days_with_readings(year: &Series) -> Vec<usize> {
    (0..year.time_s.len()).filter(|day| year.mean.voltage_v[*day].is_some()).collect()
}

fn summary_files(collector: &Collector) -> Vec<PathBuf> {
    let paths = |folder: PathBuf| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths(collector.path("data/summaries")).flat_map(paths).collect();
    files.sort();
    files
}

/// A reading every ten minutes: charging until noon, and discharging from then on.
fn steady_day(pack: &str, day: i64) -> impl Iterator<Item = Event> {
    (0..144).map(move |step| reading(pack, START_S + day * DAY_S + step * 600, if step < 72 { 10.0 } else { -10.0 }))
}

fn reading(pack: &str, time_s: i64, current_a: f64) -> Event {
    let cells_v = vec![Some(3.3), Some(3.31)];
    let reading = Reading { voltage_v: Some(50.0), current_a: Some(current_a), cells_v, ..Reading::default() };
    event(pack, time_s, Body::Reading(reading))
}

fn event(pack: &str, time_s: i64, body: Body) -> Event {
    Event::new(Timestamp::from_second(time_s).unwrap(), Arc::new(Pack::new(pack.to_owned(), "nw")), body)
}

/// Makes one file of events of one kind and day.
fn write(root: &Path, events: impl IntoIterator<Item = Event>) -> PathBuf {
    let staging = TempDir::new().unwrap();
    let mut writer = Writer::new(staging.path().into(), 1, u64::MAX);
    for event in events {
        writer.push(&event).unwrap();
    }
    let staged = writer.finish().unwrap().remove(0);
    let path = root.join(staged.path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::rename(staging.path().join(staged.name), &path).unwrap();
    path
}
