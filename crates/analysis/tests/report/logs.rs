//! Made-up logs in the manner of cars and other loggers: a restless load, coarse voltages, glitches and short sessions.

use std::sync::Arc;

use fastrand::Rng;
use jiff::SignedDuration;
use jiff::tz::TimeZone;
use packwatch_analysis::{Analyst, FindingKind, PackReport, Report, ResistanceMethod};
use packwatch_archive::write::Writer;
use packwatch_archive::{Archive, Filter};
use packwatch_model::{Body, Chemistry, Event, Pack, Reading, Severity};
use serde_json::json;

use crate::packs::{found, reason, start};

const CELL_OHM: f64 = 0.0005;

/// One reading of a log.
#[derive(Clone, Copy)]
struct Row {
    day: usize,
    index: usize,
}

/// A session each day, of cells that are a voltage and a resistance and nothing else.
struct Log {
    cells: usize,
    days: usize,
    rows: usize,
    interval_s: usize,
    resting_v: f64,
    peak_a: f64,
    resolution_v: f64,
    chemistry: Option<Chemistry>,
}

const DRIVES: Log = Log {
    cells: 48,
    days: 1,
    rows: 200,
    interval_s: 10,
    resting_v: 3.9,
    peak_a: 120.0,
    resolution_v: 0.001,
    chemistry: None,
};

impl Log {
    fn analyse(&self, mut alter: impl FnMut(Row, &mut Reading)) -> PackReport {
        let mut rng = Rng::with_seed(7);
        let mut analyst = Analyst::new(Pack::new("car", "csv").into(), TimeZone::UTC);
        analyst.set_chemistry(self.chemistry);
        for day in 0..self.days {
            for index in 0..self.rows {
                // It never holds still, so there is no clean step.
                let share = if index % 2 == 0 { 0.05 * rng.f64() } else { 0.2 + 0.8 * rng.f64() };
                let current_a = -self.peak_a * share;
                let true_v = self.resting_v + CELL_OHM * current_a;
                let measured_v =
                    |_| Some(((true_v + 0.006 * (rng.f64() - 0.5)) / self.resolution_v).round() * self.resolution_v);
                let mut reading = Reading {
                    current_a: Some(current_a),
                    cells_v: (0..self.cells).map(measured_v).collect(),
                    temperatures_c: [("probe1", 25.0)].into_iter().collect(),
                    ..Reading::default()
                };
                alter(Row { day, index }, &mut reading);
                let seconds = day * 86_400 + index * self.interval_s;
                analyst.observe(start() + SignedDuration::from_secs(seconds as i64), &reading);
            }
        }
        analyst.finish()
    }
}

fn shift(reading: &mut Reading, cell: usize, volts: f64) {
    reading.cells_v[cell - 1] = reading.cells_v[cell - 1].map(|cell_v| cell_v + volts);
}

#[test]
fn a_runaway_is_named_with_its_heat_and_its_cells() {
    let report = DRIVES.analyse(|row, reading| {
        if row.index >= 190 {
            reading.temperatures_c.set("probe1", 118.0);
            reading.cells_v[11] = Some(1.4);
            reading.cells_v[12] = Some(4.9);
        }
    });
    let expected = [
        (FindingKind::Overheating, None),
        (FindingKind::CellOutOfRange, Some(12)),
        (FindingKind::CellOutOfRange, Some(13)),
    ];
    assert_eq!(found(&report), expected);
    assert!(report.findings.iter().all(|finding| finding.severity == Severity::Critical));
    assert_eq!(report.findings[0].summary, "The battery overheated, to 118 °C.");
    let lowest = &serde_json::to_value(&report).unwrap()["extremes"]["lowest_cell_v"];
    assert_eq!(lowest, &json!({ "time": "2026-03-01T09:31:40Z", "value": 1.4, "cell": 12 }));
}

#[test]
fn a_glitch_a_mark_or_a_hot_mosfet_is_no_runaway() {
    let report = DRIVES.analyse(|row, reading| {
        reading.temperatures_c.set("mosfet", 80.0);
        match row.index {
            20 => reading.temperatures_c.set("probe1", 125.0),
            40 => reading.cells_v[3] = Some(0.0),
            50 => reading.cells_v[3] = Some(4.9),
            60..70 => reading.cells_v[5] = Some(65.535),
            80..90 => reading.cells_v.fill(Some(0.0)),
            _ => {}
        }
    });
    assert_eq!(found(&report), []);
}

#[test]
fn a_dead_cell_is_named_and_the_others_are_still_measured() {
    let report = DRIVES.analyse(|_, reading| reading.cells_v[4] = Some(0.0));
    assert_eq!(found(&report), [(FindingKind::CellOutOfRange, Some(5))]);
    assert_eq!(report.resistance.known().unwrap().cells.iter().flatten().count(), 47);
}

#[test]
fn a_cell_that_drifts_is_told_from_one_that_stays_apart() {
    let report = Log { days: 24, rows: 60, ..DRIVES }.analyse(|row, reading| {
        shift(reading, 30, -0.025 - 0.012 * row.day.saturating_sub(15) as f64);
        shift(reading, 8, -0.032);
    });
    assert_eq!(found(&report), [(FindingKind::CellDrifting, Some(30)), (FindingKind::CellApart, Some(8))]);
    let trend = &serde_json::to_value(&report).unwrap()["trends"][1];
    let on_day = |day: usize| trend["rest_deviation_mv"][day]["value"].as_f64().unwrap();
    assert!(trend["cell"] == 30 && (on_day(0) + 25.0).abs() < 2.0 && (on_day(23) + 121.0).abs() < 2.0, "{trend}");
}

#[test]
fn a_restless_load_gives_the_resistance_by_regression_and_blames_no_sound_cell() {
    let coarse = Log { cells: 96, interval_s: 6, resolution_v: 0.02, ..DRIVES };
    let rare = Log { interval_s: 300, ..DRIVES };
    for (log, after_s) in [(coarse, 3.0), (rare, 150.0)] {
        let report = log.analyse(|_, _| {});
        assert_eq!(found(&report), []);
        let resistance = report.resistance.known().unwrap();
        assert_eq!((resistance.method, resistance.after_s), (ResistanceMethod::Regression, after_s));
        let ohm = resistance.pack_ohm;
        assert!(
            (ohm.value - CELL_OHM * log.cells as f64).abs() <= ohm.uncertainty && ohm.uncertainty < 0.1 * ohm.value
        );

        let report = log.analyse(|_, reading| shift(reading, 9, 0.6 * CELL_OHM * reading.current_a.unwrap()));
        assert_eq!(found(&report), [(FindingKind::HighResistance, Some(9))]);
    }
}

#[test]
fn a_missing_resistance_has_its_true_reason() {
    let steady = DRIVES.analyse(|_, reading| reading.current_a = Some(-30.0));
    assert!(reason(&steady.resistance).contains("too few"), "{:?}", steady.resistance);

    let mut rng = Rng::with_seed(1);
    let unrelated = DRIVES.analyse(|_, reading| reading.current_a = Some(-100.0 * rng.f64()));
    assert!(reason(&unrelated.resistance).contains("does not follow the current"), "{:?}", unrelated.resistance);
}

#[test]
fn cells_that_are_read_in_turns_leave_the_resistance_to_the_packs_own_voltage() {
    let analyse = |has_pack_voltage: bool| {
        let mut shown_v = vec![Some(DRIVES.resting_v); DRIVES.cells];
        DRIVES.analyse(|row, reading| {
            reading.voltage_v = reading.cells_v.iter().copied().sum::<Option<f64>>().filter(|_| has_pack_voltage);
            for cell in (row.index % 7..DRIVES.cells).step_by(7) {
                shown_v[cell] = reading.cells_v[cell];
            }
            reading.cells_v.clone_from(&shown_v);
        })
    };
    let report = analyse(true);
    let resistance = report.resistance.known().unwrap();
    assert!((resistance.pack_ohm.value - 0.024).abs() < 0.001, "{resistance:?}");
    assert!(resistance.cells.iter().all(Option::is_none) && report.findings.is_empty(), "{:?}", report.findings);
    assert!(analyse(false).resistance.known().is_none());
}

#[test]
fn the_page_shows_extremes_and_trends_and_leaves_the_gaps_between_drives_unshaded() {
    let root = tempfile::tempdir().unwrap();
    let mut writer = Writer::new(root.path().into(), 1, u64::MAX);
    let pack = Arc::new(Pack::new("car", "csv"));
    Log { days: 5, rows: 20, ..DRIVES }.analyse(|row, reading| {
        shift(reading, 8, -0.07);
        let time = start() + SignedDuration::from_secs((row.day * 86_400 + row.index * 10) as i64);
        writer.push(&Event::new(time, pack.clone(), Body::Reading(reading.clone()))).unwrap();
    });
    for (index, file) in writer.finish().unwrap().iter().enumerate() {
        std::fs::rename(root.path().join(&file.name), root.path().join(format!("{index}.parquet"))).unwrap();
    }
    let page = Report::new(&mut Archive::open(root.path(), Filter::default()).unwrap()).unwrap().page().to_string();
    for text in ["The highest and the lowest cell", "Lowest cell: 8", "Cell 8 over time", "In 4 gaps"] {
        assert!(page.contains(text), "{text}");
    }
    assert!(!page.contains("box gap") && !page.contains("NaN"));
}

#[test]
fn the_chemistry_is_known_at_any_height_or_may_be_given() {
    let resting = |resting_v, chemistry| Log { resting_v, chemistry, peak_a: 0.0, rows: 20, ..DRIVES };
    assert_eq!(resting(3.72, None).analyse(|_, _| {}).chemistry, Some(Chemistry::Nmc));
    assert_eq!(resting(3.6, None).analyse(|_, _| {}).chemistry, None);
    assert_eq!(resting(3.6, Some(Chemistry::Nmc)).analyse(|_, _| {}).chemistry, Some(Chemistry::Nmc));
    let overcharged = resting(3.95, Some(Chemistry::Lfp)).analyse(|_, _| {});
    assert_eq!(overcharged.findings[0].kind, FindingKind::CellOutOfRange);
}

#[test]
fn a_cell_that_the_balancer_must_lift_every_day_leaks() {
    // An hour's charge up the knee of LFP, an hour's hold in which cell 3 gains 50 mV, and an hour's discharge.
    let analyse = |gain_v: f64| {
        Log { cells: 8, days: 10, rows: 180, interval_s: 60, ..DRIVES }.analyse(|row, reading| {
            let minute = row.index as f64;
            let knee = ((minute - 55.0) / 4.0).clamp(0.0, 1.0);
            let (current_a, cell_v, behind_v) = match row.index {
                ..60 => (20.0, 3.35 + 0.15 * knee, 0.05 * knee),
                60..120 => (0.0, 3.49, 0.05 - gain_v * (minute - 60.0) / 60.0),
                _ => (
                    -20.0,
                    3.48 - 0.003 * (minute - 120.0),
                    (0.05 - gain_v) * f64::max(1.0 - (minute - 120.0) / 3.0, 0.0),
                ),
            };
            reading.current_a = Some(current_a);
            reading.capacity_ah = Some(100.0);
            reading.cells_v.fill(Some(cell_v));
            shift(reading, 3, -behind_v);
        })
    };
    assert_eq!(found(&analyse(0.05)), [(FindingKind::SelfDischarge, Some(3))]);
    assert_eq!(found(&analyse(0.0)), []);
}
