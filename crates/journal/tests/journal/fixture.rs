use std::fs;

use packwatch_live::Role;
use packwatch_model::{Event, Totals};
use tempfile::tempdir;

use crate::{EVERY_KIND, Opened};

#[tokio::test]
async fn everything_in_a_journal_of_version_1_is_still_read() {
    let folder = tempdir().unwrap();
    fs::create_dir(folder.path().join("journal")).unwrap();
    let version_1 = include_bytes!("../../../../tests/fixtures/v1/journal/journal.db");
    fs::write(folder.path().join("journal/journal.db"), version_1).unwrap();
    let opened = Opened::at(folder.path());

    let entries = opened.reader("parquet").0.next(100).await.unwrap().events;
    let expected: Vec<Event> = EVERY_KIND.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(Vec::from_iter(entries.into_iter().map(|entry| entry.event)), expected);
    let mut alarms = opened.journal.alarm_reader("notify", opened.live.component(Role::Sink, "notify"));
    assert_eq!(alarms.next(100).await.unwrap().events.len(), 2);
    let totals = Totals { charged_ah: 1.5, discharged_ah: 2.5, charged_wh: 80.0, discharged_wh: 130.0 };
    assert_eq!(opened.journal.totals(&opened.pack.id), Some(totals));
    assert_eq!(opened.journal.states("fixture/"), [("fixture/a".to_owned(), vec![1, 2])]);
    assert!(opened.conditions().is_empty());
}
