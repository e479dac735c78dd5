//! The labels that say which pack or component a series is about.

use std::collections::HashMap;

use packwatch_model::{Name, Pack};

use crate::prometheus::output::Label;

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

/// The labels that all series of one pack or component share.
#[derive(Default)]
pub(crate) struct Subject {
    labels: Vec<(Name, Name)>,
    text: String,
}

impl Subject {
    pub(crate) fn with(mut self, name: &str, value: &str) -> Self {
        write_label(&mut self.text, self.labels.is_empty(), (name, value));
        self.labels.push((Name::new(name), Name::new(value)));
        self
    }

    pub(crate) fn labels(&self) -> impl Iterator<Item = Label<'_>> {
        self.labels.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The labels in the text format, without the closing brace.
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// A valid label name for a user's `key`, which neither a series nor this subject uses yet.
    fn free_name(&self, key: &str) -> String {
        let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { '_' };
        let mut name: String = key.chars().map(plain).collect();
        while !name.starts_with(|first: char| first.is_ascii_lowercase())
            || RESERVED.contains(&name.as_str())
            || self.labels().any(|(taken, _)| taken == name)
        {
            name.insert_str(0, "label_");
        }
        name
    }
}

/// Gives each pack of a scrape a subject that no other has.
#[derive(Default)]
pub(crate) struct PackSubjects {
    uses: HashMap<Vec<(Name, Name)>, usize>,
}

impl PackSubjects {
    pub(crate) fn next(&mut self, pack: &Pack) -> Subject {
        // To Prometheus an empty label is no label.
        let tags = pack.tags().filter(|(_, value)| !value.is_empty());
        let subject = tags.fold(Subject::default(), |subject, (key, value)| {
            let name = subject.free_name(key);
            subject.with(&name, value)
        });
        // At a hub, a local pack with the label `site` can look just like a pack of that site.
        let mut identity = subject.labels.clone();
        identity.sort_unstable();
        match *self.uses.entry(identity).and_modify(|uses| *uses += 1).or_insert(1) {
            1 => subject,
            uses => subject.with("duplicate", &uses.to_string()),
        }
    }
}

/// Appends a label in the text format, after the brace or comma that it needs.
pub(crate) fn write_label(text: &mut String, is_first: bool, (name, value): Label) {
    text.push(if is_first { '{' } else { ',' });
    text.push_str(name);
    text.push_str("=\"");
    if value.bytes().any(|byte| matches!(byte, b'\\' | b'"' | b'\n')) {
        text.push_str(&value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"));
    } else {
        text.push_str(value);
    }
    text.push('"');
}
