//! CSV files of other loggers. Every file here is made up, in the form that its logger writes.

mod faults;
mod history;
mod loggers;
mod refusals;
mod round_trip;
mod text;
mod times;

use packwatch_archive::import::{Mapping, Options, Summary, read_csv};
use serde_json::Value;

/// What a file gave.
struct Imported {
    events: Vec<Value>,
    summary: Summary,
}

impl Imported {
    /// One value of each reading, by its JSON pointer.
    fn column(&self, pointer: &str) -> Value {
        self.events.iter().map(|event| event.pointer(pointer).cloned().unwrap_or_default()).collect()
    }

    /// A reading without its time and its pack.
    fn values(&self, index: usize) -> Value {
        let mut event = self.events[index].clone();
        event.as_object_mut().unwrap().retain(|key, _| !["time", "pack", "protocol", "kind"].contains(&key.as_str()));
        event
    }

    #[track_caller]
    fn assert_says(&self, expected: &str) {
        let explanations = self.summary.explanations.iter().map(|(topic, phrase)| format!("{topic}: {phrase}"));
        let text = explanations.chain(self.summary.warnings()).collect::<Vec<_>>().join("\n");
        assert!(text.contains(expected), "{text}");
    }
}

/// `mapping` is the text of a mapping file.
fn options(mapping: &str) -> Options {
    let mut mapping: Mapping = toml::from_str(mapping).unwrap();
    mapping.timezone.get_or_insert("UTC".into());
    Options::new(Mapping::default(), mapping).unwrap()
}

fn try_import(name: &str, csv: &[u8], options: &Options) -> Result<Imported, packwatch_archive::import::Refusal> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, csv).unwrap();
    let mut events = Vec::new();
    let summary = read_csv(&path, options, &mut |event| {
        events.push(serde_json::to_value(event)?);
        Ok(())
    })?;
    Ok(Imported { events, summary })
}

#[track_caller]
fn import(csv: impl AsRef<[u8]>, mapping: &str) -> Imported {
    match try_import("log.csv", csv.as_ref(), &options(mapping)) {
        Ok(imported) => imported,
        Err(refusal) => panic!("{refusal}"),
    }
}

#[track_caller]
fn assert_refused(csv: impl AsRef<[u8]>, mapping: &str, expected: &str) {
    let refusal = try_import("log.csv", csv.as_ref(), &options(mapping)).err().expect("a refusal").to_string();
    assert!(refusal.contains(expected), "{refusal}");
}
