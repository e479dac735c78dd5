//! Runs the recipes in docs/analysis.md, and sets their answers against the report's.

use std::fs;

use packwatch_harness::{packwatch, python, repository, run};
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
fn a_folder_that_duckdb_rewrote_gives_the_same_export() {
    let folder = tempdir().unwrap();
    let fixture = repository().join("tests/fixtures/v1/parquet");
    let merged = folder.path().join("merged.parquet");
    let script = "import duckdb, sys\n\
        duckdb.read_parquet(sys.argv[1] + '/readings/*/*.parquet').write_parquet(sys.argv[2], compression='zstd')";
    run(python().args(["-c", script]).args([&fixture, &merged]), "").expect_status(0);
    let [original, rewritten] = [fixture, merged].map(|path| run(packwatch(["export"]).arg(path), "").expect_status(0));
    assert_eq!((rewritten.stdout, rewritten.stderr), (original.stdout, original.stderr));
}
