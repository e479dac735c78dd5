//! `report` and `export`, on the stored fixture and on a simulated history.

use std::fs;
use std::path::Path;

use packwatch_harness::{Finished, packwatch, repository, run};
use serde_json::{Value, json};
use tempfile::tempdir;

fn call(command: &str, folder: &Path, options: &[&str]) -> Finished {
    run(packwatch([command]).arg(folder).args(options).env("TZ", "UTC"), "")
}

/// The fixture is a data_dir, with a journal beside the Parquet folder.
fn on_fixture(command: &str, options: &[&str]) -> Finished {
    call(command, &repository().join("tests/fixtures/v1"), options)
}

#[test]
fn json_lines_are_the_readings_that_were_stored() {
    let stored = fs::read_to_string(repository().join("tests/fixtures/events.jsonl")).unwrap();
    let stored = stored.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let exported = on_fixture("export", &["--format", "jsonl"]).expect_status(0);
    assert_eq!(exported.json_lines(), stored.filter(|event| event["kind"] == "reading").collect::<Vec<_>>());
    assert_eq!(exported.stderr, "");
}

#[test]
fn csv_has_a_column_for_each_cell_and_no_formula() {
    let csv = on_fixture("export", &["--timezone", "-05:00"]).expect_status(0).stdout;
    let rows: Vec<Vec<_>> =
        csv.strip_prefix('\u{feff}').unwrap().lines().map(|line| line.split(',').collect()).collect();
    let column = |name: &str| {
        let index = rows[0].iter().position(|title| *title == name).unwrap();
        rows[1..].iter().map(|row| row[index]).collect::<Vec<_>>()
    };
    assert_eq!(column("pack"), ["garage", "'=van é/..", "garage", "garage", "'=van é/.."]);
    assert_eq!(column("cell_2_v"), ["3.3", "", "", "3.3", ""]);
    assert_eq!(column("temperature_probe1_c"), ["-3.2", "", "-3.2", "", ""]);
    assert_eq!(column("protections")[3], "cell_imbalance cell_overvoltage");
    assert_eq!((column("time")[1], column("local_time")[1]), ("2026-03-01T23:59:58.001Z", "2026-03-01 18:59:58"));
}

#[test]
fn filters_by_pack_and_time_and_thins() {
    let times = |options: &[&str]| {
        let events = on_fixture("export", &[&["--format", "jsonl"], options].concat()).expect_status(0).json_lines();
        events.iter().map(|event| event["time"].as_str().unwrap()[11..].to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(times(&["--pack", "cabin/garage", "--every", "1m"]), ["23:59:58Z", "00:00:00Z"]);
    assert_eq!(times(&["--pack", "=van é/..", "--to", "2026-03-01"]), ["23:59:58.001Z"]);
    assert_eq!(times(&["--from", "2026-03-02 01:00", "--timezone", "+01:00"]), ["00:00:00Z", "00:00:01Z"]);
}

#[test]
fn a_wrong_call_says_what_would_work_and_spoils_no_file() {
    let folder = tempdir().unwrap();
    let out = folder.path().join("earlier");
    fs::write(&out, "kept").unwrap();
    for command in ["report", "export"] {
        for (options, status, message) in [
            (["--from", "01/03/2026"], 2, "write 2026-03-01 or 2026-01-03"),
            (["--timezone", "Mars"], 2, "no such time zone"),
            (["--pack", "garag"], 2, "\"cabin/garage\""),
            (["--from", "2026-04-01"], 1, "they run from 2026-03-01 23:59 to 2026-03-02 00:00"),
        ] {
            let failed = on_fixture(command, &[&options[..], &["--out", out.to_str().unwrap()]].concat());
            assert!(failed.stderr.contains(message), "{}", failed.stderr);
            failed.expect_status(status);
        }
        assert!(call(command, &folder.path().join("missing"), &[]).expect_status(2).stderr.contains("cannot read"));
        assert!(call(command, folder.path(), &[]).expect_status(1).stderr.contains("found no readings"));
    }
    assert_eq!(fs::read_to_string(out).unwrap(), "kept");
}

#[test]
fn reports_on_a_simulated_history() {
    let folder = tempdir().unwrap();
    let history = folder.path().join("history");
    let page = folder.path().join("report.html");
    let faults = [
        "2/resistance:7=1.6",
        "2/short_circuit@2h+1m",
        "2/silence@3h+20m",
        "1/lead:3",
        "2/setting:discharge_overcurrent_trip_a=250@4h",
    ];
    let mut simulate =
        packwatch(["simulate", "--history", "6h", "--packs", "3", "--start", "2026-03-01T00:00:00Z", "--out"]);
    run(simulate.arg(&history).args(faults.iter().flat_map(|fault| ["--fault", fault])), "").expect_status(0);
    fs::write(history.join("readings/<script>.parquet"), "no Parquet").unwrap();

    let summary = call("report", &history, &["--out", page.to_str().unwrap()]).expect_status(0);
    assert!(summary.stdout.contains("sim2: needs attention\n  Cell 7 has high resistance."), "{}", summary.stdout);
    assert!(summary.stderr.contains("<script>.parquet: it is damaged"), "{}", summary.stderr);
    let page = fs::read_to_string(page).unwrap();
    assert!(page.contains("Cell 7 has high resistance.") && page.contains("&#60;script&#62;.parquet"));
    assert!(["<script", "src=", "url(", "://", "NaN"].iter().all(|text| !page.contains(text)));

    let packs = &call("report", &history, &["--json"]).expect_status(0).json_lines()[0]["packs"];
    let kinds = |pack: &Value| {
        pack["findings"].as_array().unwrap().iter().map(|finding| finding["kind"].clone()).collect::<Value>()
    };
    let ranked: Value = packs.as_array().unwrap().iter().map(|pack| json!([pack["pack"], kinds(pack)])).collect();
    assert_eq!(
        ranked,
        json!([["sim2", ["high_resistance", "protection_trip"]], ["sim1", ["poor_lead"]], ["sim3", []]])
    );
    assert_eq!((&packs[0]["gap_count"], &packs[2]["gap_count"]), (&json!(1), &json!(0)));

    let given = call("report", &history, &["--json", "--pack", "sim3", "--chemistry", "LTO"]).json_lines();
    let given = &given[0]["packs"][0];
    assert_eq!((&packs[2]["chemistry"], &given["chemistry"]), (&json!("lfp"), &json!("lto")));
    assert_eq!(kinds(given), json!(["cell_out_of_range"]));

    // The settings that it changed from were stored before this time.
    let later = call("report", &history, &["--json", "--pack", "sim2", "--from", "2026-03-01 03:30"]).json_lines();
    let change = &later[0]["packs"][0]["setting_changes"][0];
    assert_eq!(
        json!([change["setting"], change["from"], change["to"]]),
        json!(["discharge_overcurrent_trip_a", 150.0, 250.0])
    );
}
