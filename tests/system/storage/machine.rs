//! A disk that fills or turns read-only, a clock that steps, and what reaches the disk, all under a real kernel.

use std::fs;
use std::path::Path;
use std::time::Duration;

use packwatch_harness::{Metrics, duckdb};
use packwatch_sim::Model;
use serde_json::json;
use tempfile::TempDir;

use super::{capture, count, in_guest, replay_table, samples, stored_by_run};

#[test]
fn a_full_or_read_only_disk_raises_an_alarm_loses_nothing_and_heals() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let capture_path = folder.join("capture.log");
    let sent = samples(&capture(&capture_path, Model::Nw, Duration::from_millis(100), Duration::from_secs(600)));
    let tables = "[journal]\nsync_interval = \"200ms\"\n[sinks.parquet]\nrotate_every = \"1s\"\n";
    fs::write(folder.join("packwatch.toml"), format!("{tables}{}", replay_table(&capture_path))).unwrap();
    in_guest(folder, &["fail_disk"]).expect_status(0);

    let cases = [("is full", "full while it runs"), ("is full", "full at the start"), ("is read-only", "read-only")];
    let mut last_total = 0.0;
    for (run, (stored, (cause, case))) in stored_by_run(&folder.join("data"), 3).iter().zip(cases).enumerate() {
        let [alarmed, still_failing, healed] = ["alarmed", "failing", "healed"].map(|name| scrape(folder, name, run));
        assert!(fs::read_to_string(folder.join(format!("{run}.log"))).unwrap().contains(cause), "{case}");
        assert_eq!(still_failing.value("bms_up"), Some(1.0), "{case}");
        if cause == "is full" {
            assert_eq!(still_failing.value("bms_alarm_active{rule=\"disk_nearly_full\"}"), Some(1.0), "{case}");
        }
        assert!(total(&alarmed) >= last_total && total(&still_failing) > total(&alarmed), "{case}");
        last_total = total(&healed);
        assert!(sent.starts_with(&stored.readings), "{case}: {:?}", stored.readings);
        assert!(stored.readings.len() as f64 >= healed.value("packwatch_readings_total").unwrap(), "{case}");
    }
}

#[test]
fn a_clock_step_corrects_what_was_stamped_unsynchronised_and_stops_no_timer() {
    let folder = TempDir::new().unwrap();
    let source = "[sources.garage]\nprotocol = \"nw\"\nlink = \"tcp:127.0.0.1:4001\"\ninterval = \"200ms\"\n";
    fs::write(folder.path().join("packwatch.toml"), format!("[journal]\nsync_interval = \"200ms\"\n{source}")).unwrap();
    in_guest(folder.path(), &["step_clock"]).expect_status(0);

    let files = |kind| format!("read_parquet('{}/data/parquet/{kind}/*/*.parquet')", folder.path().display());
    let steps = "round(extra.numbers['clock_step_s'] / 86400)::int AS days, extra.flags['times_corrected']";
    let steps = duckdb(&format!("SELECT {steps} FROM {} WHERE pack = 'packwatch' ORDER BY days DESC", files("info")));
    assert_eq!(steps, [json!([2557, true]), json!([-2, false])]);

    let columns = "date::text, count(*), count(DISTINCT time), epoch(max(time) - min(time))";
    let days = duckdb(&format!("SELECT {columns} FROM {} GROUP BY ALL ORDER BY 1", files("readings")));
    let days: Vec<(String, u64, u64, f64)> = serde_json::from_value(days.into()).unwrap();
    assert_eq!(Vec::from_iter(days.iter().map(|day| &day.0)), ["2026-12-30", "2027-01-01"]);
    for ((date, readings, times, span_s), at_least) in days.into_iter().zip([10, 25]) {
        assert!(readings >= at_least && times == readings && span_s < 900.0, "{date}: {readings} over {span_s} s");
    }
}

/// Four packs at the default settings, with time passing five times as fast.
#[test]
fn a_day_of_four_packs_writes_less_than_300_megabytes() {
    const SYNCS_PER_DAY: f64 = 86_400.0 / 5.0;
    let folder = TempDir::new().unwrap();
    let syncs = count("TEST_SYNCS", 15);
    let folder = folder.path();
    let mut configuration = "[journal]\nsync_interval = \"1s\"\n[sinks.parquet]\nrotate_every = \"12m\"\n".to_owned();
    for (pack, model) in [Model::Nw, Model::AtyLegacy, Model::Aty2021, Model::JkRs485].into_iter().enumerate() {
        let path = folder.join(format!("{pack}.log"));
        capture(&path, model, Duration::from_millis(200), Duration::from_secs(2 * syncs + 120));
        configuration += &replay_table(&path)
            .replace("garage", &format!("pack{pack}"))
            .replace("\"nw\"", &format!("{:?}", model.protocol()));
    }
    fs::write(folder.join("packwatch.toml"), configuration).unwrap();
    in_guest(folder, &["count_writes", &syncs.to_string()]).expect_status(0);

    let growth =
        |series| scrape(folder, "after", 0).value(series).unwrap() - scrape(folder, "before", 0).value(series).unwrap();
    let per_day_mb = |series| growth(series) / growth("packwatch_journal_syncs_total") * SYNCS_PER_DAY / 1e6;
    let by_process_mb = per_day_mb("process_bytes");
    let to_device_mb = per_day_mb("device_bytes");
    println!("{by_process_mb:.0} MB a day by the process, {to_device_mb:.0} MB with ext4's own journal");
    assert!((1.0..300.0).contains(&by_process_mb), "{by_process_mb}");
}

fn scrape(folder: &Path, name: &str, run: usize) -> Metrics {
    Metrics(fs::read_to_string(folder.join(format!("{name}-{run}.prom"))).unwrap())
}

fn total(metrics: &Metrics) -> f64 {
    ["bms_charged_coulombs_total", "bms_discharged_coulombs_total"]
        .map(|series| metrics.value(series).unwrap())
        .iter()
        .sum()
}
