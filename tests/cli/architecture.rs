//! The boundaries that the manual's page on the architecture promises.

use std::collections::BTreeSet;

use packwatch_harness::repository;

/// Each crate, and all of ours that it may use, directly or not.
const ALLOWED: &[(&str, &[&str])] = &[
    ("model", &[]),
    ("config", &[]),
    ("sdk", &["model"]),
    ("live", &["model"]),
    ("archive", &["model"]),
    ("analysis", &["archive", "model"]),
    ("plugin-host", &["config", "model", "profile", "sdk"]),
    ("link", &["live", "model", "sdk"]),
    ("alarms", &["config", "live", "model"]),
    ("journal", &["config", "live", "model"]),
    ("web", &["config", "live", "model"]),
    ("pipeline", &["alarms", "config", "journal", "live", "model"]),
    ("sinks", &["archive", "config", "journal", "live", "model"]),
    ("sim", &["config", "link", "live", "model", "sdk"]),
    ("source", &["alarms", "config", "journal", "link", "live", "model", "pipeline", "sdk"]),
    ("fleet", &["alarms", "archive", "config", "journal", "live", "model", "pipeline", "sinks"]),
];

fn add_dependencies(name: &str, found: &mut BTreeSet<String>) {
    let Ok(manifest) = std::fs::read_to_string(repository().join("crates").join(name).join("Cargo.toml")) else {
        // A driver, which is found by its name alone.
        return;
    };
    let manifest: toml::Table = manifest.parse().unwrap();
    let dependencies = manifest["dependencies"].as_table().unwrap().keys();
    for ours in dependencies.filter_map(|dependency| dependency.strip_prefix("packwatch-")) {
        if found.insert(ours.to_owned()) {
            add_dependencies(ours, found);
        }
    }
}

#[test]
fn no_crate_knows_more_than_its_job_needs() {
    for (name, allowed) in ALLOWED {
        let mut used = BTreeSet::new();
        add_dependencies(name, &mut used);
        used.retain(|dependency| !allowed.contains(&dependency.as_str()));
        assert!(used.is_empty(), "{name} must not depend on {used:?}");
    }
    let crates = std::fs::read_dir(repository().join("crates")).unwrap().count();
    assert_eq!(crates, ALLOWED.len() + 1, "each crate but the binary needs a row");
}
