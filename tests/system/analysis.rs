//! Runs the recipes in docs/analysis.md, and sets their answers against the report's. Reads what the same tools rewrote.

use std::fs;

use packwatch_harness::{packwatch, python, repository, run};
use serde_json::json;
use tempfile::tempdir;

#[test]
fn the_recipes_in_the_manual_agree_with_the_report() {
    let folder = tempdir().unwrap();
    let mut simulate = packwatch(["simulate", "--history", "6h", "--packs", "2", "--start", "2026-03-01T00:00:00Z"]);
    simulate.args(["--fault", "2/resistance:7=2", "--fault", "2/short_circuit@2h+1m", "--out", "data/parquet"]);
    run(simulate.current_dir(&folder), "").expect_status(0);
    let report = run(packwatch(["report", "data", "--json", "--timezone", "UTC"]).current_dir(&folder), "");
    let weak = &report.expect_status(0).json_lines()[0]["packs"][0];
    let discharged_kwh = weak["days"][0]["discharged_wh"].as_f64().unwrap() / 1000.0;

    let manual = fs::read_to_string(repository().join("docs/analysis.md")).unwrap();
    let recipes = manual.split("```python\n").skip(1).map(|block| block.split_once("```").unwrap().0);
    let checks = [
        ("duckdb", "assert lowest.fetchall()[0][:2] == ('sim2', 7)\nassert trips.fetchall()[0][:2] == ('sim2', 'short_circuit')".into()),
        ("polars", format!("assert abs(daily.filter(pack='sim2')['out_kwh'].item() / {discharged_kwh} - 1) < 0.02")),
        ("pandas", format!("assert cells.shape == ({}, 16) and deviation_mv.mean().idxmin() == 7", weak["readings"])),
    ];
    assert_eq!(recipes.clone().count(), checks.len());
    for (recipe, (library, check)) in recipes.zip(checks) {
        assert!(recipe.starts_with(&format!("import {library}")), "{recipe}");
        run(python().arg("-").current_dir(&folder), format!("{recipe}\n{check}\n")).expect_status(0);
    }
}

#[test]
fn files_that_duckdb_polars_or_pandas_rewrote_give_the_same_readings() {
    let folder = tempdir().unwrap();
    let fixture = repository().join("tests/fixtures/v1/parquet/readings");
    let script = repository().join("tests/system/analysis/rewrite.py");
    run(python().arg(script).arg(&fixture).current_dir(&folder), "").expect_status(0);
    let export = |name: &str| run(packwatch(["export", "--format", "jsonl"]).arg(folder.path().join(name)), "");
    let original = export(fixture.to_str().unwrap()).expect_status(0).json_lines();

    for name in ["duckdb", "polars", "pandas_arrow", "pandas_dicts"] {
        let rewritten = export(&format!("{name}.parquet")).expect_status(0);
        assert_eq!(rewritten.json_lines(), original, "{name}");
        assert_eq!(rewritten.stderr, "", "{name}");
    }

    // DuckDB itself puts 0 for a gap in a list that it hands to pandas.
    let mut with_zero = original.clone();
    with_zero[2]["cells_v"][1] = json!(0.0);
    assert_eq!(export("pandas_from_duckdb.parquet").expect_status(0).json_lines(), with_zero);

    let plain = export("pandas_plain.parquet").expect_status(0);
    let mut expected = original;
    for event in &mut expected {
        event.as_object_mut().unwrap().retain(|key, _| key != "temperatures_c" && key != "extra");
    }
    assert_eq!(plain.json_lines(), expected);
    assert!(plain.stderr.contains("pandas_plain.parquet has no column temperatures_c"), "{}", plain.stderr);

    let retyped = export("retyped.parquet").expect_status(0).json_lines();
    let expected = json!({
        "time": "2026-03-01T12:00:00Z", "pack": "shed", "protocol": "jk", "kind": "reading", "voltage_v": 13.25,
        "soc_percent": 80.0, "cycles": 7, "cells_v": [3.294, null], "temperatures_c": { "probe1": 21.0 }, "balancing": true,
    });
    assert_eq!(retyped, [expected]);

    for (name, reason) in [("no_protocol", "it lacks protocol"), ("text", "its column voltage_v holds Utf8")] {
        let refused = export(&format!("{name}.parquet")).expect_status(1);
        assert!(refused.stderr.contains(reason), "{}", refused.stderr);
    }
}
