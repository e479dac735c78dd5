//! Feeds hostile input to every parser of packwatch. Each must end in a value or an error, never in a panic.

mod drivers;
mod profiles;

use std::sync::Arc;

use packwatch_archive::Filter;
use packwatch_archive::import::{Mapping, Options, read_csv};
use packwatch_config::{Endpoint, Layers, Period, Size};
use packwatch_fleet::message::Message;
use packwatch_journal::{Journal, JournalConfig, codec};
use packwatch_link::capture::CaptureReader;
use packwatch_link::{AdapterSpec, LinkSpec, ProxyKey};
use packwatch_live::{Live, Role};
use packwatch_model::Timestamp;
use packwatch_source::SourceConfig;

/// One thing to fuzz.
pub struct Parser {
    /// The name of its folder under `inputs`.
    pub name: &'static str,
    /// Gives it one input.
    pub feed: fn(&[u8]),
}

/// Everything to fuzz.
pub const PARSERS: [Parser; 13] = [
    Parser { name: "bytes", feed: drivers::bytes },
    Parser { name: "can", feed: drivers::can },
    Parser { name: "dbc", feed: drivers::dbc },
    Parser { name: "profile", feed: profiles::profile },
    Parser { name: "capture", feed: capture },
    Parser { name: "batch", feed: batch },
    Parser { name: "journal", feed: journal },
    Parser { name: "message", feed: |input| drop(Message::decode(input)) },
    Parser { name: "configuration", feed: configuration },
    Parser { name: "esphome", feed: packwatch_link::fuzz_proxy_input },
    Parser { name: "values", feed: values },
    Parser { name: "csv", feed: csv },
    Parser { name: "mapping", feed: mapping },
];

fn capture(input: &[u8]) {
    for chunk in CaptureReader::new(input) {
        drop(chunk);
    }
}

/// The input is compressed here, or the fuzzer would get no further than zstd.
fn batch(input: &[u8]) {
    let compressed = zstd::bulk::compress(input, 1).expect("memory suffices");
    let Ok(events) = codec::decode(&[&[1], &compressed[..]].concat()) else { return };
    for event in &events {
        let _ = event.body.check();
        let _ = event.pack.check();
        let _ = serde_json::to_vec(event);
    }
}

/// The input is the database, and its second half the log too. It is opened, salvaged if need be, and read.
fn journal(input: &[u8]) {
    let data_dir = tempfile::tempdir().expect("a temporary folder");
    let folder = data_dir.path().join("journal");
    std::fs::create_dir(&folder).expect("room for the input");
    std::fs::write(folder.join("journal.db"), input).expect("room for the input");
    std::fs::write(folder.join("journal.db-wal"), &input[input.len() / 2..]).expect("room for the input");
    let live = Arc::<Live>::default();
    let Ok(journal) = Journal::open(data_dir.path(), &JournalConfig::default(), live.clone()) else { return };
    let mut reader = journal.reader("fuzz", live.component(Role::Sink, "fuzz"));
    tokio::runtime::Builder::new_current_thread().enable_time().build().expect("a runtime").block_on(async {
        journal.seal();
        while reader.next(64).await.is_some() {}
        journal.close().await;
    });
}

fn csv(input: &[u8]) {
    let flags = Mapping { timezone: Some("Europe/Berlin".into()), ..Mapping::default() };
    import(input, flags, Mapping::default());
}

/// The input is a mapping file, which is then used on a log.
fn mapping(input: &[u8]) {
    if let Ok(file) = String::from_utf8_lossy(input).parse() {
        import(include_bytes!("../inputs/csv/semicolons"), Mapping::default(), file);
    }
}

/// Whatever is taken must be fit to store.
fn import(csv: &[u8], flags: Mapping, file: Mapping) {
    let Ok(options) = Options::new(flags, file) else { return };
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    std::fs::write(&file, csv).expect("room for the input");
    let outcome = read_csv(file.path(), &options, &mut |event| {
        assert_eq!(event.body.check(), Ok(()));
        assert_eq!(event.pack.check(), Ok(()));
        Ok(())
    });
    drop(outcome.map(|summary| summary.warnings()).map_err(|refusal| refusal.to_string()));
}

fn configuration(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let mut layers = Layers::default();
    if layers.add_text("file", &text).is_ok() {
        layers.add_variable("PACKWATCH_A__INTERVAL", text.lines().last().unwrap_or_default());
        for table in layers.into_table().into_tables().unwrap_or_default().values() {
            if let Ok(source) = table.read::<SourceConfig>() {
                let _ = source.check();
                let _ = table.describe(&source);
            }
        }
    }
}

fn values(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let _ = text.parse::<Period>();
    let _ = text.parse::<Size>();
    let _ = text.parse::<LinkSpec>();
    let _ = text.parse::<AdapterSpec>();
    let _ = text.parse::<ProxyKey>();
    drop(text.parse::<Endpoint>().map(|endpoint| endpoint.to_string()));
    drop(Filter::new(Vec::new(), Some(&text), Some(&text), Some("UTC"), Timestamp::constant(1_800_000_000, 0)));
}
