//! The labels that say which pack or component a series is about.

use std::collections::HashMap;

use packwatch_model::{Name, Pack};

/// The label names that our series use, and those to which Prometheus gives a meaning.
const RESERVED: &[&str] = &[
    "cell",
    "device_name",
    "duplicate",
    "field",
    "firmware_version",
    "hardware_version",
    "le",
    "model",
    "protection",
    "protocol",
    "quantile",
    "rule",
    "sensor",
    "serial_number",
    "setting",
    "severity",
    "source",
    "value",
];

/// A pack or a component at the time of a scrape.
pub(super) struct Subject<T> {
    /// Those that all of its series share.
    pub labels: Vec<(Name, Name)>,
    pub state: T,
}

/// Gives each pack of a scrape labels that no other has.
#[derive(Default)]
pub(super) struct PackLabels {
    uses: HashMap<Vec<(Name, Name)>, usize>,
}

impl PackLabels {
    pub(super) fn next(&mut self, pack: &Pack) -> Vec<(Name, Name)> {
        let mut labels = Vec::new();
        // To Prometheus an empty label is no label.
        for (key, value) in pack.tags().filter(|(_, value)| !value.is_empty()) {
            labels.push((free_name(key, &labels), Name::new(value)));
        }

        // At a hub, a local pack with the label `site` can look just like a pack of that site.
        let mut identity = labels.clone();
        identity.sort_unstable();
        let uses = self.uses.entry(identity).or_default();
        *uses += 1;
        if *uses > 1 {
            labels.push(("duplicate".into(), uses.to_string().into()));
        }
        labels
    }
}

/// A valid label name for a user's `key`, which neither a series of ours nor one of the `earlier` labels uses.
fn free_name(key: &str, earlier: &[(Name, Name)]) -> Name {
    let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { '_' };
    let mut name: String = key.chars().map(plain).collect();
    while !name.starts_with(|first: char| first.is_ascii_lowercase())
        || RESERVED.contains(&name.as_str())
        || earlier.iter().any(|(taken, _)| *taken == name.as_str())
    {
        name.insert_str(0, "label_");
    }
    name.into()
}
