//! The `dbc` protocol against Python's cantools, on seeded random files and frames.

use packwatch_harness::{packwatch, python, repository, run};

const FRAME_COUNT: usize = 400;

#[test]
fn values_are_those_that_cantools_reads() {
    let seed_count = std::env::var("TEST_DBC_SEEDS").map_or(5, |count| count.parse().unwrap());
    for seed in 0..seed_count {
        let folder = tempfile::tempdir().unwrap();
        let mut cases = python();
        cases.arg(repository().join("tests/system/dbc/cases.py")).arg(folder.path());
        let cases = run(cases.args([seed, FRAME_COUNT].map(|number| number.to_string())), "").expect_status(0);

        let mut decode = packwatch(["decode", "--protocol", "dbc", "--options", "options.toml", "frames.log"]);
        let readings = run(decode.current_dir(folder.path()), "").expect_status(0).json_lines();
        assert_eq!(readings.len(), FRAME_COUNT, "seed {seed}");

        for (index, (reading, case)) in readings.iter().zip(cases.json_lines()).enumerate() {
            let values = reading["extra"].as_object().unwrap();
            let case = case.as_object().unwrap();
            assert_eq!(values.len(), case.len(), "seed {seed}, frame {index}: {values:?} is not {case:?}");
            for (name, expected) in case {
                let error = (values[name].as_f64().unwrap() - expected["value"].as_f64().unwrap()).abs();
                let fits = error <= expected["tolerance"].as_f64().unwrap();
                assert!(fits, "seed {seed}, frame {index}: {name} is {}, not {expected}", values[name]);
            }
        }
    }
}
